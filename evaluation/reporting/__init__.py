"""The report of a run folder, and its tables for papers."""

import json
from pathlib import Path

from evaluation.breaking.summary import stress_result
from evaluation.closed_loop.summary import compare_result
from evaluation.inputs import PathLike
from evaluation.open_loop.summary import score_result
from evaluation.reporting.tables import headline, to_csv, to_latex, to_markdown
from evaluation.runs.folder import RunFolder
from evaluation.runs.result import Result
from scenarios.checks import require_choice

REPORT, REPLAYS = "report.html", "replays.json"
READERS = {"compare": compare_result, "score": score_result, "stress": stress_result}


def open_run(path: PathLike) -> Result:
    """The tables of a finished run."""
    return _read(RunFolder.open(path))


def report(path: PathLike) -> Path:
    """Rebuild the report and tables of a run from its shards. Returns the report's path."""
    folder = RunFolder.open(path)
    publish(folder, _read(folder))
    return folder.path / REPORT


def publish(folder: RunFolder, result: Result) -> Result:
    if folder.temporary:
        return result
    from evaluation.reporting.page import build_page

    for name, table in {"rows": result.rows, "episodes": result.episodes, **result.tables}.items():
        if table.width:
            folder.write(f"tables/{name}.csv", to_csv(table).encode())
    folder.write("tables/summary.md", to_markdown(headline(result)).encode())
    folder.write("tables/summary.tex", to_latex(headline(result)).encode())
    folder.write(REPORT, build_page(result, _replays(folder.path / REPLAYS)).encode())
    return result


def _read(folder: RunFolder) -> Result:
    require_choice("command in the manifest", folder.manifest["command"], READERS)
    try:
        return READERS[folder.manifest["command"]](folder)  # type: ignore[operator]
    except (KeyError, TypeError) as error:
        raise ValueError(f"The manifest of {folder.path} is damaged ({error!r}).") from error


def _replays(file: Path) -> list:
    try:
        return json.loads(file.read_text(encoding="utf-8"))["episodes"] if file.exists() else []
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{file} is damaged. Run the same compare command again to record it anew."
        ) from error
