"""The settings of `compare`."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.protocols import PROTOCOLS
from evaluation.inputs import Numbers, as_numbers
from evaluation.results.conditions import POOLED
from evaluation.studies.common.seeds import family_seed
from evaluation.studies.common.study import NOT_STORED, KeptStudy, Predictors
from evaluation.studies.driving.description import MOST_EPISODES, DrivingStudy, or_default
from evaluation.studies.score.samples import SampleSet
from scenarios.checks import require_count, require_number
from scenarios.families.family import Family
from scenarios.families.hazard import Hazard
from scenarios.road_tests.grid import GridTest
from scenarios.scene import SceneSource
from simenv.planners import keeps_its_lane, minimises_the_cost

MEASURED = "measured"
REAL_ONLY = {"lookalikes": 0}
BUDGETS = (0.1, 2.0)
OPEN_LOOP_PROTOCOL, OPEN_LOOP_SAMPLES, OPEN_LOOP_EPISODES = PROTOCOLS["deo"], 256, 12


@dataclass(frozen=True, eq=False)
class Compare(DrivingStudy, KeptStudy):
    """The settings of `compare`.

    Args:
        risk_weight: Scales the dangers of the planner `sampling` against its comfort.
        equal_caution: Give each predictor the caution at which its progress without a hazard meets `budget`.
        budget: That progress, as a share of the reference driver's.
        delay: Seconds until an action takes effect, or "measured" for the time of each predictor's forecast.
        episodes: For each combination of the lists. A larger number extends a finished run.
        cells: Drive each cell of a road test's grid once, in place of `episodes` random ones.
        blame: Drive each crash again, to find whether sensing or prediction caused it.
    """

    predictor: Predictors = ("oracle", "imm", "kalman-cv", "constant-velocity")
    _: KW_ONLY
    risk_weight: Numbers | None = None
    equal_caution: bool = False
    budget: float = 1.0
    delay: float | str = 0.0
    episodes: int = field(default=50, metadata=NOT_STORED)
    cells: bool = field(default=False, metadata=NOT_STORED)
    blame: bool = True

    command: ClassVar[str] = "compare"
    checks_predictors: ClassVar[bool] = True
    usual_scenario: ClassVar[str] = "hazards"
    screens: ClassVar[bool] = True
    """Whether road tests are also driven by the oracle and the careful driver."""

    def check(self) -> None:
        if not isinstance(self.equal_caution, bool):
            raise ValueError(f"equal_caution must be true or false, not {self.equal_caution!r}.")
        require_number("budget", self.budget, *BUDGETS)
        if self.equal_caution and self.caution is not None:
            raise ValueError("equal_caution finds the caution itself. Give one or the other.")
        if self.equal_caution and self.given_parameters.get("lookalikes"):
            raise ValueError(
                "equal_caution drives episodes with and without a hazard apart, so it takes no lookalikes."
            )
        if self.budget != Compare.budget and not self.equal_caution:
            raise ValueError("A budget applies only with equal_caution.")
        require_count("episodes", self.episodes, 1, MOST_EPISODES)
        super().check()

    def settings(self) -> dict[str, Any]:
        return super().settings() | {
            "risk_weight": or_default(self.risk_weights),
            "caution": or_default(self.cautions),
            "budget": float(self.budget),
            "delay": MEASURED if self.delay == MEASURED else self.delay_s,
        }

    @property
    def parts(self) -> list[str]:
        changes_lane = self.ranked_by_cost and not all(map(keeps_its_lane, self.planners.values()))
        own = {"search for equal caution": self.equal_caution, "cost of lane changes": changes_lane}
        return [*self.driving_parts, *(name for name, applies in own.items() if applies)]

    @property
    def ranked_by_cost(self) -> bool:
        """Whether the main result is the driving cost, and not how often the car crashes."""
        only_mpc = all(map(minimises_the_cost, self.planners.values()))
        return not self.equal_caution and (all(self.everyday) or only_mpc)

    @property
    def given_parameters(self) -> dict[str, Any]:
        return super().given_parameters | ({"cells": True} if self.cells else {})

    @property
    def delay_s(self) -> float:
        return 0.0 if self.delay == MEASURED else as_numbers('delay (seconds, or "measured")', self.delay)[0]

    @property
    def risk_weights(self) -> list[float]:
        return as_numbers("risk_weight", self.risk_weight)

    @property
    def sets_caution(self) -> bool:
        return self.equal_caution or super().sets_caution

    @property
    def shares(self) -> dict[str, dict[str, Any]]:
        return self.given_shares | {
            label: self.given_shares[label] | REAL_ONLY for label in self._real_hazards
        }

    @property
    def sources(self) -> dict[str, SceneSource]:
        return self.given_sources | self._real_hazards

    @property
    def grids(self) -> dict[str, GridTest]:
        """The scenarios that are driven cell by cell."""
        return {
            label: each for label, each in self.sources.items() if isinstance(each, GridTest) and each.cells
        }

    @property
    def split(self) -> str:
        return self.given_parameters.get("split", "all")

    @cached_property
    def sample_sets(self) -> dict[str, SampleSet]:
        """The report sets driving beside the error on traffic that no predictor has influenced."""
        made = [
            each
            for label, family in self.sources.items()
            if isinstance(family, Family)
            for each in generate(family, OPEN_LOOP_EPISODES, "test", family_seed(self.seed, label))
        ]
        corpus = Corpus(self.dataset.recordings) if self.dataset else Corpus(made, generated=True)
        return {POOLED: SampleSet.of(corpus, OPEN_LOOP_PROTOCOL, self.split, OPEN_LOOP_SAMPLES)}

    @cached_property
    def _real_hazards(self) -> dict[str, SceneSource]:
        """At equal caution a hazard is driven apart from its no-hazard episodes."""
        hazards = {label: each for label, each in self.given_sources.items() if isinstance(each, Hazard)}
        return {
            label: each.with_parameters(REAL_ONLY) for label, each in hazards.items() if self.equal_caution
        }
