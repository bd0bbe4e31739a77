"""The standard suite. Any change that moves its results raises `VERSION`, and `make stored` runs it anew."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import numpy as np
import xxhash

from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.protocols import PROTOCOLS
from evaluation.inputs import Several
from evaluation.results.conditions import POOLED
from evaluation.runs.versions import versions_of
from evaluation.studies.common.seeds import family_seed
from evaluation.studies.common.study import NOT_STORED
from evaluation.studies.compare import FIRST_METHOD, METHOD, Compare, Sizes
from evaluation.studies.driving.description import Cell
from evaluation.studies.score.samples import SampleSet
from predictors.loading import BASELINE
from scenarios.families.family import Family
from scenarios.registry import EVERYDAY, HAZARDS, ROAD_TESTS
from simenv.loop.sources import ScenarioSpec, find_family
from simenv.planners import PlannerSpec
from simenv.risk.log import Thresholds
from simenv.risk.weights import make_weights
from simenv.sensors.presets import SensorSpec

NAME = "highway-safety"
VERSION = 2
FIRST_VERSION = 1
"""It has the same emergencies, with the first method of calibration, and no everyday driving."""
SEED = 250_000
QUICK_SHARE = 10

FAMILIES = (*HAZARDS, *ROAD_TESTS)
SENSORS = ("clean", "kitti-lidar", "mono-camera", "doppler-radar")
PLANNERS = ("sampling", "idm")
CONDITIONS = tuple(product(SENSORS, PLANNERS))
EPISODES = 50
"""Of each family of emergencies under each condition. All count the same."""
SEARCHES = {
    (1, False): {
        "sampling": Sizes(grid=1, round=8, twins=8, flank=3),
        "idm": Sizes(grid=1, round=3, twins=8, flank=2),
        "mono-camera sampling": Sizes(grid=3, round=40, twins=8, flank=12),
        "mono-camera idm": Sizes(grid=1, round=8, twins=8, flank=6),
    },
    (1, True): {
        "sampling": Sizes(grid=1, round=2, twins=1, flank=1),
        "idm": Sizes(grid=1, round=1, twins=1, flank=1),
        "mono-camera sampling": Sizes(grid=1, round=6, twins=1, flank=2),
    },
    (2, False): {
        "sampling": Sizes(grid=1, round=8, twins=8, flank=3),
        "idm": Sizes(grid=1, round=2, twins=8, flank=2),
        "mono-camera sampling": Sizes(grid=3, round=30, twins=8, flank=10),
        "mono-camera idm": Sizes(grid=2, round=10, twins=8, flank=6),
    },
    (2, True): {
        "sampling": Sizes(grid=1, round=2, twins=1, flank=1),
        "idm": Sizes(grid=1, round=1, twins=1, flank=1),
        "mono-camera sampling": Sizes(grid=1, round=6, twins=1, flank=3),
        "mono-camera idm": Sizes(grid=1, round=2, twins=1, flank=2),
    },
}
"""By version, and whether it is quick. The search spends its episodes where an error in the caution costs
most. `sampling` now and then misses a merge, which makes its pace uneven, and under `mono-camera` collisions
rise steeply as the caution falls.
"""

EVERYDAY_SENSORS = ("kitti-lidar", "doppler-radar")
EVERYDAY_PLANNER = "mpc"
EVERYDAY_EPISODES = 100
"""Of each family under each sensor."""
OPEN_LOOP_EPISODES = 40
"""Of each everyday family. Nobody drives on a forecast in them."""
OPEN_LOOP_SAMPLES = 2000

PROBED_SCENES = 3
SCREEN = "oracle"
"""A road test that it crashes in is not ranked."""
STORED = (
    *("kalman-rnn", "iaknn", "saknn", "grip", "vbpf", "kalman-attention"),
    *("gail-gru", "cs-lstm", BASELINE, "kalman-cv", "constant-velocity", SCREEN),
)
RETRAINED = ("kalman-rnn", "iaknn", "saknn", "grip", "vbpf", "kalman-attention", "cs-lstm")
"""Their stored results are those of the weights of release 0.2, and other weights are shipped now."""
STORED_IN = {FIRST_VERSION: tuple(each for each in STORED if each != "gail-gru"), VERSION: STORED}


@dataclass(frozen=True, eq=False, kw_only=True)
class Suite(Compare):
    """As a comparison it describes the emergencies. The everyday part has its own families and planner."""

    scenario: Several[ScenarioSpec] | None = FAMILIES
    sensor: Several[SensorSpec] | None = SENSORS
    planner: Several[PlannerSpec] = PLANNERS
    equal_caution: bool = True
    blame: bool = False
    quick: bool = False
    version: int = field(default=VERSION, metadata=NOT_STORED)

    command: ClassVar[str] = "benchmark"

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"suite": NAME, "suite_version": self.version}

    @property
    def parts(self) -> list[str]:
        return super().parts + ["everyday driving", "tracks in the open loop"] * bool(self.everyday_families)

    @property
    def counts_observations(self) -> bool:
        return False

    @property
    def size(self) -> int:
        """The emergencies of each family under each condition."""
        return self._share_of(EPISODES)

    @property
    def everyday_size(self) -> int:
        """The everyday episodes of each family under each sensor."""
        return self._share_of(EVERYDAY_EPISODES)

    @property
    def method(self) -> int:
        """That of the search for equal caution."""
        return FIRST_METHOD if self.version == FIRST_VERSION else METHOD

    @property
    def searches(self) -> list[Sizes]:
        """For each condition."""
        return self._searches(self.version)

    @cached_property
    def everyday_families(self) -> dict[str, Family]:
        return {name: find_family(name, {}) for name in EVERYDAY if self.version != FIRST_VERSION}

    @cached_property
    def sample_sets(self) -> dict[str, SampleSet]:
        made = [
            each
            for name, family in self.everyday_families.items()
            for each in generate(family, OPEN_LOOP_EPISODES, "test", family_seed(self.seed, name))
        ]
        samples = OPEN_LOOP_SAMPLES // (2 if self.quick else 1)
        return {POOLED: SampleSet.of(Corpus(made, generated=True), PROTOCOLS["deo"], "all", samples)}

    @property
    def emergency_digest(self) -> str:
        """Of all that the emergencies depend on. It is the first version's digest, and stays the same."""
        prints, versions = self.fingerprints(), versions_of(super().parts)
        parts = [
            FIRST_VERSION,
            self.seed,
            self.size,
            self._searches(FIRST_VERSION),
            versions,
            asdict(Thresholds()),
        ]
        return _digest(parts + [prints[name] for name in ("sensors", "scenarios", "planner")])

    @property
    def digest(self) -> str:
        """Of all that its results depend on, but for the predictor."""
        if self.version == FIRST_VERSION:
            return self.emergency_digest
        sizes = [self.searches, self.everyday_size, OPEN_LOOP_EPISODES, OPEN_LOOP_SAMPLES]
        everyday = [EVERYDAY_SENSORS, repr(self.everyday_families), repr(make_weights(self.cost_weights))]
        return _digest([self.version, self.emergency_digest, versions_of(self.parts), *sizes, *everyday])

    def drawn(self) -> dict[str, list[float]]:
        """For each family, sums over its first scenes, which any other random numbers would change."""
        found = {}
        for name, family in (self.given_sources | self.everyday_families).items():
            cars = np.concatenate([family.scene(self.seed, each).vehicles for each in range(PROBED_SCENES)])
            found[name] = [
                round(float(np.abs(cars[field]).sum()), 6) for field in ("x", "y", "speed", "length")
            ]
        return found

    def seed_of(self, cell: Cell) -> int:
        """Each condition has scenes of its own, so that no two episodes are alike."""
        everyday = cell.planner == EVERYDAY_PLANNER
        place = SENSORS.index(cell.sensor) if everyday else CONDITIONS.index((cell.sensor, cell.planner))
        return len(CONDITIONS) * self.seed + place

    def _share_of(self, episodes: int) -> int:
        return episodes // (QUICK_SHARE if self.quick else 1)

    def _searches(self, version: int) -> list[Sizes]:
        sizes = SEARCHES[version, self.quick]
        return [sizes.get(f"{sensor} {planner}", sizes[planner]) for sensor, planner in CONDITIONS]


def _digest(parts: list) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(parts).encode())
