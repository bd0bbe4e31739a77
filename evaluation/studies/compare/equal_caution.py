"""Finds the caution at which each predictor keeps the same pace where nothing happens."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import polars as pl

from evaluation.runs.folder import Readable, key_of
from evaluation.runs.workers import Shard, Workers
from evaluation.statistics.pace import PaceCurve
from evaluation.studies.common import seeds
from evaluation.studies.compare.description import Compare
from evaluation.studies.driving.batches import Trial, driven
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.drive import Drive, draw
from evaluation.studies.driving.playing import Episode
from evaluation.studies.driving.rows import as_table
from simenv.planners import keeps_no_state
from simenv.planners.caution import DEFAULT_CAUTION, MAX_CAUTION

REAL, CALM, CALIBRATION = "real", "calm", "calibration"
"""The study's own scenarios, their calm twins, and those on calibration seeds."""
GRID = (0.0, 0.4, 0.9, 1.6, MAX_CAUTION)
ROUNDS = 2
FLANK_PROGRESS = 0.03
"""Some hazards are also driven at the cautions that are this much faster and slower."""
MOST_EPISODES = 2000
"""Past this many per family, the search grows no further."""
GRID_SHARE, ROUND_SHARE, TWINS_SHARE, FLANK_SHARE = 0.02, 0.08, 0.2, 0.05
LEAST_EPISODES, LEAST_TWINS = 10, 20
"""Over all families."""
CAUTION_DIGITS = 3


class Sizes(NamedTuple):
    """Episodes per family. Together they come to about half of the real hazards."""

    grid: int
    """The same calm twins at each caution of the grid. They give the curve its shape."""
    round: int
    """Fresh ones at the best caution so far, in each round. They give its level."""
    twins: int
    """On the evaluation seeds, at the caution that was found."""
    flank: int

    @classmethod
    def of(cls, episodes: int, families: int) -> "Sizes":
        def share(part: float, least_in_all: int = LEAST_EPISODES) -> int:
            return max(math.ceil(part * min(episodes, MOST_EPISODES)), math.ceil(least_in_all / families))

        return cls(
            share(GRID_SHARE),
            share(ROUND_SHARE),
            share(TWINS_SHARE, LEAST_TWINS),
            min(share(FLANK_SHARE), episodes),
        )


@dataclass(frozen=True)
class PooledDrive(Drive):
    """Its episodes go round the families."""

    traffic: str = REAL
    first: int = 0
    """The number of its first episode."""

    scores_forecasts: ClassVar[bool] = False

    def company(self, study: DrivingStudy) -> Hashable:
        cell, replays = self.cell, self.traffic == REAL and study.dataset is not None
        alike = (cell.predictor, cell.sensor, cell.noise_scale, replays)
        return alike if keeps_no_state(study.planners[cell.planner]) else self.key

    def run_together(self, study: DrivingStudy, shards: Sequence[Shard]) -> list[pl.DataFrame]:
        trials = [Trial(cast(Drive, job), each) for job, numbers in shards for each in numbers]
        rows = iter(driven(study, trials))
        return [as_table(list(islice(rows, len(each.numbers)))) for each in shards]

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        sources = list((study.sources if self.traffic == REAL else study.twins).items())
        number, turn = divmod(self.first + number, len(sources))
        seed = study.seed_of(self.cell) + seeds.CALIBRATION * (self.traffic == CALIBRATION)
        return draw(*sources[turn], seed, number)


class Point(NamedTuple):
    """Where the episodes of one caution are kept."""

    key: str
    caution: float
    episodes: int


@dataclass
class Calibration:
    """Of one predictor, sensor and planner. The manifest stores it."""

    caution: float
    curve: PaceCurve
    rounds: list[Point]
    twins: Point
    flanks: list[Point]

    @classmethod
    def stored(cls, entry: dict[str, Any]) -> "Calibration":
        rounds, flanks = ([Point(*each) for each in entry[name]] for name in ("rounds", "flanks"))
        return cls(entry["caution"], PaceCurve(**entry["curve"]), rounds, Point(*entry["twins"]), flanks)


