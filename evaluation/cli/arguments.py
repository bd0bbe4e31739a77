"""From options and a study file to the arguments of a Python function."""

import inspect
import itertools
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

from evaluation.cli.options import Json, Options
from evaluation.inputs import split_label

STUDY_VERSION = 1
PATHS = ("data", "out", "predictor", "sensor", "planner", "scenario")
ENDINGS = (".py", ".toml", ".safetensors", ".onnx")
OWN_OPTIONS = ("study", "as_json", "require", "against")


def with_options(options: Options) -> Callable[[Callable], Callable]:
    """Gives a function of keywords the signature that Typer reads its options from, `--json` included."""

    def decorate(command: Callable) -> Callable:
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            # An option whose type has no None is required.
            inspect.Parameter(
                name,
                keyword,
                default=inspect.Parameter.empty if get_args(kind)[0] is str else None,
                annotation=kind,
            )
            for name, kind in options.items()
        ]
        parameters.append(inspect.Parameter("as_json", keyword, default=False, annotation=Json))
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def arguments(function: Callable, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, over those of the study file."""
    given = {
        name: value for name, value in options.items() if value not in (None, []) and name not in OWN_OPTIONS
    }
    stored = _read_study(Path(options["study"]), function) if options.get("study") else {}
    for name in ("parameters", "settings"):
        if name in given:
            given[name] = stored.get(name, {}) | dict(map(_assignment, given[name]))
    return stored | given


def new_run_folder(command: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{command}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs") / name).exists())


def _assignment(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE or NAME=LOW:HIGH, not {text!r}.")
    parts = [_number(part) for part in value.split(":")]
    parts = [value] if len(parts) > 1 and Path(value).exists() else parts
    return name.strip().replace("-", "_"), parts if len(parts) > 1 else parts[0]


def _number(text: str) -> float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _read_study(path: Path, function: Callable) -> dict[str, Any]:
    from scenarios.checks import require_choice
    from simenv.sensors.presets import read_toml

    study = {name.replace("-", "_"): value for name, value in read_toml(path).items()}
    if (version := study.pop("format_version", STUDY_VERSION)) != STUDY_VERSION:
        raise ValueError(f"{path} has format version {version!r}; this simenv reads {STUDY_VERSION}.")
    if not study:
        raise ValueError(f"The study file {path} sets nothing. Fill it in, or leave out --study.")
    for name in study:
        require_choice(
            f"key in {path}",
            name,
            (each for each in inspect.signature(function).parameters if each != "progress"),
        )
    if not isinstance(study.get("parameters", {}), dict):
        raise ValueError(f"In {path}, parameters must be a table.")
    if "profiles" in study.get("parameters", {}):
        study["parameters"]["profiles"] = _beside(path.parent, "data", study["parameters"]["profiles"])
    if isinstance(drivers := study.get("parameters", {}).get("drivers"), str):
        study["parameters"]["drivers"] = _beside(path.parent, "drivers", drivers)
    return {
        name: _beside(path.parent, name, value) if name in PATHS else value for name, value in study.items()
    }


def _beside(folder: Path, name: str, value: object) -> object:
    """Paths in a study file count from its own folder."""
    if isinstance(value, list):
        return [_beside(folder, name, each) for each in value]
    if isinstance(value, dict) and name == "predictor":
        return {label: _beside(folder, name, each) for label, each in value.items()}
    if not isinstance(value, str):
        raise ValueError(f"In a study file, {name} must be text, not {value!r}.")
    if name == "predictor" and (label := split_label(value))[0]:
        return f"{label[0]}={_beside(folder, name, label[1])}"
    if name == "predictor" and (weights := re.fullmatch(r"(.+)\+weights=([^+]+)(.*)", value)):
        return (
            f"{_beside(folder, name, weights[1])}+weights={_beside(folder, 'data', weights[2])}{weights[3]}"
        )
    if name == "data" and not (folder / value).exists():
        from scenarios.recordings.downloads import download_named

        if download_named(value):
            return value
    is_path = name in ("data", "out") or any(ending in value for ending in ENDINGS)
    return str(folder / Path(value).expanduser()) if is_path else value
