"""What a study that drives adds to its description."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from evaluation.inputs import Numbers, Several, as_list, as_numbers, labelled
from evaluation.runs.versions import DRIVING
from evaluation.studies.common.study import Study
from predictors.loading import label_of
from scenarios.checks import spelled
from scenarios.everyday.everyday import Everyday
from scenarios.families.hazard import Hazard
from scenarios.recordings.following import Following
from scenarios.registry import FAMILIES, HAZARDS
from scenarios.scene import SceneSource
from simenv.loop.simulation import LoopSettings, Simulation
from simenv.loop.sources import make_source, share_parameters
from simenv.perception.forecasting import Forecaster
from simenv.planners import (
    PlannerKind,
    PlannerSpec,
    make_planner,
    minimises_the_cost,
    planner_class,
    planner_fingerprint,
    planner_names,
    takes_caution,
)
from simenv.planners.reference_drivers.planner import ReferenceDriver, require_scripts
from simenv.risk.weights import CostWeights, make_weights, weights_name
from simenv.sensors.sensor import Sensor

MOST_EPISODES = 1_000_000
"""Of a cell."""


class Cell(NamedTuple):
    """One combination of a study's lists, by their labels."""

    predictor: str
    scenario: str
    sensor: str
    noise_scale: float
    planner: str
    risk_weight: float | None = None
    caution: float | None = None

    @classmethod
    def of(cls, row: dict[str, Any]) -> "Cell":
        return cls(*(row[name] for name in cls._fields))

    @property
    def planner_settings(self) -> dict[str, float]:
        given = {"risk_weight": self.risk_weight, "caution": self.caution}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class DrivingStudy(Study):
    """A study that drives.

    Args:
        planner: Names of planners, or your own as `make_planner` takes them, such as a `simenv.Policy`.
        caution: From 0 to 4. The planner's margins grow with it.
        engine: "fast" or "highway-env".
        traffic: In a recording, "reactive" drivers yield to the ego and "replay" ones do not.
        actuator_lag: The time constant of the ego's acceleration, in seconds. By default the scenario's.
        cost_weights: Of the driving cost: standard, hurried, careful or a `CostWeights`.
    """

    planner: Several[PlannerSpec] = "sampling"
    caution: Numbers | None = None
    engine: str = "fast"
    traffic: str = "reactive"
    actuator_lag: float | None = None
    cost_weights: str | CostWeights = "standard"

    @cached_property
    def loop(self) -> LoopSettings:
        """Each cell sets its own sensor and noise scale."""
        return LoopSettings(
            engine=self.engine,
            traffic=self.traffic,
            delay_s=self.delay_s,
            actuator_lag_s=self.actuator_lag,
            cost_weights=self.cost_weights,
        )

    def load(self) -> None:
        super().load()
        for label, kind in self.planners.items() if self.sets_caution else ():
            if not takes_caution(kind):
                raise ValueError(
                    f"The planner {label} takes no `caution` argument, so its caution cannot be set."
                )
        self._try_cells()

    def settings(self) -> dict[str, Any]:
        planners = list(self.planners)
        return super().settings() | {
            "planner": planners if planners[1:] else planners[0],
            "delay": self.delay_s,
            "cost_weights": weights_name(make_weights(self.cost_weights)),
        }

    def fingerprints(self) -> dict[str, Any]:
        return super().fingerprints() | {
            "scenarios": {
                label: repr(each) for label, each in self.given_sources.items() if not self.dataset
            },
            "planner": ",".join(map(planner_fingerprint, self.planners.values())),
        }

    @property
    def delay_s(self) -> float:
        return 0.0

    @property
    def everyday(self) -> list[bool]:
        """For each scenario, whether it is one of everyday driving."""
        return [isinstance(each, Everyday | Following) for each in self.given_sources.values()]

    @property
    def driving_parts(self) -> list[str]:
        """The parts of ours that the drives depend on, as runs/versions.py names them."""
        everyday = (
            any(self.everyday)
            or any(map(minimises_the_cost, self.planners.values()))
            or bool(self.actuator_lag)
        )
        return [*DRIVING, *["everyday driving"] * everyday, *["replays"] * bool(self.dataset)]

    @property
    def risk_weights(self) -> list[float]:
        return []

    @property
    def cautions(self) -> list[float]:
        return as_numbers("caution", self.caution)

    @property
    def sets_caution(self) -> bool:
        return bool(self.cautions)

    @cached_property
    def planners(self) -> dict[str, PlannerKind]:
        named = [spelled(each, planner_names()) for each in as_list(self.planner)]
        return labelled("planner", [(label_of(each), planner_class(each)) for each in named])

    @cached_property
    def crossed(self) -> list[Cell]:
        labels = (self.predictors, self.scenarios, self.sensors, self.noise_scales, self.planners)
        return [
            Cell(*each) for each in product(*labels, or_default(self.risk_weights), or_default(self.cautions))
        ]

    @cached_property
    def given_shares(self) -> dict[str, dict[str, Any]]:
        """The parameters that were set, for each scenario."""
        given = self.given_parameters
        return (
            dict.fromkeys(self.scenarios, given) if self.dataset else share_parameters(self.scenarios, given)
        )

    @cached_property
    def given_sources(self) -> dict[str, SceneSource]:
        shares = self.given_shares
        return {
            label: make_source(each, self.dataset, shares[label]) for label, each in self.scenarios.items()
        }

    @property
    def shares(self) -> dict[str, dict[str, Any]]:
        """As they are driven, like `sources`."""
        return self.given_shares

    @property
    def sources(self) -> dict[str, SceneSource]:
        return self.given_sources

    @cached_property
    def twins(self) -> dict[str, SceneSource]:
        """The calm families that caution is calibrated on. A scenario without any borrows the hazards'."""
        own = {label: each for label, each in self.given_sources.items() if isinstance(each, Hazard)}
        lent = {name: each for name in HAZARDS if isinstance(each := FAMILIES[name], Hazard)}
        return {
            label: each.twins()
            for label, each in (own if len(own) == len(self.sources) else lent | own).items()
        }

    @property
    def stateless(self) -> set[str]:
        """The user's predictors that are known to keep no state, and so are given no padding."""
        return set()

    def seed_of(self, cell: Cell) -> int:
        return self.seed

    def sensor_called(self, name: str) -> Sensor:
        return self.sensors[name]

    def require_one_planner(self, command: str) -> None:
        if len(self.planners) > 1:
            raise ValueError(f"{command} takes one planner, not {', '.join(self.planners)}.")

    def _try_cells(self) -> None:
        """Whatever would refuse a cell does so now, before a folder is made."""
        for predictor in self.predictors.values():
            Forecaster(predictor, "cpu").require_loop_timing()
        trial = Simulation(next(iter(self.sources.values())), Forecaster("blind", "cpu"), self.loop, 1)
        for cell in {(each.planner, each.risk_weight, each.caution): each for each in self.crossed}.values():
            make_planner(self.planners[cell.planner], trial, **cell.planner_settings)
        if any(
            isinstance(kind, type) and issubclass(kind, ReferenceDriver) for kind in self.planners.values()
        ):
            require_scripts(all(source.scene(0, 0).scripts for source in self.sources.values()))


def or_default(values: list[float]) -> list[float | None]:
    """None stands for the planner's own."""
    return [*values] or [None]
