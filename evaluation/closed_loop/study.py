"""`simenv compare`: every predictor drives the same episodes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import polars as pl

from evaluation.closed_loop.episodes import MOST_BATCH, MOST_EPISODES, POOLED, Cell, DrivingRig, Task
from evaluation.closed_loop.equal_caution import Search
from evaluation.closed_loop.playback import record_worst
from evaluation.closed_loop.screening import probes
from evaluation.closed_loop.setup import (
    check_cells,
    make_rig,
    measure_delay,
    part_hazards_from_twins,
    replay_options,
    require_caution,
)
from evaluation.closed_loop.summary import compare_result
from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.protocols import PROTOCOLS
from evaluation.exposure import warn_of_exposure
from evaluation.inputs import PathLike, as_list, as_numbers
from evaluation.lineup import Lineup, key_of
from evaluation.open_loop import study as open_loop
from evaluation.reporting import REPLAYS, publish
from evaluation.runs.folder import RunFolder, run_folder
from evaluation.runs.result import Result
from evaluation.runs.versions import DRIVING
from evaluation.runs.workers import Job, Workers, check_resources
from evaluation.seeds import family_seed
from scenarios.checks import require_count, require_number
from scenarios.families.family import Family
from scenarios.recordings.reading import Columns, Reading
from scenarios.road_tests.grid import GridTest
from simenv.planners import sees_the_truth

OPEN_LOOP_SAMPLES, OPEN_LOOP_EPISODES = 256, 12


def compare(
    predictor: Any = ("oracle", "imm", "kalman-cv", "constant-velocity"),
    *,
    scenario: Any = None,
    data: Any = None,
    sensor: Any = "clean",
    noise_scale: Any = 1.0,
    planner: Any = "sampling",
    risk_weight: Any = None,
    caution: Any = None,
    equal_caution: bool = False,
    budget: float = 1.0,
    delay: float | str = 0.0,
    traffic: str = "reactive",
    engine: str = "fast",
    parameters: Mapping[str, Any] | None = None,
    episodes: int = 50,
    cells: bool = False,
    seed: int = 0,
    blame: bool = True,
    recordings: Any = (),
    units: str | None = None,
    columns: Columns | None = None,
    rate: float | None = None,
    batch: int = 50,
    workers: int = 1,
    ray_address: str | None = None,
    device: str = "auto",
    out: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Drive `episodes` episodes for each predictor, scenario, sensor, noise scale, planner and caution.

    Each of those takes one value or several, as does `risk_weight`, and `predictor` also a dict of labels.
    `equal_caution` finds the caution at which calm progress meets `budget`, and drives real hazards alone.
    With `cells`, a road test that has a grid is driven once in each of its cells, whatever `episodes` is.
    With `out`, the same call resumes a killed run or extends a finished one, and writes the report.
    """
    _check_caution(caution, equal_caution, budget, parameters or {})
    require_count("episodes", episodes, 1, MOST_EPISODES)
    require_count("batch", batch)
    batch = min(batch, MOST_BATCH)
    check_resources(workers, device, ray_address)
    reading = Reading.of(as_list(recordings), units, columns, rate)
    lineup = Lineup.of(
        predictor,
        sensor,
        noise_scale,
        scenario or ("hazards" if data is None else "replay"),
        data,
        reading,
    )
    rig, settings, fingerprints = make_rig(
        lineup,
        planner=planner,
        parameters={**(parameters or {}), **({"cells": True} if cells else {})},
        engine=engine,
        traffic=traffic,
        delay=delay,
        seed=seed,
        device=device,
    )
    rig.blame = blame
    weights: list[float | None] = [*as_numbers("risk_weight", risk_weight)] or [None]
    cautions: list[float | None] = [*as_numbers("caution", caution)] or [None]
    if equal_caution or cautions != [None]:
        require_caution(rig)
    if equal_caution:
        part_hazards_from_twins(rig)
    axes = (lineup.predictors, lineup.scenarios, lineup.sensors, lineup.noise_scales, rig.planners)
    crossed = [Cell(*each) for each in product(*axes, weights, cautions)]
    check_cells(rig, crossed)
    settings |= {"risk_weight": weights, "caution": cautions, "blame": blame}
    settings |= {"equal_caution": equal_caution, "budget": float(budget)}
    split = (parameters or {}).get("split", "all")
    notes = warn_of_exposure(lineup, split, PROTOCOLS["deo"], "--set split=test")
    parts = [*DRIVING, *["search for equal caution"] * equal_caution]
    with run_folder(out, "compare", settings, fingerprints, parts) as folder:
        both = _BothLoops(rig, None if folder.temporary else _open_loop_rig(rig, split))
        if delay == "measured":
            with Workers(both, 1, ray_address, device) as pool:
                rig.delays = folder.manifest.get("delays") or pool.call(_delays, list(lineup.predictors))
        folder.update(delays=rig.delays, replay=replay_options(rig, data, reading), notes=notes)
        folder.update(
            grids={label: each.axes for label, each in _grids(rig).items()},
            seeing_the_truth=[label for label, kind in rig.planners.items() if sees_the_truth(kind)],
        )
        with Workers(both, workers, ray_address, device, progress) as pool:
            search = Search(folder, pool, rig, budget, batch) if equal_caution else None
            _drive(folder, pool, rig, crossed, search, episodes, batch)
            if both.scoring:
                _score_open_loop(folder, pool, both.scoring)
            result = compare_result(folder, episodes)
            if episodes < folder.manifest.get("episodes", 0):
                return result
            if not folder.temporary:
                folder.write(REPLAYS, json.dumps(pool.call(_replays, result)).encode())
        return publish(folder, result)


