"""From a study's arguments to a rig that drives it."""

import json
import os
import shlex
import statistics
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from evaluation.closed_loop.episodes import Cell, DrivingRig, Task
from evaluation.inputs import as_list, as_numbers
from evaluation.lineup import Lineup, labelled
from evaluation.runs.workers import one_thread
from predictors.conformance import example_observation
from predictors.loading import fingerprint, label_of
from scenarios.checks import require_count, spelled
from scenarios.families import FAMILIES, HAZARDS
from scenarios.families.hazard import Hazard
from scenarios.recordings.reading import Reading
from simenv.forecasting import Forecaster, PredictorError
from simenv.planners import planner_class, planner_names, takes_caution
from simenv.reference_drivers.planner import ReferenceDriver, require_scripts
from simenv.simulation import LoopSettings
from simenv.sources import make_source, share_parameters

TIMED_FORECASTS = 7


def make_rig(
    lineup: Lineup,
    *,
    planner: Any,
    parameters: Mapping[str, Any] | None,
    engine: str,
    traffic: str,
    delay: float | str,
    seed: int,
    device: str,
) -> tuple[DrivingRig, dict[str, Any], dict[str, Any]]:
    """The rig, and the settings and fingerprints that identify its results."""
    require_count("seed", seed, 0, 2**32)
    fixed = 0.0 if delay == "measured" else as_numbers('delay (seconds, or "measured")', delay)[0]
    loop = LoopSettings(engine=engine, traffic=traffic, delay_s=fixed)
    given = dict(parameters or {})
    shares = (
        dict.fromkeys(lineup.scenarios, given)
        if lineup.dataset
        else share_parameters(lineup.scenarios, given)
    )
    sources = {
        label: make_source(each, lineup.dataset, shares[label]) for label, each in lineup.scenarios.items()
    }
    named = [spelled(each, planner_names()) for each in as_list(planner)]
    planners = labelled("planner", [(label_of(each), planner_class(each)) for each in named])
    rig = DrivingRig(lineup, sources, planners, loop, seed, device, shares)
    settings = lineup.settings() | {
        "planner": next(iter(planners)) if len(planners) == 1 else list(planners),
        "engine": engine,
        "traffic": traffic,
        "seed": seed,
    }
    settings |= {"delay": delay if delay == "measured" else fixed, "parameters": dict(parameters or {})}
    families = {label: repr(each) for label, each in sources.items() if lineup.dataset is None}
    code = ",".join(map(fingerprint, planners.values()))
    return rig, settings, lineup.fingerprints | {"scenarios": families, "planner": code}


def only_planner(rig: DrivingRig, command: str) -> str:
    if len(rig.planners) > 1:
        raise ValueError(f"{command} takes one planner, not {', '.join(rig.planners)}.")
    return next(iter(rig.planners))


def require_caution(rig: DrivingRig) -> None:
    for label, kind in rig.planners.items():
        if not takes_caution(kind):
            raise ValueError(
                f"The planner {label} takes no `caution` argument, so its caution cannot be set."
            )


def part_hazards_from_twins(rig: DrivingRig) -> None:
    """Leaves the rig's sources their real hazards alone. One without twins is calibrated on the hazards'."""
    own = {label: each for label, each in rig.sources.items() if isinstance(each, Hazard)}
    borrowed = {
        name: each
        for name in HAZARDS
        if len(own) < len(rig.sources) and isinstance(each := FAMILIES[name], Hazard)
    }
    rig.twins = {label: each.twins() for label, each in (borrowed | own).items()}
    for label, each in own.items():
        rig.sources[label] = each.with_parameters({"lookalikes": 0})
        rig.parameters[label] = rig.parameters[label] | {"lookalikes": 0}


def check_cells(rig: DrivingRig, cells: list[Cell]) -> None:
    """Whatever would refuse a cell does so now, before a folder is made."""
    trial = replace(rig, device="cpu", _forecasters={})
    for cell in {
        (each.predictor, each.planner, each.risk_weight, each.caution): each for each in cells
    }.values():
        trial.simulation(Task(cell), 1)
    if any(isinstance(kind, type) and issubclass(kind, ReferenceDriver) for kind in rig.planners.values()):
        require_scripts(all(source.scene(0, 0).scripts for source in rig.sources.values()))


def measure_delay(rig: DrivingRig, label: str) -> float:
    """The median time of one forecast for a full scene on this machine. The oracle is a bound, and free."""
    forecaster, seconds = Forecaster(rig.lineup.predictors[label], rig.device), []
    if forecaster.privileged:
        return 0.0
    observation = example_observation(1, rig.loop.tracks)
    for _ in range(TIMED_FORECASTS):
        start = time.perf_counter()
        with one_thread(), suppress(PredictorError):
            forecaster(observation, np.zeros(1, np.float32))
        seconds.append(time.perf_counter() - start)
    return round(min(statistics.median(seconds), 5.0), 4)


def replay_options(rig: DrivingRig, data: Any, reading: Reading) -> dict[str, Any]:
    """What a replay command needs beyond a run's settings."""
    return {
        "data": None if data is None else str(data) if isinstance(data, str | os.PathLike) else "DATA",
        "recordings": reading.recordings,
        "units": reading.units,
        "columns": ",".join(map("=".join, reading.columns)),
        "rate": reading.rate,
        "sensors": rig.lineup.sensor_specs,
        "parameters": json.loads(json.dumps(rig.parameters, default=str)),
    }


def replay_command(
    manifest: dict[str, Any], row: Mapping[str, Any], parameters: Mapping[str, float] | None = None
) -> str:
    """The `simenv render` command that shows the episode of this row."""
    settings, extra = manifest["settings"], manifest["replay"]
    caution = row.get("calibrated_caution", row.get("caution"))
    options = {name: row[name] for name in ("scenario", "predictor")} | {
        "data": extra["data"],
        "recording": ",".join(extra["recordings"]),
        **{name: extra.get(name) for name in ("units", "columns", "rate")},
        "sensor": extra["sensors"][row["sensor"]],
        "noise-scale": repr(row["noise_scale"]),
        "risk-weight": None if row.get("risk_weight") is None else repr(row["risk_weight"]),
        "caution": None if caution is None else repr(caution),
        "planner": None if row["planner"] == "sampling" else row["planner"],
        "delay": manifest.get("delays", {}).get(row["predictor"], settings["delay"]),
        "seed": str(settings["seed"]),
        "episode": str(row["episode"]),
    }
    options |= {
        name: settings[name]
        for name, usual in (("engine", "fast"), ("traffic", "reactive"))
        if settings[name] != usual
    }
    words = [f"--{name}={value}" for name, value in options.items() if value]
    own = extra.get("parameters", {}).get(row["scenario"], settings["parameters"])
    for name, value in (own | dict(parameters or {})).items():
        words.append(f"--set={name}={':'.join(map(str, value)) if isinstance(value, list) else value}")
    return shlex.join(["simenv", "render", *words])
