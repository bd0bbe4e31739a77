"""`simenv report`, and reading a run back."""

from collections.abc import Callable
from pathlib import Path

from evaluation.inputs import PathLike
from evaluation.reporting import REPORT, presented, publish
from evaluation.results.result import Result
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.planners import planners_result
from evaluation.studies.benchmark.summary import benchmark_result
from evaluation.studies.compare.summary import compare_result
from evaluation.studies.score.summary import score_result
from evaluation.studies.stress.summary import stress_result
from scenarios.checks import require_choice


def _benchmark(folder: RunFolder) -> Result:
    return benchmark_result(
        folder, {name: open_run(folder.path / name) for name in folder.manifest.get("on_data", [])}
    )


def _planners(folder: RunFolder) -> Result:
    return planners_result(
        folder, {name: open_run(folder.path / name) for name in folder.manifest.get("parts", [])}
    )


READERS: dict[str, Callable[[RunFolder], Result]] = {
    "benchmark": _benchmark,
    "planners": _planners,
    "compare": compare_result,
    "score": score_result,
    "stress": stress_result,
}


def open_run(path: PathLike) -> Result:
    """Read the result of a finished run.

    Args:
        path: Its folder.
    """
    return presented(_read(RunFolder.open(path)))


def report(path: PathLike) -> Path:
    """Rebuild the report, the figures and the tables of a run, and return the report's path.

    Args:
        path: Its folder.
    """
    folder = RunFolder.open(path)
    publish(folder, _read(folder))
    return folder.path / REPORT


def _read(folder: RunFolder) -> Result:
    require_choice("command in the manifest", folder.manifest["command"], READERS)
    try:
        return READERS[folder.manifest["command"]](folder)
    except (KeyError, TypeError) as error:
        raise ValueError(f"The manifest of {folder.path} is damaged ({error!r}).") from error