def _delays(both: "_BothLoops", labels: list[str]) -> dict[str, float]:
    return {label: measure_delay(both.driving, label) for label in labels}


def _replays(both: "_BothLoops", result: Result) -> dict[str, Any]:
    return record_worst(both.driving, result)


def _check_caution(caution: Any, equal_caution: bool, budget: float, parameters: Mapping[str, Any]) -> None:
    if not isinstance(equal_caution, bool):
        raise ValueError(f"equal_caution must be true or false, not {equal_caution!r}.")
    require_number("budget", budget, 0.1, 2.0)
    if equal_caution and caution is not None:
        raise ValueError("equal_caution finds the caution itself. Give one or the other.")
    if equal_caution and parameters.get("lookalikes"):
        raise ValueError("equal_caution drives real hazards and calm twins apart, so it takes no lookalikes.")
    if budget != 1.0 and not equal_caution:
        raise ValueError("A budget applies only with equal_caution.")


def _grids(rig: DrivingRig) -> dict[str, GridTest]:
    """The scenarios that are driven cell by cell."""
    return {label: each for label, each in rig.sources.items() if isinstance(each, GridTest) and each.cells}


def _drive(
    folder: RunFolder,
    pool: Workers,
    rig: DrivingRig,
    cells: list[Cell],
    search: Search | None,
    episodes: int,
    batch: int,
) -> None:
    """The manifest names the new results only once they are whole, so a killed extension leaves the old."""
    size, tasks = max(episodes, folder.manifest.get("episodes", 0)), [Task(cell) for cell in cells]
    groups = list(dict.fromkeys(cell._replace(scenario=POOLED) for cell in cells))
    calibration = search.run(groups, size) if search else []
    if search:
        found = {group: entry["caution"] for group, entry in zip(groups, calibration, strict=True)}
        tasks = [Task(cell, calibrated_caution=found[cell._replace(scenario=POOLED)]) for cell in cells]
    counts = {label: len(each.chosen_cells()) for label, each in _grids(rig).items()}
    keyed: dict[str, Task] = {}
    listed = []
    for task in tasks:
        key, probing = key_of(*task.cell, task.calibrated_caution), probes(rig, task)
        keyed |= {key: task, **dict(probing.values())}
        own = {"key": key, "probes": {name: key for name, (key, _) in probing.items()}}
        listed.append(task.cell._asdict() | own | {"episodes": counts.get(task.cell.scenario)})
    totals = {key: counts.get(task.cell.scenario, size) for key, task in keyed.items()}
    pool.fill(folder, keyed, totals, batch, "Episodes")
    folder.update(cells=listed, calibration=calibration, episodes=size)


@dataclass
class _BothLoops:
    driving: DrivingRig
    scoring: open_loop.ScoringRig | None

    def run(self, job: Job) -> pl.DataFrame:
        return (
            self.scoring.run(job)
            if self.scoring and not isinstance(job.task, Task)
            else self.driving.run(job)
        )


def _open_loop_rig(rig: DrivingRig, split: str) -> open_loop.ScoringRig:
    """The report sets driving beside the error on traffic that no predictor has influenced."""
    made = [
        each
        for label, family in rig.sources.items()
        if isinstance(family, Family)
        for each in generate(family, OPEN_LOOP_EPISODES, "test", family_seed(rig.seed, label))
    ]
    corpus = Corpus(rig.lineup.dataset.recordings) if rig.lineup.dataset else Corpus(made, generated=True)
    chosen = open_loop.SampleSet.of(corpus, PROTOCOLS["deo"], split, OPEN_LOOP_SAMPLES)
    return open_loop.ScoringRig(rig.lineup, {"all": chosen}, PROTOCOLS["deo"], rig.seed, rig.device)


def _score_open_loop(folder: RunFolder, pool: Workers, rig: open_loop.ScoringRig) -> None:
    cells = [
        open_loop.Cell(*each)
        for each in product(rig.lineup.predictors, rig.sets, rig.lineup.sensors, rig.lineup.noise_scales)
    ]
    count = rig.sets["all"].chosen
    pool.fill(folder, {key_of(*cell): cell for cell in cells}, count, count, "Open loop")
    folder.update(open_loop=[{**cell._asdict(), "key": key_of(*cell), "samples": count} for cell in cells])
