"""Names a share of the episodes of one part of the suite."""

from typing import NamedTuple

import numpy as np
import polars as pl

from evaluation.results.conditions import POOLED
from scenarios.registry import EMERGENCIES


class Subset(NamedTuple):
    """Its scenario may be a family or a group."""

    scenario: str = POOLED
    sensor: str = POOLED
    planner: str = POOLED

    @property
    def name(self) -> str:
        return " and ".join(each for each in self if each != POOLED)

    def mask(self, table: pl.DataFrame) -> np.ndarray:
        wanted = {name: EMERGENCIES.get(own, [own]) for name, own in self._asdict().items() if own != POOLED}
        tests = [table[name].is_in(values).to_numpy() for name, values in wanted.items()]
        return np.logical_and.reduce([np.ones(len(table), bool), *tests])
