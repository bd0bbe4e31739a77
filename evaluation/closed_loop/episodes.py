"""Drives batches of episodes and measures each one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from evaluation import seeds
from evaluation.lineup import Lineup
from evaluation.runs.workers import Job
from scenarios.families.family import Family
from scenarios.road_tests.grid import GridTest
from scenarios.scene import Scene, SceneSource
from simenv.actions import to_controls
from simenv.forecasting import FLAWS, Forecaster, PredictorError
from simenv.memory import fitting_batch
from simenv.observation import Arrays
from simenv.planners import make_planner
from simenv.risk import measure
from simenv.sensors.presets import SENSORS
from simenv.simulation import LoopSettings, Simulation
from simenv.world.kernels import FINISHED, RUNNING

REAL, CALM, CALIBRATION = "real", "calm", "calibration"
"""A task's traffic: the study's own scenarios, their calm twins, or those on calibration seeds."""
MOST_EPISODES, MOST_BATCH = 1_000_000, 1000
"""Of a cell, and of a job. A job that does not fit in memory is driven in parts."""
POOLED = "all"
ORACLE, CAREFUL = "oracle", "careful"
LABELS = {
    "episode": pl.Int64,
    "scene_seed": pl.Int64,
    "family": pl.String,
    "sheet": pl.String,
    "cluster": pl.String,
    "error": pl.String,
    "blame": pl.String,
}
CORE_MEASURES = ("collision", "at_fault_collision", "progress", "driving_score", "min_ttc", "impact_speed")


class Cell(NamedTuple):
    predictor: str
    scenario: str
    sensor: str
    noise_scale: float
    planner: str
    risk_weight: float | None = None
    caution: float | None = None


class Task(NamedTuple):
    cell: Cell
    """If its scenario is `POOLED`, the episodes go round the families."""
    parameters: Mapping[int, Mapping[str, float]] | None = None
    """Scenario parameters chosen for each episode, in place of drawn ones."""
    weights: Mapping[int, float] | None = None
    """Their importance weights. The crashes of such a search are always blamed."""
    traffic: str = REAL
    calibrated_caution: float | None = None
    first: int = 0
    """The number of its first episode."""
    probe: str | None = None
    """`ORACLE` takes the place of the cell's predictor, and `CAREFUL` of its whole driver."""
    units: Mapping[int, Mapping[str, float]] | None = None
    """Where the chosen parameters lie on the unit cube."""

    @property
    def in_full(self) -> bool:
        """Whether its episodes get the forecast's measures, and blame."""
        return self.cell.scenario != POOLED and self.probe is None


class Episode(NamedTuple):
    scenario: str
    seed: int
    number: int
    scene: Scene
    sheet: str | None


