"""Studies of predictors: each command of `simenv` as a function that returns tables."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evaluation.breaking.study import stress
    from evaluation.calibration import calibrate
    from evaluation.catalogue import choices, inspect
    from evaluation.closed_loop.playback import render
    from evaluation.closed_loop.study import compare
    from evaluation.gates import gate
    from evaluation.open_loop.study import score
    from evaluation.reporting import open_run, report
    from evaluation.runs.result import Result
    from evaluation.training import train

__all__ = [
    "Result",
    "calibrate",
    "choices",
    "compare",
    "gate",
    "inspect",
    "open_run",
    "render",
    "report",
    "score",
    "stress",
    "train",
]

# Imported on first use, so that `simenv --help` and `simenv inspect` do not wait for torch.
_HOMES = {
    "Result": "runs.result",
    "calibrate": "calibration",
    "choices": "catalogue",
    "compare": "closed_loop.study",
    "gate": "gates",
    "inspect": "catalogue",
    "open_run": "reporting",
    "render": "closed_loop.playback",
    "report": "reporting",
    "score": "open_loop.study",
    "stress": "breaking.study",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evaluation' has no attribute {name!r}")
    importlib.import_module("simenv")  # It explains a package of ours that the user's own shadows.
    return getattr(importlib.import_module(f"evaluation.{_HOMES[name]}"), name)
