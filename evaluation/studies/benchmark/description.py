"""The settings of `benchmark`."""

import logging
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from evaluation.inputs import PathLike, Several, as_list
from evaluation.results.parts import EVERYDAY_PART
from evaluation.runs.folder import MANIFEST, RunFolder
from evaluation.studies.benchmark.planners import Trial, trials
from evaluation.studies.benchmark.records import Record, stored_records
from evaluation.studies.benchmark.suite import (
    CONDITIONS,
    FIRST_VERSION,
    QUICK_SHARE,
    SCREEN,
    SEED,
    VERSION,
    Suite,
)
from evaluation.studies.common.study import MOST_SEED, Predictors, labelled_specs
from evaluation.studies.compare import Compare
from evaluation.studies.score.description import Score
from predictors.loading import BASELINE
from scenarios.checks import require_count
from scenarios.recordings.following import FOLLOWING
from scenarios.recordings.reading import Columns
from simenv.loop.sources import DataSpec
from simenv.planners import PlannerSpec

OPEN_LOOP = "open-loop"
REPLAY = "replay"
"""With `FOLLOWING`, these are the runs on a user's recordings, inside the benchmark's own folder."""
BESIDE = (BASELINE, "constant-velocity")
SAMPLES = 10_000
TAKEOVERS = 200
FOLLOWING_EPISODES = 100
TEST_SPLIT = {"split": "test"}


@dataclass(frozen=True, eq=False)
class Benchmark:
    """The settings of `benchmark`, whose docstring explains them."""

    predictor: Predictors = ()
    _: KW_ONLY
    planner: Several[PlannerSpec] = ()
    quick: bool = False
    explain: bool = False
    suite_version: int | None = None
    part: Several[str] = ()
    seed: int = SEED
    data: DataSpec | None = None
    recordings: Several[str] = ()
    units: str | None = None
    columns: Columns | None = None
    rate: float | None = None
    device: str = "auto"
    batch: int = 100
    workers: int = 1
    ray_address: str | None = None
    out: PathLike | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for name in ("quick", "explain"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        require_count("suite_version", self.version, FIRST_VERSION, VERSION)
        if self.explain and self.version == FIRST_VERSION:
            raise ValueError("explain drives the everyday part, which version 1 of the suite does not have.")
        require_count("seed", self.seed, 0, MOST_SEED // len(CONDITIONS) - 1)
        if self.data is None and (as_list(self.recordings) or self.units or self.columns or self.rate):
            raise ValueError("recordings, units, columns and rate apply only with data.")
        if self.explain and EVERYDAY_PART.name not in self.suite.chosen:
            raise ValueError("explain drives the everyday part, so name that among the parts.")
        if not as_list(self.planner):
            _ = self.stored, self.open_loop, self.replay, self.following
        elif self.explain or self.data is not None or len(self._specs) > 1:
            raise ValueError(
                "With a planner, the benchmark takes one predictor, and neither explain nor data."
            )

    @cached_property
    def version(self) -> int:
        """Unless one is asked for, a folder carries on in the version that it was begun with."""
        if self.suite_version is not None:
            return self.suite_version
        folder = Path(self.out or "").expanduser()
        begun = self.out is not None and (folder / MANIFEST).is_file()
        return RunFolder.open(folder).manifest["settings"].get("suite_version", VERSION) if begun else VERSION

    @cached_property
    def suite(self) -> Suite:
        specs = self._specs
        if specs.get(SCREEN, SCREEN) != SCREEN:
            raise ValueError(f"{SCREEN!r} is the name of the bound. Call the predictor something else.")
        return Suite(
            specs if self.seed == SEED else specs | {SCREEN: SCREEN},
            quick=self.quick,
            version=self.version,
            part=self.part,
            seed=self.seed,
            out=self.out,
            batch=self.batch,
            **self._running,
        )

    @cached_property
    def stored(self) -> dict[str, Record]:
        """None applies on other seeds, and a predictor that is run takes the place of its namesake."""
        suite = self.suite
        records = stored_records(suite) if self.seed == SEED else {}
        return {label: each for label, each in records.items() if label not in suite.predictors}

    @cached_property
    def open_loop(self) -> Score | None:
        return (
            None
            if self.data is None
            else Score(samples=self._share_of(SAMPLES), **self._on_data(OPEN_LOOP, BESIDE))
        )

    @cached_property
    def replay(self) -> Compare | None:
        if self.data is None:
            return None
        options = self._on_data(REPLAY, BESIDE)
        return Compare(
            episodes=self._share_of(TAKEOVERS), parameters=TEST_SPLIT, equal_caution=True, **options
        )

    @cached_property
    def following(self) -> Compare | None:
        """None too if no test vehicle of the recording follows a leader for long enough."""
        if self.data is None or self.version == FIRST_VERSION:
            return None
        test: dict[str, Any] = {
            "scenario": FOLLOWING,
            "sensor": EVERYDAY_PART.sensors,
            "planner": EVERYDAY_PART.planner,
            "blame": False,
        }
        options = self._on_data(FOLLOWING, (BASELINE, SCREEN)) | test
        try:
            return Compare(episodes=self._share_of(FOLLOWING_EPISODES), parameters=TEST_SPLIT, **options)
        except ValueError as error:
            logging.getLogger("simenv").warning("Car following is left out. %s", error)
            return None

    @cached_property
    def trials(self) -> dict[str, Trial]:
        """With a planner: for each part, its comparison with the shipped ones."""
        predictor = {label: self.suite.predictors[label] for label in self._specs}
        return trials(self.suite, predictor, as_list(self.planner), self.out, self._running)

    @property
    def _specs(self) -> dict[str, Any]:
        """A planner is tested on the baseline, unless a predictor is named."""
        return labelled_specs(
            self.predictor if self.predictor != () or not as_list(self.planner) else BASELINE
        )

    def _share_of(self, count: int) -> int:
        return count // (QUICK_SHARE if self.quick else 1)

    @property
    def _running(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("device", "workers", "ray_address", "progress")}

    def _on_data(self, folder: str, beside: tuple[str, ...]) -> dict[str, Any]:
        own = self.suite.predictors
        return {
            "predictor": own | {name: name for name in beside if name not in own},
            "out": self.out and Path(self.out) / folder,
            **{name: getattr(self, name) for name in ("data", "recordings", "units", "columns", "rate")},
            **self._running,
        }
