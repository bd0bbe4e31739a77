"""`simenv stress`: how much noise a predictor bears, and which scenes make it crash."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from evaluation.breaking.search import Proposal
from evaluation.breaking.summary import EVERY_FAULT, read_search, stress_result
from evaluation.closed_loop.episodes import MOST_BATCH, MOST_EPISODES, Cell, DrivingRig, Task
from evaluation.closed_loop.setup import check_cells, make_rig, only_planner, replay_options, require_caution
from evaluation.inputs import PathLike, as_list, as_numbers
from evaluation.lineup import Lineup, key_of
from evaluation.reporting import publish
from evaluation.runs.folder import RunFolder, run_folder
from evaluation.runs.result import Result
from evaluation.runs.versions import DRIVING
from evaluation.runs.workers import Workers, check_resources
from scenarios.checks import require_choice, require_count, require_number
from scenarios.families.family import Family
from scenarios.recordings.reading import Columns, Reading
from simenv.sensors.faults import fault_name
from simenv.sensors.faults.noise import UnderReporting, WhiteNoise
from simenv.sensors.sensor import Sensor

PARTS = ("noise", "scenes")


def stress(
    predictor: Any = "kalman-cv",
    *,
    scenario: Any = None,
    data: Any = None,
    sensor: Any = "camera",
    noise_scale: float = 1.0,
    search: Any = PARTS,
    limit: float = 0.25,
    scales: Any = (0, 1, 2, 4, 8),
    episodes: int = 100,
    rounds: int = 6,
    planner: Any = "sampling",
    caution: float | None = None,
    traffic: str = "reactive",
    engine: str = "fast",
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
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
    """Search "noise", "scenes" or both.

    Noise: the scale, among `scales`, at which the collision rate passes `limit`, for the sensor and for
    each of its faults alone. Scenes: `rounds` of `episodes` at `noise_scale`, each aimed by the ones before.
    """
    parts, grid = as_list(search), sorted(as_numbers("scales", scales))
    _check(parts, grid, limit, episodes, rounds, batch)
    batch = min(batch, MOST_BATCH)
    check_resources(workers, device, ray_address)
    reading = Reading.of(as_list(recordings), units, columns, rate)
    lineup = Lineup.of(
        predictor,
        sensor,
        noise_scale,
        scenario or ("cut-in" if data is None else "replay"),
        data,
        reading,
    )
    if len(lineup.sensors) > 1 or len(lineup.noise_scales) > 1:
        raise ValueError(
            "stress takes one sensor and one noise_scale; `scales` lists those of the noise search."
        )
    (base,), (scale,) = lineup.sensors.values(), lineup.noise_scales
    parts = _possible(parts, base, lineup)
    rig, settings, fingerprints = make_rig(
        lineup,
        planner=planner,
        parameters=parameters,
        engine=engine,
        traffic=traffic,
        delay=0.0,
        seed=seed,
        device=device,
    )
    alone = _faults_alone(base) if "noise" in parts else {}
    lineup.sensors.update({each.name: each for each in alone.values()})
    cells = [
        Cell(label, name, base.name, scale, only_planner(rig, "stress"), None, caution)
        for label, name in product(lineup.predictors, lineup.scenarios)
    ]
    if caution is not None:
        require_caution(rig)
    check_cells(rig, cells)
    settings |= {"caution": caution}
    settings |= {"search": parts, "limit": limit, "scales": grid, "episodes": episodes, "rounds": rounds}
    with (
        run_folder(out, "stress", settings, fingerprints, DRIVING) as folder,
        Workers(rig, workers, ray_address, device, progress) as pool,
    ):
        # At scale 0 no fault applies, so those episodes are driven once.
        sweep = [
            (fault, cell._replace(sensor=each.name if step else base.name, noise_scale=step))
            for cell in cells
            for fault, each in alone.items()
            for step in grid
        ]
        searches = [_search_entry(rig, cell) for cell in cells if "scenes" in parts]
        listed = [{**cell._asdict(), "fault": fault, "key": key_of(*cell)} for fault, cell in sweep]
        folder.update(cells=listed, searches=searches, replay=replay_options(rig, data, reading))
        pool.fill(folder, {key_of(*cell): Task(cell) for _, cell in sweep}, episodes, batch, "Noise")
        for entry in searches:
            _search(folder, pool, rig.sources[entry["scenario"]], entry, batch)
        return publish(folder, stress_result(folder))


def _check(parts: list[str], grid: list[float], limit: float, episodes: int, rounds: int, batch: int) -> None:
    for part in parts or [""]:
        require_choice("search", part, PARTS)
    for step in grid:
        require_number("scales", step, 0.0, 1000.0)
    require_count("The number of scales", len(grid), 2)
    require_number("limit", limit, 0.0, 1.0)
    require_count("episodes", episodes, 2, MOST_EPISODES)
    require_count("rounds", rounds, 1, MOST_EPISODES // episodes)
    require_count("batch", batch)


def _possible(parts: list[str], sensor: Sensor, lineup: Lineup) -> list[str]:
    possible = [part for part in parts if (sensor.faults if part == "noise" else lineup.dataset is None)]
    if not possible:
        raise ValueError(
            "There is nothing to search: noise needs a sensor with faults, "
            "and scenes need a generated scenario."
        )
    return possible


def _faults_alone(sensor: Sensor) -> dict[str, Sensor]:
    """Under-reporting has no effect of its own, so it goes with the white noise."""
    alone = {EVERY_FAULT: sensor}
    for name in dict.fromkeys(map(fault_name, sensor.faults)):
        own = [each for each in sensor.faults if fault_name(each) == name]
        if len(sensor.faults) > 1 and not isinstance(own[0], UnderReporting):
            own += [
                each
                for each in sensor.faults
                if isinstance(each, UnderReporting) and isinstance(own[0], WhiteNoise)
            ]
            alone[name] = replace(sensor, faults=tuple(own), name=f"{sensor.name}: {name}")
    return alone


def _search_entry(rig: DrivingRig, cell: Cell) -> dict[str, Any]:
    family = rig.sources[cell.scenario]
    ranges = (
        {name: span for name, span in family.ranges.items() if span[0] < span[1]}
        if isinstance(family, Family)
        else {}
    )
    if getattr(family, "cells", False):
        raise ValueError("The scene search draws its own parameters, so it takes no cells.")
    if not ranges:
        raise ValueError(f"{cell.scenario} has no parameter left to search: all are fixed.")
    return {**cell._asdict(), "ranges": ranges, "key": key_of("search", *cell)}


def _search(folder: RunFolder, pool: Workers, family: Any, entry: dict[str, Any], batch: int) -> None:
    settings, names = folder.manifest["settings"], list(entry["ranges"])
    cell, proposal, size = (
        Cell(*(entry[name] for name in Cell._fields)),
        Proposal.uniform(len(names)),
        settings["episodes"],
    )
    for number in range(settings["rounds"]):
        points = proposal.draw(size, np.random.default_rng([settings["seed"], number]))
        episodes = range(number * size, (number + 1) * size)
        units = {
            episode: dict(zip(names, point, strict=True))
            for episode, point in zip(episodes, points.tolist(), strict=True)
        }
        chosen = {episode: _placed(family, own) for episode, own in units.items()}
        task = Task(cell, chosen, dict(zip(episodes, proposal.weights(points), strict=True)), units=units)
        pool.fill(folder, {entry["key"]: task}, (number + 1) * size, batch, f"Search round {number + 1}")
        table, points = read_search(folder, entry, (number + 1) * size)
        avoidable = table["blame"].ne_missing("neither").to_numpy()
        margins = np.where(avoidable, table["min_ttc"].fill_null(np.inf).to_numpy(), np.inf)
        proposal = proposal.refitted(points, margins, table["weight"].to_numpy())


def _placed(family: Family, units: dict[str, float]) -> dict[str, float]:
    """The family maps the unit cube itself, so that the weights hold for its own distribution."""
    drawn = family.place(dict.fromkeys(family.ranges, 0.5) | units)
    return {name: round(drawn[name], 4) for name in units}
