"""Drives batches of episodes and measures each one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from evaluation.lineup import Lineup
from evaluation.runs.workers import Job
from scenarios.families.family import Family
from scenarios.scene import Scene, SceneSource
from simenv.actions import to_controls
from simenv.forecasting import FLAWS, Forecaster, PredictorError
from simenv.observation import Arrays
from simenv.planners import make_planner
from simenv.risk import measure
from simenv.sensors.presets import SENSORS
from simenv.simulation import LoopSettings, Simulation
from simenv.world.kernels import FINISHED, RUNNING

LABELS = {"episode": pl.Int64, "cluster": pl.String, "error": pl.String, "blame": pl.String}
CORE_MEASURES = ("collision", "at_fault_collision", "progress", "driving_score", "min_ttc", "impact_speed")


class Cell(NamedTuple):
    predictor: str
    scenario: str
    sensor: str
    noise_scale: float
    risk_weight: float | None = None


class Task(NamedTuple):
    cell: Cell
    parameters: Mapping[int, Mapping[str, float]] | None = None
    """Scenario parameters chosen for each episode, in place of drawn ones."""
    weights: Mapping[int, float] | None = None
    """Their importance weights. The crashes of such a search are always blamed."""


@dataclass(frozen=True)
class _Chosen:
    family: Family
    parameters: Mapping[int, Mapping[str, float]]

    def scene(self, seed: int, episode: int) -> Scene:
        return self.family.with_parameters(self.parameters[episode]).scene(seed, episode)


@dataclass
class DrivingRig:
    lineup: Lineup
    sources: dict[str, SceneSource]
    planner: Any
    loop: LoopSettings
    seed: int
    device: str
    blame: bool = False
    delays: dict[str, float] = field(default_factory=dict)
    _forecasters: dict[str, Forecaster] = field(default_factory=dict)

    def run(self, job: Job) -> pl.DataFrame:
        rows = self.drive(job.task, range(job.start, job.stop))
        for row in rows if job.task.weights else ():
            row["weight"] = job.task.weights[row["episode"]]
        if self.blame or job.task.weights:
            self._assign_blame(job.task, [row for row in rows if row.get("collision")])
        names = dict.fromkeys(
            [*CORE_MEASURES, *(name for row in rows for name in row if name not in LABELS)], pl.Float64
        )
        return pl.DataFrame(rows, LABELS | names).fill_nan(None)

    def simulation(self, task: Task, batch: int, exact: bool = False, oracle: bool = False) -> Simulation:
        """`exact` swaps in the clean sensor, and `oracle` that predictor."""
        cell, source = task.cell, self.sources[task.cell.scenario]
        if task.parameters is not None and isinstance(source, Family):
            source = _Chosen(source, task.parameters)
        sensor = SENSORS["clean"] if exact else self.lineup.sensors[cell.sensor]
        delay = 0.0 if oracle else self.delays.get(cell.predictor, self.loop.delay_s)
        settings = replace(self.loop, sensor=sensor, noise_scale=cell.noise_scale, delay_s=delay)
        simulation = Simulation(
            source,
            Forecaster("oracle", "cpu") if oracle else self.forecaster(cell.predictor),
            settings,
            batch,
        )
        make_planner(
            self.planner,
            simulation,
            **({} if cell.risk_weight is None else {"risk_weight": cell.risk_weight}),
        )
        return simulation

    def forecaster(self, label: str) -> Forecaster:
        if label not in self._forecasters:
            self._forecasters[label] = Forecaster(self.lineup.predictors[label], self.device, label)
        return self._forecasters[label]

    def drive(self, task: Task, episodes: Sequence[int], **swaps: bool) -> list[dict[str, Any]]:
        """A row per episode. If the predictor raises, the batch is halved until the cause stands alone."""
        simulation = self.simulation(task, len(episodes), **swaps)
        try:
            errors = play(simulation, [(self.seed, each) for each in episodes])
        except PredictorError as error:
            if len(episodes) > 1:
                middle = len(episodes) // 2
                return self.drive(task, episodes[:middle], **swaps) + self.drive(
                    task, episodes[middle:], **swaps
                )
            errors = {0: str(error)}
        rows = []
        for slot, episode in enumerate(episodes):
            scene = simulation.scenes[slot]
            # Families share their random draws, so one episode number is one cluster across them.
            row: dict[str, Any] = {"episode": episode, "cluster": scene.cluster or str(episode)}
            row |= {f"parameter_{name}": value for name, value in scene.parameters.items()}
            rows.append(row | ({"error": errors[slot]} if slot in errors else measure(simulation.log(slot))))
        return rows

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


def play(
    simulation: Simulation, episodes: Sequence[tuple[int, int]], watch: Callable[[Arrays], None] | None = None
) -> dict[int, str]:
    """Drive a batch to its end with the simulation's planner. Returns the slots whose forecast was
    unusable.
    """
    simulation.begin(np.arange(len(episodes)), episodes)
    errors = {}
    while (running := simulation.outcomes == RUNNING).any():
        observation = simulation.observe()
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
