"""The job of a study that drives: batches of a cell's episodes, each one measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import polars as pl

from evaluation.studies.common.seeds import family_seed
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.playing import Episode, attempt
from scenarios.families.family import Family
from scenarios.road_tests.grid import GridTest
from scenarios.scene import SceneSource
from simenv.loop.memory import fitting_batch
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import Forecaster
from simenv.planners import make_planner
from simenv.risk import measure
from simenv.sensors.presets import SENSORS

Row = dict[str, Any]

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


@dataclass(frozen=True)
class Drive:
    cell: Cell
    key: str = ""
    count: int = 1
    blame: bool = False
    calibrated_caution: float | None = None
    measured_delay_s: float | None = None

    scores_forecasts: ClassVar[bool] = True

    def run(self, study: DrivingStudy, numbers: range) -> pl.DataFrame:
        return as_table(self.rows(study, numbers)).drop("family")

    def rows(self, study: DrivingStudy, numbers: range) -> list[Row]:
        rows = self._driven(study, numbers)
        if self.blame:
            self._assign_blame(study, [row for row in rows if row.get("collision")])
        return rows

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        return draw(self.cell.scenario, study.sources[self.cell.scenario], study.seed, number)

    def simulation(
        self, study: DrivingStudy, episode: Episode, batch: int, clean: bool = False, oracle: bool = False
    ) -> Simulation:
        """`clean` swaps in that sensor, and `oracle` that predictor."""
        cell = (
            self.cell
            if self.calibrated_caution is None
            else self.cell._replace(caution=self.calibrated_caution)
        )
        sensor = SENSORS["clean"] if clean else study.sensor_called(cell.sensor)
        if oracle:
            forecaster, delay_s = Forecaster("oracle", "cpu"), 0.0
        else:
            forecaster = Forecaster(study.predictors[cell.predictor], study.device, cell.predictor)
            delay_s = study.delay_s if self.measured_delay_s is None else self.measured_delay_s
        settings = replace(study.loop, sensor=sensor, noise_scale=cell.noise_scale, delay_s=delay_s)
        simulation = Simulation(episode.source, forecaster, settings, batch)
        make_planner(study.planners[cell.planner], simulation, **cell.planner_settings)
        return simulation

    def _driven(self, study: DrivingStudy, numbers: Sequence[int], **swaps: bool) -> list[Row]:
        """A batch is halved until it fits in memory, or a failure stands alone."""
        first, errors = self.episode(study, numbers[0]), None
        if len(numbers) <= fitting_batch(first.scene, study.loop.tracks):
            drawn = [first, *(self.episode(study, each) for each in numbers[1:])]
            simulation = self.simulation(study, first, len(numbers), **swaps)
            errors = attempt(simulation, drawn)
        if errors is None:
            halves = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
            return [row for half in halves for row in self._driven(study, half, **swaps)]
        rows = [self._labels(each) for each in drawn]
        for slot, row in enumerate(rows):
            if slot in errors:
                row["error"] = errors[slot]
            else:
                log = simulation.log(slot)
                row |= measure(log if self.scores_forecasts else replace(log, forecasts=None))
        return rows

    def _labels(self, episode: Episode) -> Row:
        source, scene = episode.source, episode.scene
        row = {
            "episode": episode.number,
            "scene_seed": episode.seed,
            "family": episode.scenario,
            "sheet": source.sheet(scene.parameters)
            if isinstance(source, GridTest) and source.cells
            else None,
            "cluster": scene.cluster or f"{episode.scenario}/{episode.number}",
        }
        row |= {} if self.calibrated_caution is None else {"calibrated_caution": self.calibrated_caution}
        return row | {f"parameter_{name}": value for name, value in scene.parameters.items()}

    def _assign_blame(self, study: DrivingStudy, crashes: list[Row]) -> None:
        """Sensing if a clean sensor avoids the crash, else prediction if the oracle does, else neither."""
        noisy = study.sensor_called(self.cell.sensor) != SENSORS["clean"]
        for cause, applies in (("sensing", noisy), ("prediction", True)):
            if crashes and applies:
                numbers = [row["episode"] for row in crashes]
                again = self._driven(study, numbers, clean=True, oracle=cause == "prediction")
                for row, rerun in zip(crashes, again, strict=True):
                    row["blame"] = cause if rerun.get("collision", math.nan) == 0 else None
                crashes = [row for row in crashes if not row["blame"]]
        for row in crashes:
            row["blame"] = "neither"


def draw(scenario: str, source: SceneSource, seed: int, number: int) -> Episode:
    seed = family_seed(seed, scenario) if isinstance(source, Family) else seed
    return Episode(scenario, source, seed, number, source.scene(seed, number))


def as_table(rows: list[Row]) -> pl.DataFrame:
    measures = [*CORE_MEASURES, *(name for row in rows for name in row if name not in LABELS)]
    table = pl.DataFrame(rows, LABELS | dict.fromkeys(measures, pl.Float64)).fill_nan(None)
    return table if table["sheet"].count() else table.drop("sheet")
