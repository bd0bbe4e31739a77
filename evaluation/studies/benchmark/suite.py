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
from evaluation.inputs import Several, as_list
from evaluation.results.conditions import POOLED
from evaluation.results.parts import A39_CONTENT, A39_PART, COST_PARTS, EVERYDAY_PART, PARTS_IN, CostPart
from evaluation.runs.versions import OBSERVATIONS, versions_of
from evaluation.studies.common.seeds import family_seed
from evaluation.studies.common.study import NOT_STORED
from evaluation.studies.common.vetting import stateless_among
from evaluation.studies.compare import FIRST_METHOD, METHOD, Compare, Sizes
from evaluation.studies.driving.description import Cell
from evaluation.studies.score.samples import SampleSet
from predictors.loading import BASELINE
from scenarios.checks import require_choice, spelled
from scenarios.recordings import load
from scenarios.recordings.downloads import download_named
from scenarios.recordings.recording import Dataset
from scenarios.registry import HAZARDS, ROAD_TESTS
from scenarios.scene import SceneSource
from simenv.loop.sources import ScenarioSpec, find_family, make_source
from simenv.planners import PlannerSpec
from simenv.risk.log import Thresholds
from simenv.risk.weights import make_weights
from simenv.sensors.presets import SensorSpec

NAME = "highway-safety"
VERSION = 3
FIRST_VERSION = 1
"""It has the same emergencies, with the first method of calibration, and no other part."""
SECOND_VERSION = 2
"""It adds everyday driving. Its stored results are those of the weights of release 0.2."""
SEED = 250_000
QUICK_SHARE = 10

FAMILIES = (*HAZARDS, *ROAD_TESTS)
SENSORS = ("clean", "kitti-lidar", "mono-camera", "doppler-radar")
PLANNERS = ("sampling", "idm")
CONDITIONS = tuple(product(SENSORS, PLANNERS))
QUICK_CONDITIONS = (("mono-camera", "sampling"), ("doppler-radar", "sampling"))
"""Since version 3, the quick suite drives only these: the sensor with the most noise, and a good one."""
QUICK_EPISODES = 10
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
SEARCHES |= {(VERSION, quick): SEARCHES[SECOND_VERSION, quick] for quick in (False, True)}
"""By version, and whether it is quick. The search spends its episodes where an error in the caution costs
most. `sampling` now and then misses a merge, which makes its pace uneven, and under `mono-camera` collisions
rise steeply as the caution falls.
"""

OPEN_LOOP_EPISODES = 40
"""Of each everyday family. Nobody drives on a forecast in them."""
OPEN_LOOP_SAMPLES = 2000
A39_SAMPLES = 5000
STEADY = "constant-velocity"
"""The error on the A39 is given as a share of its own."""

