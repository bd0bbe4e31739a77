"""A job whose episodes go round all of a study's scenarios."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, cast

import polars as pl

from evaluation.runs.workers import Shard
from evaluation.studies.common import seeds
from evaluation.studies.driving.batches import Trial, driven
from evaluation.studies.driving.description import DrivingStudy
from evaluation.studies.driving.drive import Drive, draw
from evaluation.studies.driving.playing import Episode
from evaluation.studies.driving.rows import as_table
from simenv.planners import keeps_no_state

REAL, CALM, CALIBRATION = "real", "calm", "calibration"
"""The study's own scenarios, their no-hazard episodes, and those on calibration seeds."""


@dataclass(frozen=True)
class PooledDrive(Drive):
    """Its episodes go round the families."""

    traffic: str = REAL
    first: int = 0
    """The number of its first episode."""
    turns: tuple[str, ...] = ()
    """The families of one time round, if some come more than once."""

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
        sources = study.sources if self.traffic == REAL else study.twins
        turns = self.turns or tuple(sources)
        laps, turn = divmod(self.first + number, len(turns))
        family = turns[turn]
        seed = study.seed_of(self.cell) + seeds.CALIBRATION * (self.traffic == CALIBRATION)
        return draw(family, sources[family], seed, laps * turns.count(family) + turns[:turn].count(family))
