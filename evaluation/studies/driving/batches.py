"""Drives episodes in batches, and measures each. Those of one batch may differ in traffic and planner."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from evaluation.studies.driving.description import DrivingStudy
from evaluation.studies.driving.explaining import explanations
from evaluation.studies.driving.playing import Episode, attempt
from evaluation.studies.driving.rows import Row, labels_of
from scenarios.scene import actuator_lag_of
from simenv.loop.memory import fitting_batch
from simenv.loop.simulation import Simulation
from simenv.risk import measure
from simenv.spaces.actions import Planner
from simenv.spaces.observation import Arrays

LEAST_SORTED, LONG = 40, 1.5
"""From this size on it pays to drive apart the sparse scenes, and those this much longer than the median."""


class Driver(Protocol):
    @property
    def calibrated_caution(self) -> float | None: ...
    @property
    def scores_forecasts(self) -> bool: ...
    @property
    def explains(self) -> bool: ...
    def episode(self, study: DrivingStudy, number: int) -> Episode: ...
    def planner(self, study: DrivingStudy, simulation: Simulation) -> Planner: ...
    def simulation(
        self, study: DrivingStudy, episode: Episode, batch: int, clean: bool = False, oracle: bool = False
    ) -> Simulation: ...


class Trial(NamedTuple):
    driver: Driver
    number: int


@dataclass(frozen=True)
class Team:
    """Planners without state, each for a stretch of the batch."""

    members: list[tuple[slice, Planner]]

    def __call__(self, observation: Arrays) -> np.ndarray:
        return np.concatenate(
            [each({name: part[own] for name, part in observation.items()}) for own, each in self.members]
        )


def driven(study: DrivingStudy, trials: Sequence[Trial], **swaps: bool) -> list[Row]:
    """A batch is halved until it fits in memory, or a failure stands alone."""
    first = trials[0].driver.episode(study, trials[0].number)
    if len(trials) > fitting_batch(first.scene, study.loop.tracks):
        return _in_halves(study, trials, swaps)
    episodes = [first, *(driver.episode(study, number) for driver, number in trials[1:])]
    rows: dict[int, Row] = {}
    for places in _alike(episodes, study.loop.tracks):
        own, drawn = [trials[each] for each in places], [episodes[each] for each in places]
        found = _batch(study, [each.driver for each in own], drawn, swaps) or _in_halves(study, own, swaps)
        rows |= zip(places, found, strict=True)
    return [rows[each] for each in range(len(trials))]


def _in_halves(study: DrivingStudy, trials: Sequence[Trial], swaps: dict[str, bool]) -> list[Row]:
    halves = trials[: len(trials) // 2], trials[len(trials) // 2 :]
    return [row for half in halves for row in driven(study, half, **swaps)]


def _alike(episodes: list[Episode], slots: int) -> list[list[int]]:
    """A batch has one actuator lag, and costs as much as if each scene were its fullest and its longest."""
    usual_s, groups = statistics.median(each.scene.duration_s for each in episodes), dict[tuple, list[int]]()
    for place, each in enumerate(episodes):
        size = (len(each.scene.vehicles) >= slots, each.scene.duration_s > LONG * usual_s)
        kind = (actuator_lag_of(each.source), size if len(episodes) >= LEAST_SORTED else ())
        groups.setdefault(kind, []).append(place)
    return list(groups.values())


def _batch(
    study: DrivingStudy, drivers: list[Driver], episodes: list[Episode], swaps: dict[str, bool]
) -> list[Row] | None:
    simulation = drivers[0].simulation(study, episodes[0], len(episodes), **swaps)
    if any(each is not drivers[0] for each in drivers):
        stretches = [list(slots) for _, slots in groupby(range(len(drivers)), lambda slot: id(drivers[slot]))]
        simulation.planner = Team(
            [
                (slice(each[0], each[-1] + 1), drivers[each[0]].planner(study, simulation))
                for each in stretches
            ]
        )
    if (errors := attempt(simulation, episodes)) is None:
        return None
    rows = [labels_of(each, own.calibrated_caution) for each, own in zip(episodes, drivers, strict=True)]
    for slot, row in enumerate(rows):
        if slot in errors:
            row["error"] = errors[slot]
        else:
            row |= measure(simulation.log(slot, drivers[slot].scores_forecasts))
    crashed = [slot for slot, row in enumerate(rows) if row.get("collision") and drivers[slot].explains]
    crashed = [] if swaps else crashed
    for slot, found in zip(crashed, explanations(simulation, crashed), strict=True):
        rows[slot] |= found
    return rows
