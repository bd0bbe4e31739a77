"""The `simenv render` command that shows an episode of a run again."""

import json
import os
import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from evaluation.studies.common.study import labelled_specs
from evaluation.studies.driving.description import Cell, DrivingStudy
from simenv.sensors.sensor import Sensor

BARE = re.compile(r"[\w=./:+-]+", re.ASCII)
SPECIAL_IN_QUOTES = re.compile(r'[$`"%!\n\u201c-\u201e]|\\(\\|$)')
"""What one of sh, cmd and PowerShell would still act on between double quotes."""


def quoted(word: str) -> str:
    """`word` as sh, cmd and PowerShell all read it. Failing that, for sh, or on Windows for PowerShell."""
    if BARE.fullmatch(word):
        return word
    if not SPECIAL_IN_QUOTES.search(word):
        return f'"{word}"'
    if sys.platform == "win32":
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    return shlex.quote(word)


def render_options(study: DrivingStudy) -> dict[str, Any]:
    """What the command needs beyond a run's settings. The manifest keeps it as `replay`."""
    data, reading, specs = study.data, study.reading, zip(study.sensors, study.sensor_specs, strict=True)
    return {
        "data": None if data is None else str(data) if isinstance(data, str | os.PathLike) else "DATA",
        "recordings": reading.recordings,
        "units": reading.units,
        "columns": ",".join(map("=".join, reading.columns)),
        "rate": reading.rate,
        "sensors": {name: name if isinstance(spec, Sensor) else str(spec) for name, spec in specs},
        "predictors": {
            label: each for label, each in labelled_specs(study.predictor).items() if isinstance(each, str)
        },
        "parameters": json.loads(json.dumps(study.shares, default=str)),
    }


def render_command(
    manifest: dict[str, Any], row: Mapping[str, Any], parameters: Mapping[str, float] | None = None
) -> str:
    settings, extra = manifest["settings"], manifest["replay"]
    caution = row.get("calibrated_caution", row.get("caution"))
    options = {
        "scenario": row["scenario"],
        "predictor": extra.get("predictors", {}).get(row["predictor"], row["predictor"]),
        "data": extra["data"],
        "recording": ",".join(extra["recordings"]),
        **{name: extra.get(name) for name in ("units", "columns", "rate")},
        "sensor": extra["sensors"][row["sensor"]],
        "noise-scale": repr(row["noise_scale"]),
        "risk-weight": None if row.get("risk_weight") is None else repr(row["risk_weight"]),
        "caution": None if caution is None else repr(caution),
        "planner": None if row["planner"] == DrivingStudy.planner else row["planner"],
        "delay": manifest.get("delays", {}).get(row["predictor"], settings["delay"]),
        "seed": str(settings["seed"]),
        "episode": str(row["episode"]),
    }
    words = [f"--{name}={value}" for name, value in options.items() if value] + _other_settings(settings)
    own = extra.get("parameters", {}).get(row["scenario"], settings["parameters"])
    for name, value in (own | dict(parameters or {})).items():
        words.append(f"--set={name}={':'.join(map(str, value)) if isinstance(value, list) else value}")
    return " ".join(map(quoted, ["simenv", "render", *words]))


def _other_settings(settings: dict[str, Any]) -> list[str]:
    """Those that hold for every cell, where they are not at their defaults."""
    words = []
    for each in fields(DrivingStudy):
        flag, value = each.name.replace("_", "-"), settings.get(each.name, each.default)
        if each.name not in (*Cell._fields, "seed", "parameters") and value != each.default:
            words.append(
                f"--{'' if value else 'no-'}{flag}" if isinstance(value, bool) else f"--{flag}={value}"
            )
    return words
