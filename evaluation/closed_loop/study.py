"""`simenv compare`: every predictor drives the same episodes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import polars as pl

from evaluation.closed_loop.episodes import Cell, DrivingRig, Task
from evaluation.closed_loop.playback import record_worst
from evaluation.closed_loop.setup import check_cells, make_rig, measure_delay, replay_options
from evaluation.closed_loop.summary import compare_result
from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.protocols import PROTOCOLS
from evaluation.inputs import PathLike, as_numbers
from evaluation.lineup import Lineup, key_of
from evaluation.open_loop import study as open_loop
from evaluation.reporting import REPLAYS, publish
from evaluation.runs.folder import RunFolder, run_folder
from evaluation.runs.result import Result
from evaluation.runs.workers import Job, Workers, check_resources, one_thread
from scenarios.checks import require_count
from scenarios.families.family import Family

OPEN_LOOP_SAMPLES, OPEN_LOOP_EPISODES = 256, 12


def compare(
    predictor: Any = ("oracle", "kalman-cv", "constant-velocity"),
    *,
    scenario: Any = None,
    data: Any = None,
    sensor: Any = "clean",
    noise_scale: Any = 1.0,
    planner: Any = "sampling",
    risk_weight: Any = None,
    delay: float | str = 0.0,
    traffic: str = "reactive",
    engine: str = "fast",
    parameters: Mapping[str, Any] | None = None,
    episodes: int = 50,
    seed: int = 0,
    blame: bool = True,
    recordings: Any = (),
    units: str | None = None,
    batch: int = 50,
    workers: int = 1,
    ray_address: str | None = None,
    device: str = "auto",
    out: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Drive `episodes` episodes for each predictor, scenario, sensor, noise scale and risk weight.

    Each of those five takes one value or several, and `predictor` also a dict of labels. With `out`, the
    same call resumes a killed run or extends a finished one, and writes the report.
    """
    require_count("episodes", episodes)
    require_count("batch", batch)
    check_resources(workers, device, ray_address)
    lineup = Lineup.of(
        predictor,
        sensor,
        noise_scale,
        scenario or ("hazards" if data is None else "replay"),
        data,
        recordings,
        units,
    )
    rig, settings, fingerprints = make_rig(
        lineup,
        planner=planner,
        parameters=parameters,
        engine=engine,
        traffic=traffic,
        delay=delay,
        seed=seed,
        device=device,
    )
    rig.blame = blame
    weights: list[float | None] = [*as_numbers("risk_weight", risk_weight)] or [None]
    cells = [
        Cell(*each)
        for each in product(lineup.predictors, lineup.scenarios, lineup.sensors, lineup.noise_scales, weights)
    ]
    check_cells(rig, cells)
    with run_folder(
        out, "compare", settings | {"risk_weight": weights, "blame": blame}, fingerprints
    ) as folder:
        if delay == "measured":
            rig.delays = folder.manifest.get("delays") or {
                label: measure_delay(rig, label) for label in lineup.predictors
            }
        listed = [{**cell._asdict(), "key": key_of(*cell)} for cell in cells]
        folder.update(cells=listed, delays=rig.delays, replay=replay_options(lineup, data, recordings, units))
        both = _BothLoops(rig, None if folder.temporary else _open_loop_rig(rig))
        with Workers(both, workers, ray_address, device, progress) as pool:
            pool.fill(folder, {key_of(*cell): Task(cell) for cell in cells}, episodes, batch, "Episodes")
            if both.scoring:
                _score_open_loop(folder, pool, both.scoring)
        if episodes < folder.manifest.get("episodes", 0):
            return compare_result(folder, episodes)
        folder.update(episodes=episodes)
        result = compare_result(folder, episodes)
        if not folder.temporary:
            with one_thread():
                folder.write(REPLAYS, json.dumps(record_worst(rig, result)).encode())
        return publish(folder, result)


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


def _open_loop_rig(rig: DrivingRig) -> open_loop.ScoringRig:
    """The report sets driving beside the error on traffic that no predictor has influenced."""
    families = [each for each in rig.sources.values() if isinstance(each, Family)]
    made = [each for family in families for each in generate(family, OPEN_LOOP_EPISODES, "test", rig.seed)]
    corpus = Corpus(rig.lineup.dataset.recordings) if rig.lineup.dataset else Corpus(made, generated=True)
    chosen = open_loop.SampleSet.of(corpus, PROTOCOLS["deo"], "all", OPEN_LOOP_SAMPLES)
    return open_loop.ScoringRig(rig.lineup, {"all": chosen}, PROTOCOLS["deo"], rig.seed, rig.device)


def _score_open_loop(folder: RunFolder, pool: Workers, rig: open_loop.ScoringRig) -> None:
    cells = [
        open_loop.Cell(*each)
        for each in product(rig.lineup.predictors, rig.sets, rig.lineup.sensors, rig.lineup.noise_scales)
    ]
    count = rig.sets["all"].chosen
    pool.fill(folder, {key_of(*cell): cell for cell in cells}, count, count, "Open loop")
    folder.update(open_loop=[{**cell._asdict(), "key": key_of(*cell), "samples": count} for cell in cells])
