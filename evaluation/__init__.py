"""Studies of predictors: each command of `simenv` as a function that returns tables."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evaluation.commands.benchmark import benchmark
    from evaluation.commands.catalogue import choices, inspect
    from evaluation.commands.check import check
    from evaluation.commands.compare import compare
    from evaluation.commands.download import download
    from evaluation.commands.fit_sensor import fit_sensor
    from evaluation.commands.gate import gate
    from evaluation.commands.realism import realism
    from evaluation.commands.render import render
    from evaluation.commands.report import open_run, report
    from evaluation.commands.score import score
    from evaluation.commands.stress import stress
    from evaluation.commands.train import export, train
    from evaluation.results.result import Result
    from evaluation.training.calibration import calibrate
    from evaluation.training.dataset import TrainingData

__all__ = [
    "Result",
    "TrainingData",
    "benchmark",
    "calibrate",
    "check",
    "choices",
    "compare",
    "download",
    "export",
    "fit_sensor",
    "gate",
    "inspect",
    "open_run",
    "realism",
    "render",
    "report",
    "score",
    "stress",
    "train",
]

# Imported on first use, so that `simenv --help` and `simenv inspect` do not wait for torch.
_HOMES = {
    "Result": "results.result",
    "benchmark": "commands.benchmark",
    "calibrate": "training.calibration",
    "choices": "commands.catalogue",
    "compare": "commands.compare",
    "download": "commands.download",
    "fit_sensor": "commands.fit_sensor",
    "gate": "commands.gate",
    "inspect": "commands.catalogue",
    "open_run": "commands.report",
    "realism": "commands.realism",
    "render": "commands.render",
    "report": "commands.report",
    "score": "commands.score",
    "stress": "commands.stress",
    "train": "commands.train",
    "TrainingData": "training.dataset",
    "check": "commands.check",
    "export": "commands.train",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evaluation' has no attribute {name!r}")
    importlib.import_module("simenv")  # It explains a package of ours that the user's own shadows.
    return getattr(importlib.import_module(f"evaluation.{_HOMES[name]}"), name)