class Search:
    """Each step is a function of the shards before it, so a killed search resumes to the same caution."""

    def __init__(self, workers: Workers[Compare]) -> None:
        self.workers, self.study, self.budget = workers, workers.study, workers.study.budget
        self.waiting: list[PooledDrive] = []

    def run(self, sizes: dict[Cell, Sizes]) -> list[dict[str, Any]]:
        """The cells stand for all scenarios. Returns an entry of the manifest for each.

        The calm twins and the nearby cautions are left waiting, so that other jobs can join them.
        """
        curves = self._shapes(sizes)
        rounds, entries = self._level(curves, sizes), []
        for cell, curve in curves.items():
            caution = self._caution(curve, self.budget)
            twins = self._order(cell, caution, CALM, sizes[cell].twins)
            flanks = [
                self._order(
                    cell, self._caution(curve, float(curve.at(caution)) + change), REAL, sizes[cell].flank
                )
                for change in (FLANK_PROGRESS, -FLANK_PROGRESS)
            ]
            entries.append(
                {"cell": cell._asdict()} | asdict(Calibration(caution, curve, rounds[cell], twins, flanks))
            )
        return entries

    def drive_waiting(self, title: str) -> None:
        jobs, self.waiting = self.waiting, []
        self.workers.run(jobs, 2 * self.study.batch_size, title)

    def _shapes(self, sizes: dict[Cell, Sizes]) -> dict[Cell, PaceCurve]:
        points = {
            cell: [self._order(cell, each, CALIBRATION, own.grid) for each in GRID]
            for cell, own in sizes.items()
        }
        self.drive_waiting("Calibration")
        return {
            cell: PaceCurve(list(GRID), [_mean(self._progress(each)) for each in own])
            for cell, own in points.items()
        }

    def _level(self, curves: dict[Cell, PaceCurve], sizes: dict[Cell, Sizes]) -> dict[Cell, list[Point]]:
        """Shifts each curve to fit fresh episodes. Those of the grid are too few and too far off to count."""
        rounds: dict[Cell, list[Point]] = {cell: [] for cell in curves}
        for number in range(ROUNDS):
            for cell, own in sizes.items():
                caution, done = self._caution(curves[cell], self.budget), own.grid + number * own.round
                rounds[cell].append(self._order(cell, caution, CALIBRATION, own.round, done))
            self.drive_waiting(f"Calibration, round {number + 1}")
            for cell, curve in curves.items():
                misses = [self._progress(each) - curve.at(each.caution) for each in rounds[cell]]
                curves[cell] = curve.shifted(_mean(np.concatenate(misses)))
        return rounds

    def _order(self, cell: Cell, caution: float, traffic: str, size: int, done: int = 0) -> Point:
        """`size` and `done` are per family."""
        families = len(self.study.sources if traffic == REAL else self.study.twins)
        count, first = size * families, done * families
        key, delay_s = (
            key_of(traffic, first, caution, *cell),
            self.workers.folder.manifest["delays"].get(cell.predictor),
        )
        self.waiting.append(PooledDrive(cell, key, count, False, caution, delay_s, traffic, first))
        return Point(key, caution, count)

    def _progress(self, point: Point) -> np.ndarray:
        return read_point(self.workers.folder, point)["progress"].to_numpy()

    @staticmethod
    def _caution(curve: PaceCurve, budget: float) -> float:
        """Rounded, so that rounding errors do not give a resumed run another key."""
        return round(curve.caution_for(budget), CAUTION_DIGITS) if any(curve.progress) else DEFAULT_CAUTION


def read_point(folder: Readable, point: Point) -> pl.DataFrame:
    return folder.read(point.key, point.episodes).head(point.episodes)


def _mean(values: np.ndarray) -> float:
    """0 if the predictor failed in every episode."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0