@dataclass
class DrivingRig:
    lineup: Lineup
    sources: dict[str, SceneSource]
    planners: dict[str, Any]
    loop: LoopSettings
    seed: int
    device: str
    parameters: dict[str, dict[str, Any]]
    """Those that were set, for each scenario."""
    blame: bool = False
    delays: dict[str, float] = field(default_factory=dict)
    twins: dict[str, SceneSource] = field(default_factory=dict)
    """The calm families that caution is calibrated on."""
    _forecasters: dict[str, Forecaster] = field(default_factory=dict)

    def run(self, job: Job) -> pl.DataFrame:
        rows = self.drive(job.task, range(job.start, job.stop))
        for row in rows if job.task.weights else ():
            row["weight"] = job.task.weights[row["episode"]]
            row |= {f"unit_{name}": value for name, value in job.task.units[row["episode"]].items()}
        if job.task.weights or (self.blame and job.task.in_full):
            self._assign_blame(job.task, [row for row in rows if row.get("collision")])
        names = dict.fromkeys(
            [*CORE_MEASURES, *(name for row in rows for name in row if name not in LABELS)], pl.Float64
        )
        table = pl.DataFrame(rows, LABELS | names).fill_nan(None)
        table = table if table["sheet"].count() else table.drop("sheet")
        return table if job.task.cell.scenario == POOLED else table.drop("family")

    def episode(self, task: Task, number: int) -> Episode:
        sources = self._sources_of(task)
        scenario, seed = task.cell.scenario, self.seed + seeds.CALIBRATION * (task.traffic == CALIBRATION)
        if scenario == POOLED:
            number, turn = divmod(task.first + number, len(sources))
            scenario = list(sources)[turn]
        source = sources[scenario]
        if isinstance(source, Family):
            seed = seeds.family_seed(seed, scenario)
            source = source.with_parameters(task.parameters[number]) if task.parameters else source
        scene = source.scene(seed, number)
        sheet = source.sheet(scene.parameters) if isinstance(source, GridTest) and source.cells else None
        return Episode(scenario, seed, number, scene, sheet)

    def simulation(self, task: Task, batch: int, exact: bool = False, oracle: bool = False) -> Simulation:
        """`exact` swaps in the clean sensor, and `oracle` that predictor."""
        cell, sources = task.cell, self._sources_of(task)
        source = sources.get(cell.scenario) or next(iter(sources.values()))
        if task.probe == CAREFUL:
            simulation = Simulation(
                source, Forecaster("blind", "cpu"), replace(self.loop, delay_s=0.0, tracks=1), batch
            )
            make_planner(CAREFUL, simulation)
            return simulation
        oracle = oracle or task.probe == ORACLE
        sensor = SENSORS["clean"] if exact else self.lineup.sensors[cell.sensor]
        delay = 0.0 if oracle else self.delays.get(cell.predictor, self.loop.delay_s)
        settings = replace(self.loop, sensor=sensor, noise_scale=cell.noise_scale, delay_s=delay)
        simulation = Simulation(
            source,
            Forecaster("oracle", "cpu") if oracle else self.forecaster(cell.predictor),
            settings,
            batch,
        )
        caution = cell.caution if task.calibrated_caution is None else task.calibrated_caution
        given = {"risk_weight": cell.risk_weight, "caution": caution}
        chosen = {name: value for name, value in given.items() if value is not None}
        make_planner(self.planners[cell.planner], simulation, **chosen)
        return simulation

    def forecaster(self, label: str) -> Forecaster:
        if label not in self._forecasters:
            self._forecasters[label] = Forecaster(self.lineup.predictors[label], self.device, label)
        return self._forecasters[label]

    def drive(self, task: Task, episodes: Sequence[int], **swaps: bool) -> list[dict[str, Any]]:
        """A row per episode. A batch is halved until it fits in memory, or a failure stands alone."""
        first = self.episode(task, episodes[0])
        errors = None
        if len(episodes) <= fitting_batch(first.scene, self.loop.tracks):
            drawn = [first, *(self.episode(task, each) for each in episodes[1:])]
            simulation = self.simulation(task, len(episodes), **swaps)
            errors = _attempt(simulation, drawn)
        if errors is None:
            halves = episodes[: len(episodes) // 2], episodes[len(episodes) // 2 :]
            return [row for half in halves for row in self.drive(task, half, **swaps)]
        rows = [_labels(task, each) for each in drawn]
        for slot, row in enumerate(rows):
            if slot in errors:
                row["error"] = errors[slot]
            else:
                log = simulation.log(slot)
                row |= measure(log if task.in_full else replace(log, forecasts=None))
        return rows

    def _sources_of(self, task: Task) -> dict[str, SceneSource]:
        return self.sources if task.traffic == REAL else self.twins

    def _assign_blame(self, task: Task, crashes: list[dict[str, Any]]) -> None:
        """Sensing if a clean sensor avoids the crash, else prediction if the oracle then does,
        else neither.
        """
        cell = task.cell
        noisy = self.lineup.sensors[cell.sensor] != SENSORS["clean"]
        for cause, applies in (("sensing", noisy), ("prediction", True)):
            if crashes and applies:
                again = self.drive(
                    task, [row["episode"] for row in crashes], exact=True, oracle=cause == "prediction"
                )
                for row, rerun in zip(crashes, again, strict=True):
                    row["blame"] = cause if rerun.get("collision", math.nan) == 0 else None
                crashes = [row for row in crashes if not row["blame"]]
        for row in crashes:
            row["blame"] = "neither"


def _attempt(simulation: Simulation, episodes: Sequence[Episode]) -> dict[int, str] | None:
    """None if a smaller batch should try. Want of memory is the machine's failure, and is never stored."""
    try:
        return play(simulation, episodes)
    except (PredictorError, MemoryError) as error:
        if len(episodes) > 1:
            return None
        if isinstance(error, MemoryError):
            raise
        return {0: str(error)}


def _labels(task: Task, episode: Episode) -> dict[str, Any]:
    row = {
        "episode": episode.number,
        "scene_seed": episode.seed,
        "family": episode.scenario,
        "sheet": episode.sheet,
        "cluster": episode.scene.cluster or f"{episode.scenario}/{episode.number}",
    }
    row |= {} if task.calibrated_caution is None else {"calibrated_caution": task.calibrated_caution}
    return row | {f"parameter_{name}": value for name, value in episode.scene.parameters.items()}


def play(
    simulation: Simulation, episodes: Sequence[Episode], watch: Callable[[Arrays], None] | None = None
) -> dict[int, str]:
    """Drive a batch to its end with the simulation's planner. Returns the slots whose forecast was
    unusable.
    """
    keys = [(each.seed, each.number) for each in episodes]
    simulation.begin(np.arange(len(episodes)), keys, [each.scene for each in episodes])
    errors = {}
    while (running := simulation.outcomes == RUNNING).any():
        observation = simulation.observe(running)
        for slot in np.flatnonzero(running & (simulation.perception.flaws > 0)):
            errors[int(slot)] = f"The predictor failed: {FLAWS[simulation.perception.flaws[slot]]}."
            simulation.outcomes[slot] = FINISHED
        actions = np.asarray(simulation.planner(observation))
        if actions.shape != (len(episodes), 2) or not np.isfinite(actions[running]).all():
            raise ValueError(
                "A planner must return two finite numbers: acceleration and steering, from -1 to 1."
            )
        if watch:
            watch(observation)
        simulation.advance(to_controls(actions))
    return errors
