"""Finds the caution at which each predictor keeps the same pace where nothing happens."""

import math
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from evaluation.runs.folder import RunFolder, key_of
from evaluation.runs.workers import Workers
from evaluation.statistics.pace import PaceCurve
from evaluation.studies.common import seeds
from evaluation.studies.compare.description import Compare
from evaluation.studies.driving.description import Cell, DrivingStudy
from evaluation.studies.driving.drive import Drive, as_table, draw
from evaluation.studies.driving.playing import Episode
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

    def run(self, study: DrivingStudy, numbers: range) -> pl.DataFrame:
        return as_table(self.rows(study, numbers))

    def episode(self, study: DrivingStudy, number: int) -> Episode:
        sources = list((study.sources if self.traffic == REAL else study.twins).items())
        number, turn = divmod(self.first + number, len(sources))
        return draw(*sources[turn], study.seed + seeds.CALIBRATION * (self.traffic == CALIBRATION), number)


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

    def run(self, cells: list[Cell], episodes: int) -> list[dict[str, Any]]:
        """`cells` stand for all scenarios. Returns an entry of the manifest for each."""
        families = len(self.study.twins)
        sizes = Sizes.of(episodes, families)
        curves = self._shapes(cells, sizes.grid * families)
        rounds = self._level(curves, sizes.grid * families, sizes.round * families)
        found = {cell: self._caution(curve, self.budget) for cell, curve in curves.items()}
        twins = self._drive(list(found.items()), CALM, sizes.twins * families, "Calm twins")
        beside = [
            (cell, self._caution(curve, float(curve.at(found[cell])) + change))
            for cell, curve in curves.items()
            for change in (FLANK_PROGRESS, -FLANK_PROGRESS)
        ]
        flanks = self._drive(beside, REAL, sizes.flank * len(self.study.sources), "Nearby cautions")
        return [
            {"cell": cell._asdict()}
            | asdict(Calibration(found[cell], curves[cell], rounds[cell], twins[cell][0], flanks[cell]))
            for cell in cells
        ]

    def _shapes(self, cells: list[Cell], count: int) -> dict[Cell, PaceCurve]:
        points = self._drive(
            [(cell, each) for cell in cells for each in GRID], CALIBRATION, count, "Calibration"
        )
        return {
            cell: PaceCurve(list(GRID), [_mean(self._progress(each)) for each in points[cell]])
            for cell in cells
        }

    def _level(self, curves: dict[Cell, PaceCurve], done: int, count: int) -> dict[Cell, list[Point]]:
        """Shifts each curve to fit fresh episodes. Those of the grid are too few and too far off to count."""
        rounds: dict[Cell, list[Point]] = {cell: [] for cell in curves}
        for number in range(ROUNDS):
            tried = [(cell, self._caution(curve, self.budget)) for cell, curve in curves.items()]
            points = self._drive(
                tried, CALIBRATION, count, f"Calibration, round {number + 1}", done + number * count
            )
            for cell, curve in curves.items():
                rounds[cell] += points[cell]
                misses = [self._progress(each) - curve.at(each.caution) for each in rounds[cell]]
                curves[cell] = curve.shifted(_mean(np.concatenate(misses)))
        return rounds

    def _drive(
        self, wanted: list[tuple[Cell, float]], traffic: str, count: int, title: str, first: int = 0
    ) -> dict[Cell, list[Point]]:
        jobs, points = [], {cell: list[Point]() for cell, _ in wanted}
        for cell, caution in wanted:
            key, delay_s = (
                key_of(traffic, first, caution, *cell),
                self.workers.folder.manifest["delays"].get(cell.predictor),
            )
            jobs.append(PooledDrive(cell, key, count, False, caution, delay_s, traffic, first))
            points[cell].append(Point(key, caution, count))
        self.workers.run(jobs, 2 * self.study.batch_size, title)
        return points

    def _progress(self, point: Point) -> np.ndarray:
        return read_point(self.workers.folder, point)["progress"].to_numpy()

    @staticmethod
    def _caution(curve: PaceCurve, budget: float) -> float:
        """Rounded, so that rounding errors do not give a resumed run another key."""
        return round(curve.caution_for(budget), CAUTION_DIGITS) if any(curve.progress) else DEFAULT_CAUTION


def read_point(folder: RunFolder, point: Point) -> pl.DataFrame:
    return folder.read(point.key, point.episodes).head(point.episodes)


def _mean(values: np.ndarray) -> float:
    """0 if the predictor failed in every episode."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0
