"""The suite's two kinds of drive."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, cast

from evaluation.results.conditions import POOLED
from evaluation.results.parts import EVERYDAY_PART, CostPart
from evaluation.runs.folder import key_of
from evaluation.studies.benchmark.suite import FAMILIES, Suite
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

DRIVES = "everyday"
"""The manifest's entry for the drives of all parts but the emergencies."""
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
class CostDrive(PooledDrive):
    """The episodes of one part that is ranked by cost, under one sensor."""

    part: str = EVERYDAY_PART.name
    change: str | None = None

    scores_forecasts: ClassVar[bool] = True

    @classmethod
    def of(
        cls, suite: Suite, part: CostPart, label: str, sensor: str, change: str | None = None
    ) -> "CostDrive":
        """In a `part` of `suite`, with the predictor of this `label` behind `sensor`, after a `change`."""
        cell, count = Cell(label, POOLED, sensor, 1.0, part.planner), suite.size_of(part) * len(part.families)
        return cls(cell, key_of(part.name, *cell, change), count, part=part.name, change=change)

    def entry(self) -> dict[str, Any]:
        """For the manifest."""
        names = {"predictor": self.cell.predictor, "sensor": self.cell.sensor, "change": self.change}
        return names | {"part": self.part, "key": self.key, "episodes": self.count}

    def company(self, study: DrivingStudy) -> Hashable:
        return self.key

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        sources = list(cast(Suite, study).part_sources[self.part].items())
        number, turn = divmod(number, len(sources))
        return draw(*sources[turn], study.seed_of(self.cell), number)

    def predictor(self, study: DrivingStudy) -> Predictor:
        own = super().predictor(study)
        return CHANGES[self.change](own) if self.change else own

    def planner(self, study: DrivingStudy, simulation: Simulation) -> Planner:
        return make_planner(self.cell.planner, simulation)


def entries_of(manifest: Mapping[str, Any], part: str, label: str | None = None) -> list[dict[str, Any]]:
    """The drives of a `part` in the `manifest` of a run or a record, of one `label` or of all."""
    return [
        each
        for each in manifest.get(DRIVES, ())
        if each.get("part", EVERYDAY_PART.name) == part and label in (None, each["predictor"])
    ]