PROBED_SCENES = 3
SCREEN = "oracle"
"""A road test that it crashes in is not ranked."""
STORED = (
    *("kalman-rnn", "iaknn", "saknn", "grip", "vbpf", "kalman-attention"),
    *("gail-gru", "cs-lstm", "car-following", BASELINE, "kalman-cv", STEADY, SCREEN),
)
RETRAINED = ("kalman-rnn", "iaknn", "saknn", "grip", "vbpf", "kalman-attention", "cs-lstm")
"""Their stored results in version 2 are those of other weights than are shipped now."""
STORED_IN = {
    FIRST_VERSION: tuple(each for each in STORED if each not in ("gail-gru", "car-following")),
    SECOND_VERSION: tuple(each for each in STORED if each != "car-following"),
    VERSION: STORED,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Suite(Compare):
    """As a comparison it describes the emergencies. The other parts have their own families and planners."""

    scenario: Several[ScenarioSpec] | None = FAMILIES
    sensor: Several[SensorSpec] | None = SENSORS
    planner: Several[PlannerSpec] = PLANNERS
    equal_caution: bool = True
    blame: bool = False
    quick: bool = False
    version: int = field(default=VERSION, metadata=NOT_STORED)
    part: Several[str] = field(default=(), metadata=NOT_STORED)

    command: ClassVar[str] = "benchmark"

    def check(self) -> None:
        for name in as_list(self.part):
            require_choice(
                f"part of {NAME} {self.version}", spelled(name, PARTS_IN[VERSION]), PARTS_IN[self.version]
            )
        super().check()

    def load(self) -> None:
        super().load()
        if not self.chosen and self.seed != SEED:
            raise ValueError("On another seed no stored result applies. Run `simenv download a39` first.")
        _ = self.a39, self.stateless

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"suite": NAME, "suite_version": self.version}

    @property
    def parts(self) -> list[str]:
        second = ["everyday driving", "tracks in the open loop"] * (self.version >= SECOND_VERSION)
        return [
            *super().parts,
            *second,
            *["cost of lane changes", "replays"] * (self.version > SECOND_VERSION),
        ]

    @property
    def counts_observations(self) -> bool:
        return self.version > SECOND_VERSION

    @property
    def asked_for(self) -> list[str]:
        """The parts of the suite that are wanted."""
        wanted = [spelled(each, PARTS_IN[VERSION]) for each in as_list(self.part)]
        return [each for each in PARTS_IN[self.version] if each in wanted or not wanted]

    @property
    def chosen(self) -> list[str]:
        """Those of them that can be driven here."""
        return [each for each in self.asked_for if each != A39_PART.name or self.a39]

    @cached_property
    def a39(self) -> Dataset | None:
        """None unless it is wanted and has been downloaded."""
        if A39_PART.name not in self.asked_for or not download_named(A39_PART.name):
            return None
        try:
            found = load(A39_PART.name, recordings=["north"])
        except FileNotFoundError:
            return None
        return found if found.fingerprint.startswith(A39_CONTENT) else None

    @cached_property
    def stateless(self) -> set[str]:
        """Earlier versions give a user's predictor every slot of every scene, as their stored runs did."""
        return stateless_among(self.predictors) if self.version > SECOND_VERSION else set()

    @property
    def conditions(self) -> dict[tuple[str, str], Sizes]:
        """The sensors and planners of the emergencies, with the size of the search for caution under each."""
        sizes = dict(zip(CONDITIONS, self._searches(self.version), strict=True))
        return {each: sizes[each] for each in QUICK_CONDITIONS} if self._is_aimed else sizes

    @property
    def size(self) -> int:
        """The emergencies of each family under each condition."""
        return QUICK_EPISODES if self._is_aimed else self._share_of(EPISODES)

    def size_of(self, part: CostPart) -> int:
        """The episodes of each family of that `part` under each sensor."""
        return part.quick_episodes if self._is_aimed else self._share_of(part.episodes)

    @property
    def open_loop_samples(self) -> int:
        """Of everyday traffic, under each sensor."""
        return OPEN_LOOP_SAMPLES // (2 if self.quick else 1)

    @property
    def method(self) -> int:
        """That of the search for equal caution."""
        return FIRST_METHOD if self.version == FIRST_VERSION else METHOD

    @cached_property
    def part_sources(self) -> dict[str, dict[str, SceneSource]]:
        """The scenarios of each part of this version that is ranked by cost, and can be driven."""
        found: dict[str, dict[str, SceneSource]] = {
            part.name: {name: find_family(name, part.parameters) for name in part.families}
            for part in self._generated_parts
        }
        if self.a39:
            found[A39_PART.name] = {
                name: make_source(name, self.a39, A39_PART.parameters) for name in A39_PART.families
            }
        return found

    @cached_property
    def sample_sets(self) -> dict[str, SampleSet]:
        found = {}
        if EVERYDAY_PART.name in self.chosen:
            made = [
                each
                for name in EVERYDAY_PART.families
                for each in generate(
                    find_family(name), OPEN_LOOP_EPISODES, "test", family_seed(self.seed, name)
                )
            ]
            found[POOLED] = SampleSet.of(
                Corpus(made, generated=True), PROTOCOLS["deo"], "all", self.open_loop_samples
            )
        if self.a39:
            found[A39_PART.name] = SampleSet.of(
                Corpus(self.a39.recordings), PROTOCOLS["deo"], "test", A39_SAMPLES
            )
        return found

    @property
    def emergency_digest(self) -> str:
        """Of all that the emergencies depend on. It is the first version's digest, and stays the same."""
        prints, versions = self.fingerprints(), versions_of(super().parts)
        parts = [
            FIRST_VERSION,
            self.seed,
            self._share_of(EPISODES),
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
        first, *later = self._generated_parts
        sizes = [list(self.conditions.values()), self.size_of(first), OPEN_LOOP_EPISODES, OPEN_LOOP_SAMPLES]
        everyday = [first.sensors, repr(self.part_sources[first.name]), repr(make_weights(self.cost_weights))]
        found = [self.version, self.emergency_digest, versions_of(self.parts), *sizes, *everyday]
        if self.version > SECOND_VERSION:
            found += [self.size, list(self.conditions), A39_SAMPLES, A39_CONTENT, versions_of([OBSERVATIONS])]
            found += [(each.sensors, each.planner, self.size_of(each)) for each in (*later, A39_PART)]
            found += [repr(self.part_sources[each.name]) for each in later]
        return _digest(found)

    def drawn(self) -> dict[str, list[float]]:
        """For each family, sums over its first scenes, which any other random numbers would change."""
        found, families = {}, dict(self.given_sources)
        for part in self._generated_parts:
            prefix = f"{part.name}/" * bool(part.parameters)
            families |= {prefix + name: each for name, each in self.part_sources[part.name].items()}
        for name, family in families.items():
            cars = np.concatenate([family.scene(self.seed, each).vehicles for each in range(PROBED_SCENES)])
            found[name] = [
                round(float(np.abs(cars[field]).sum()), 6) for field in ("x", "y", "speed", "length")
            ]
        return found

    def seed_of(self, cell: Cell) -> int:
        return suite_seed(self.seed, cell.sensor, cell.planner)

    @property
    def _generated_parts(self) -> list[CostPart]:
        return [
            each for each in COST_PARTS.values() if each.name in PARTS_IN[self.version] and each != A39_PART
        ]

    @property
    def _is_aimed(self) -> bool:
        """Whether it is a quick suite that spends its episodes where predictors differ, and not evenly."""
        return self.quick and self.version > SECOND_VERSION

    def _share_of(self, episodes: int) -> int:
        return episodes // (QUICK_SHARE if self.quick else 1)

    def _searches(self, version: int) -> list[Sizes]:
        sizes = SEARCHES[version, self.quick]
        return [sizes.get(f"{sensor} {planner}", sizes[planner]) for sensor, planner in CONDITIONS]


def suite_seed(seed: int, sensor: str, planner: str) -> int:
    """Under one `seed`, each `sensor`, and each `planner` of the emergencies, has its own scenes."""
    place = CONDITIONS.index((sensor, planner)) if planner in PLANNERS else SENSORS.index(sensor)
    return len(CONDITIONS) * seed + place


def _digest(parts: list) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(parts).encode())
