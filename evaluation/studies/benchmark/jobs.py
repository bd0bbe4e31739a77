"""The suite's two kinds of drive."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, cast

from evaluation.results.conditions import POOLED
from evaluation.runs.folder import key_of
from evaluation.studies.benchmark.suite import EVERYDAY_PLANNER, FAMILIES, Suite
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.drive import draw
from evaluation.studies.driving.playing import Episode
from evaluation.studies.driving.pooled import PooledDrive
from predictors.adapters.filtered import Filtered
from predictors.contract import Predictor
from predictors.controls import Alone, Horizon, Likeliest
from simenv.loop.simulation import Simulation
from simenv.planners import make_planner
from simenv.spaces.actions import Planner

CHANGES: dict[str, Callable[[Predictor], Predictor]] = {
    "front_end=adaptive": lambda predictor: Filtered(predictor, "filtered"),
    "horizon=1": lambda predictor: Horizon(predictor, 1.0),
    "alone": Alone,
    "likeliest": Likeliest,
}
"""What `explain` does to a predictor, by the option that does the same after its name."""


@dataclass(frozen=True)
class Hazards(PooledDrive):
    """The emergencies of one condition, at the caution that was found for it."""

    scores_forecasts: ClassVar[bool] = True

    @classmethod
    def of(cls, entry: dict[str, Any], size: int) -> "Hazards":
        """From an `entry` of the calibration, with `size` episodes of each family."""
        cell, caution = Cell.of(entry["cell"]), entry["caution"]
        return cls(cell, key_of("hazards", *cell, caution), size * len(FAMILIES), calibrated_caution=caution)

    @property
    def explains(self) -> bool:
        return True


@dataclass(frozen=True)
class EverydayDrive(PooledDrive):
    """The everyday episodes under one sensor."""

    change: str | None = None

    @classmethod
    def of(cls, suite: Suite, label: str, sensor: str, change: str | None = None) -> "EverydayDrive":
        """In `suite`, with the predictor of this `label` behind `sensor`, after one `change` of `CHANGES`."""
        cell, count = Cell(label, POOLED, sensor, 1.0, EVERYDAY_PLANNER), len(suite.everyday_families)
        return cls(cell, key_of("everyday", *cell, change), suite.everyday_size * count, change=change)

    def entry(self) -> dict[str, Any]:
        """For the manifest."""
        names = {"predictor": self.cell.predictor, "sensor": self.cell.sensor, "change": self.change}
        return names | {"key": self.key, "episodes": self.count}

    def company(self, study: DrivingStudy) -> Hashable:
        return self.key

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        families = list(cast(Suite, study).everyday_families.items())
        number, turn = divmod(number, len(families))
        return draw(*families[turn], study.seed_of(self.cell), number)

    def predictor(self, study: DrivingStudy) -> Predictor:
        own = super().predictor(study)
        return CHANGES[self.change](own) if self.change else own

    def planner(self, study: DrivingStudy, simulation: Simulation) -> Planner:
        return make_planner(EVERYDAY_PLANNER, simulation)
