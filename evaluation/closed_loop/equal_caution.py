"""Finds the caution at which each predictor keeps the same pace where nothing happens."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from evaluation.closed_loop.episodes import CALIBRATION, CALM, REAL, Cell, DrivingRig, Task
from evaluation.lineup import key_of
from evaluation.runs.folder import RunFolder
from evaluation.runs.workers import Workers
from evaluation.statistics.pace import PaceCurve
from simenv.planners.caution import DEFAULT_CAUTION, MAX_CAUTION

GRID = (0.0, 0.4, 0.9, 1.6, MAX_CAUTION)
ROUNDS = 2
FLANK_PROGRESS = 0.03
"""Some hazards are also driven at the cautions that are this much faster and slower."""
MOST_EPISODES = 2000
"""Past this many per family, the search grows no further."""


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
        def share(part: float, least_in_all: int) -> int:
            return max(math.ceil(part * min(episodes, MOST_EPISODES)), math.ceil(least_in_all / families))

        return cls(share(0.02, 10), share(0.08, 10), share(0.2, 20), min(share(0.05, 10), episodes))


class Drive(NamedTuple):
    """Where the episodes of one caution are kept."""

    key: str
    caution: float
    episodes: int


@dataclass
class Calibration:
    """Of one predictor, sensor and planner. The manifest stores it."""

    caution: float
    curve: PaceCurve
    rounds: list[Drive]
    twins: Drive
    flanks: list[Drive]

    @classmethod
    def stored(cls, entry: dict[str, Any]) -> "Calibration":
        rounds, flanks = ([Drive(*each) for each in entry[name]] for name in ("rounds", "flanks"))
        return cls(entry["caution"], PaceCurve(**entry["curve"]), rounds, Drive(*entry["twins"]), flanks)


@dataclass
class Search:
    """Each step is a function of the shards before it, so a killed search resumes to the same caution."""

    folder: RunFolder
    pool: Workers
    rig: DrivingRig
    budget: float
    batch: int

    def run(self, cells: list[Cell], episodes: int) -> list[dict[str, Any]]:
        """`cells` stand for all scenarios. Returns an entry of the manifest for each."""
        families = len(self.rig.twins)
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
        flanks = self._drive(beside, REAL, sizes.flank * len(self.rig.sources), "Nearby cautions")
        return [
            {"cell": cell._asdict()}
            | asdict(Calibration(found[cell], curves[cell], rounds[cell], twins[cell][0], flanks[cell]))
            for cell in cells
        ]

    def _shapes(self, cells: list[Cell], count: int) -> dict[Cell, PaceCurve]:
        drives = self._drive(
            [(cell, each) for cell in cells for each in GRID], CALIBRATION, count, "Calibration"
        )
        return {
            cell: PaceCurve(list(GRID), [_mean(self._progress(each)) for each in drives[cell]])
            for cell in cells
        }

    def _level(self, curves: dict[Cell, PaceCurve], done: int, count: int) -> dict[Cell, list[Drive]]:
        """Shifts each curve to fit fresh episodes. Those of the grid are too few and too far off to count."""
        rounds: dict[Cell, list[Drive]] = {cell: [] for cell in curves}
        for number in range(ROUNDS):
            tried = [(cell, self._caution(curve, self.budget)) for cell, curve in curves.items()]
            drives = self._drive(
                tried, CALIBRATION, count, f"Calibration, round {number + 1}", done + number * count
            )
            for cell, curve in curves.items():
                rounds[cell] += drives[cell]
                misses = [self._progress(each) - curve.at(each.caution) for each in rounds[cell]]
                curves[cell] = curve.shifted(_mean(np.concatenate(misses)))
        return rounds

    def _drive(
        self, wanted: list[tuple[Cell, float]], traffic: str, count: int, title: str, first: int = 0
    ) -> dict[Cell, list[Drive]]:
        tasks, drives = {}, {cell: list[Drive]() for cell, _ in wanted}
        for cell, caution in wanted:
            key = key_of(traffic, first, caution, *cell)
            tasks[key] = Task(cell, traffic=traffic, calibrated_caution=caution, first=first)
            drives[cell].append(Drive(key, caution, count))
        self.pool.fill(self.folder, tasks, count, 2 * self.batch, title)
        return drives

    def _progress(self, drive: Drive) -> np.ndarray:
        return read_drive(self.folder, drive)["progress"].to_numpy()

    @staticmethod
    def _caution(curve: PaceCurve, budget: float) -> float:
        """Rounded, so that rounding errors do not give a resumed run another key."""
        return round(curve.caution_for(budget), 3) if any(curve.progress) else DEFAULT_CAUTION


def read_drive(folder: RunFolder, drive: Drive) -> pl.DataFrame:
    return folder.read(drive.key, drive.episodes).head(drive.episodes)


def _mean(values: np.ndarray) -> float:
    """0 if the predictor failed in every episode."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0
