"""The job of a study that drives: batches of a cell's episodes, each one measured."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import polars as pl

from evaluation.results.conditions import SWEPT, is_bound
from evaluation.results.episodes import REPLAY
from evaluation.studies.common.seeds import family_seed
from evaluation.studies.driving.batches import Trial, driven
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.playing import Episode
from evaluation.studies.driving.rows import Row, as_table
from predictors.contract import Predictor
from predictors.guarding import guarded
from predictors.loading import BASELINE
from scenarios.families.family import Family
from scenarios.scene import SceneSource
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import Forecaster
from simenv.planners import make_planner
from simenv.sensors.presets import SENSORS
from simenv.spaces.actions import Planner

SECOND_OPINION = "kalman-attention"


@dataclass(frozen=True)
class Drive:
    cell: Cell
    key: str = ""
    count: int = 1
    blame: bool = False
    calibrated_caution: float | None = None
    measured_delay_s: float | None = None

    scores_forecasts: ClassVar[bool] = True

    @classmethod
    def again(cls, manifest: dict[str, Any], row: dict[str, Any]) -> "Drive":
        """The drive that gave this row of a run's episodes."""
        cell, delay_s = Cell.of(dict.fromkeys(SWEPT) | row), manifest["delays"].get(row["predictor"])
        return cls(cell, calibrated_caution=row.get("calibrated_caution"), measured_delay_s=delay_s)

    @property
    def explains(self) -> bool:
        return self.blame

    def run(self, study: DrivingStudy, numbers: range) -> pl.DataFrame:
        return as_table(self.rows(study, numbers)).drop("family")

    def rows(self, study: DrivingStudy, numbers: range) -> list[Row]:
        rows = driven(study, [Trial(self, each) for each in numbers])
        if self.blame:
            self._assign_blame(study, [row for row in rows if row.get("collision")])
            self._try_others(study, [row for row in rows if row.get("blame") == "sensing"])
        return rows

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        return draw(self.cell.scenario, study.sources[self.cell.scenario], study.seed_of(self.cell), number)

    def simulation(
        self, study: DrivingStudy, episode: Episode, batch: int, clean: bool = False, oracle: bool = False
    ) -> Simulation:
        """`clean` swaps in that sensor, and `oracle` that predictor."""
        cell = self.cell
        sensor = SENSORS["clean"] if clean else study.sensor_called(cell.sensor)
        if oracle:
            forecaster, delay_s = Forecaster("oracle", "cpu"), 0.0
        else:
            forecaster = Forecaster(self.predictor(study), study.device, cell.predictor, batch)
            forecaster.stateless |= cell.predictor in study.stateless
            delay_s = study.delay_s if self.measured_delay_s is None else self.measured_delay_s
        settings = replace(study.loop, sensor=sensor, noise_scale=cell.noise_scale, delay_s=delay_s)
        simulation = Simulation(episode.source, forecaster, settings, batch)
        self.planner(study, simulation)
        return simulation

    def predictor(self, study: DrivingStudy) -> Predictor:
        return study.predictor_called(self.cell.predictor)

    def planner(self, study: DrivingStudy, simulation: Simulation) -> Planner:
        caution = self.cell.caution if self.calibrated_caution is None else self.calibrated_caution
        settings = self.cell._replace(caution=caution).planner_settings
        return make_planner(study.planners[self.cell.planner], simulation, **settings)

    def _assign_blame(self, study: DrivingStudy, crashes: list[Row]) -> None:
        """Sensing if a clean sensor avoids the crash, else prediction if the oracle does, else neither.

        An artefact of a replay is none of these, whoever happens to escape it.
        """
        for row in crashes:
            row["blame"] = REPLAY if row.get("replay_artefact") else None
        crashes = [row for row in crashes if not row["blame"]]
        noisy = study.sensor_called(self.cell.sensor) != SENSORS["clean"]
        for cause, applies in (("sensing", noisy), ("prediction", True)):
            if crashes and applies:
                trials = [Trial(self, row["episode"]) for row in crashes]
                again = driven(study, trials, clean=True, oracle=cause == "prediction")
                for row, rerun in zip(crashes, again, strict=True):
                    row["blame"] = cause if rerun.get("collision", math.nan) == 0 else None
                crashes = [row for row in crashes if not row["blame"]]
        for row in crashes:
            row["blame"] = "neither"

    def _try_others(self, study: DrivingStudy, crashes: list[Row]) -> None:
        """Name the first other predictor that avoids each of these `crashes` behind the same sensor.

        The study's own are tried, and then the baseline. For the baseline alone, one of our networks is.
        """
        honest = [name for name, each in study.predictors.items() if not getattr(each, "privileged", False)]
        others = [name for name in dict.fromkeys([*honest, BASELINE]) if name != self.cell.predictor]
        for row in crashes:
            row["avoided_by"] = ""
        for name in [each for each in others if not is_bound(each)] or [SECOND_OPINION]:
            if crashes := [row for row in crashes if not row["avoided_by"]]:
                other = replace(self, cell=self.cell._replace(predictor=name), blame=False)
                again = driven(study, [Trial(other, row["episode"]) for row in crashes])
                for row, rerun in zip(crashes, again, strict=True):
                    row["avoided_by"] = name if rerun.get("collision") == rerun.get("off_road") == 0 else ""


def draw(scenario: str, source: SceneSource, seed: int, number: int) -> Episode:
    seed = family_seed(seed, scenario) if isinstance(source, Family) else seed
    with guarded(f"The scenario {scenario}"):
        return Episode(scenario, source, seed, number, source.scene(seed, number))
