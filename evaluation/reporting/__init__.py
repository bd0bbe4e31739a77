"""The report of a run folder, and its tables for papers."""

import json
import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from evaluation.reporting.latex import to_latex
from evaluation.reporting.tables import headline, to_csv, to_markdown
from evaluation.results.privilege import flagged, marked, marks
from evaluation.results.result import FINDING, Result
from evaluation.runs.folder import REPLAYS, RunFolder

REPORT = "report.html"
MOST_NAME_LETTERS = 120


def presented(result: Result) -> Result:
    """With what every command adds to its tables: the findings of the check, the marks and the summary."""
    if findings := result.manifest.get("findings"):
        table = pl.DataFrame(findings, {"predictor": pl.String} | FINDING)
        result = replace(result, tables=result.tables | {"findings": table})
    return replace(flagged(result), summary=headline(result))


def publish(folder: RunFolder, result: Result) -> Result:
    """The result as it is presented. Its report and tables are written, if the folder is kept."""
    result = presented(result)
    if folder.temporary:
        return result
    for name, table in {"rows": result.rows, "episodes": result.episodes, **result.tables}.items():
        if table.width:
            folder.write(f"tables/{name}.csv", to_csv(table).encode())
    folder.write("tables/summary.md", to_markdown(result.summary).encode())
    _write_report(folder, marked(result))
    return result


def _write_report(folder: RunFolder, result: Result) -> None:
    """The page, and each of its figures and tables in files of their own."""
    from evaluation.reporting.figures import plots
    from evaluation.reporting.page import build_page, details

    (replays, example), names = _replays(folder.path / REPLAYS), marks(result.manifest)
    for drive in (*(side for each in replays for side in each["sides"]), *(example or {}).get("drives", ())):
        drive["predictor"] = names.get(drive["predictor"], drive["predictor"])
    drawn = plots(result, example)
    for plot in drawn:
        for ending, content in plot.image._asdict().items():
            folder.write(f"figures/{_file_name(plot.title)}.{ending}", content)
    for title, table in {"summary": result.summary, **details(result)}.items():
        folder.write(
            f"tables/{_file_name(title)}.tex", to_latex(table.cast(pl.String).fill_null("")).encode()
        )
    folder.write(REPORT, build_page(result, drawn, replays).encode())


def _file_name(title: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", title.lower()))[:MOST_NAME_LETTERS]


def _replays(file: Path) -> tuple[list, dict | None]:
    """The worst episodes, and the speeds in one example."""
    try:
        kept = json.loads(file.read_text(encoding="utf-8")) if file.exists() else {"episodes": []}
        return kept["episodes"], kept.get("example")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{file} is damaged. Run the same compare command again to record it anew."
        ) from error
