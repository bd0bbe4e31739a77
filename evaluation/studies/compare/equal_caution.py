"""Finds the caution at which each predictor keeps the same pace where nothing happens."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import polars as pl

from evaluation.runs.folder import Readable, RunFolder, key_of
from evaluation.runs.workers import Workers
from evaluation.statistics.pace import PaceCurve, mean_of_families
from evaluation.studies.compare.description import Compare
from evaluation.studies.driving.description import Cell
from evaluation.studies.driving.pooled import CALIBRATION, CALM, REAL, PooledDrive
from simenv.planners.caution import DEFAULT_CAUTION, MAX_CAUTION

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
METHOD = 2
FIRST_METHOD = 1
"""That of release 0.1, which has no smooth fits and no `UNEVEN` shares."""
SEARCH = "search"
"""The manifest's entry for the method."""
UNEVEN = {"merge": 4, "cut-in": 3, "stop-and-go": 2}
"""Progress varies about this many times more in these families, so each round drives as many more of them."""
SMALL_STUDY = {"grid": (1 / 15, 20), "round": (1 / 3, 100), "flank": (1 / 5, 60)}
"""A small study spends these greater shares on its search, up to so many episodes over all families."""


class Sizes(NamedTuple):
    """Episodes per family. In a large study they come to about half of the real hazards."""

    grid: int
    """The same no-hazard episodes at each caution of the grid. They give the curve its shape."""
    round: int
    """Fresh ones at the best caution so far, in each round. They give its level."""
    twins: int
    """On the evaluation seeds, at the caution that was found."""
    flank: int

    @classmethod
    def of(cls, episodes: int, families: list[str], method: int = METHOD) -> "Sizes":
        """For a study of so many `episodes` of each of these calm `families`."""
        count = len(families)

        def share(part: float, least_in_all: float = LEAST_EPISODES) -> int:
            return max(math.ceil(part * min(episodes, MOST_EPISODES)), math.ceil(least_in_all / count))

        least = {
            name: max(min(part * episodes * count, most) * (method != FIRST_METHOD), LEAST_EPISODES)
            for name, (part, most) in SMALL_STUDY.items()
        }
        return cls(
            share(GRID_SHARE, least["grid"]),
            math.ceil(share(ROUND_SHARE, least["round"]) * count / len(_turns(families, method))),
            share(TWINS_SHARE, LEAST_TWINS),
            min(share(FLANK_SHARE, least["flank"]), episodes),
        )

    def episodes(self, families: list[str], method: int) -> int:
        """All that a search of this `method` drives on these `families`."""
        even = len(GRID) * self.grid + self.twins + 2 * self.flank
        return even * len(families) + ROUNDS * self.round * len(_turns(families, method))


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
    method: int

    @classmethod
    def stored(cls, entry: dict[str, Any]) -> "Calibration":
        rounds, flanks = ([Point(*each) for each in entry[name]] for name in ("rounds", "flanks"))
        curve, twins = PaceCurve(**entry["curve"]), Point(*entry["twins"])
        return cls(entry["caution"], curve, rounds, twins, flanks, entry.get("method", FIRST_METHOD))


class Search:
    """Each step is a function of the shards before it, so a killed search resumes to the same caution."""

    def __init__(self, workers: Workers[Compare], method: int) -> None:
        self.method = method
        self.workers, self.study, self.budget = workers, workers.study, workers.study.budget
        self.waiting: list[PooledDrive] = []

    def run(self, sizes: dict[Cell, Sizes]) -> list[dict[str, Any]]:
        """The cells stand for all scenarios. Returns an entry of the manifest for each.

        The no-hazard episodes and the nearby cautions are left waiting, so that other jobs can join them.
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
            found = Calibration(caution, curve, rounds[cell], twins, flanks, self.method)
            entries.append({"cell": cell._asdict()} | asdict(found))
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
        curves = {
            cell: PaceCurve(list(GRID), [self._progress([each]) for each in own])
            for cell, own in points.items()
        }
        return {
            cell: each if self.method == FIRST_METHOD else each.smoothed(self.budget)
            for cell, each in curves.items()
        }

    def _level(self, curves: dict[Cell, PaceCurve], sizes: dict[Cell, Sizes]) -> dict[Cell, list[Point]]:
        """Shifts each curve to fit fresh episodes. Those of the grid are too few and too far off to count."""
        rounds: dict[Cell, list[Point]] = {cell: [] for cell in curves}
        turns = _turns(list(self.study.twins), self.method)
        for number in range(ROUNDS):
            for cell, own in sizes.items():
                caution, done = self._caution(curves[cell], self.budget), own.grid + number * own.round
                rounds[cell].append(self._order(cell, caution, CALIBRATION, own.round, done, turns))
            self.drive_waiting(f"Calibration, round {number + 1}")
            for cell, curve in curves.items():
                curves[cell] = curve.shifted(self._progress(rounds[cell], curve))
        return rounds

    def _order(
        self, cell: Cell, caution: float, traffic: str, size: int, done: int = 0, turns: tuple[str, ...] = ()
    ) -> Point:
        """`size` and `done` count the times round the families, or round their `turns`."""
        lap = len(turns or (self.study.sources if traffic == REAL else self.study.twins))
        count, first = size * lap, done * lap
        key = key_of(traffic, first, caution, *cell)
        delay_s = self.workers.folder.manifest["delays"].get(cell.predictor)
        self.waiting.append(PooledDrive(cell, key, count, False, caution, delay_s, traffic, first, turns))
        return Point(key, caution, count)

    def _progress(self, points: list[Point], beyond: PaceCurve | None = None) -> float:
        """The mean, or by how much it lies `beyond` a curve. It is 0 if the predictor always failed."""
        table = pl.concat(
            read_point(self.workers.folder, each).select(
                "family", pl.col("progress") - (float(beyond.at(each.caution)) if beyond else 0.0)
            )
            for each in points
        )
        return mean_of_families(table["progress"].to_numpy(), table["family"].to_numpy())

    @staticmethod
    def _caution(curve: PaceCurve, budget: float) -> float:
        """Rounded, so that rounding errors do not give a resumed run another key."""
        return round(curve.caution_for(budget), CAUTION_DIGITS) if any(curve.progress) else DEFAULT_CAUTION


def read_point(folder: Readable, point: Point) -> pl.DataFrame:
    return folder.read(point.key, point.episodes).head(point.episodes)


def method_of(folder: RunFolder) -> int:
    """The method of the search in `folder`. A run that an earlier release began carries on with its own."""
    if SEARCH not in folder.manifest:
        folder.update(**{SEARCH: FIRST_METHOD if folder.has_results else METHOD})
    return folder.manifest[SEARCH]


def _turns(families: list[str], method: int) -> tuple[str, ...]:
    repeats = {} if method == FIRST_METHOD else UNEVEN
    return tuple(name for name in families for _ in range(repeats.get(name, 1)))
