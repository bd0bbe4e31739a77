"""A predictor's figures in a part of the suite that is ranked by the driving cost."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from evaluation.results.episodes import COST
from evaluation.runs.folder import Readable
from evaluation.statistics.gain import everyday_gain
from evaluation.statistics.intervals import Estimate, mean_interval, per_cluster, rate_interval
from evaluation.statistics.paired import Difference, paired_difference
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.compare import column
from simenv.risk.cost import ALL_PARTS

FORECAST_S = 3
"""The horizon at which the forecasts of a drive are judged."""


class Drives:
    """One predictor's episodes of one part, from these `entries` of the manifest of `results`."""

    def __init__(self, results: Readable, entries: list[dict[str, Any]]) -> None:
        tables = [
            results.read(each["key"], each["episodes"]).with_columns(
                scenario="family", sensor=pl.lit(each["sensor"])
            )
            for each in entries
        ]
        self.table = pl.concat(tables, how="diagonal_relaxed")
        self.counted = np.ones(len(self.table), bool)
        """The episodes that are ranked."""

    def values(self, name: str, subset: Subset) -> np.ndarray:
        return column(self.table, name)[subset.mask(self.table) & self.counted]

    def clusters(self, subset: Subset) -> np.ndarray:
        """Generated episodes are independent. Takeovers in one group of recorded traffic are not."""
        shared = "cluster" in self.table.columns and self.table["cluster"].count()
        labels = self.table["cluster"].rank("dense").to_numpy() if shared else np.arange(len(self.table))
        return labels[subset.mask(self.table) & self.counted]

    def mean(self, name: str, subset: Subset) -> Estimate:
        return mean_interval(*self._totals(self.values(name, subset), subset))

    def less(self, other: "Drives", subset: Subset) -> Difference:
        """In driving cost."""
        mine, theirs = (each.values(COST, subset) for each in (self, other))
        return paired_difference(mine, theirs, self.clusters(subset))

    def figures(self) -> Iterator[tuple[str, Estimate]]:
        """Of all its episodes, beside the cost and the gain."""
        whole = Subset()
        for name in (*ALL_PARTS, "mean_speed", "short_headway_share"):
            yield name, self.mean(name, whole).within(0.0, np.inf)
        for name in ("rms_acceleration", "rms_jerk"):
            yield name, mean_interval(*self._totals(self.values(name, whole) ** 2, whole)).root()

    def outcomes(self, has_spread: bool) -> Iterator[tuple[str, Estimate]]:
        """Of all its episodes, under names that the emergencies use too. A bound never `has_spread`."""
        whole = Subset()
        for name, of in (
            ("collision_rate", "collision"),
            ("off_road_rate", "off_road"),
            ("merge_rate", "merged"),
        ):
            yield name, rate_interval(*self._totals(self.values(of, whole), whole))
        samples = self.values(f"samples_{FORECAST_S}s", whole)
        for name, interval in (("nll", mean_interval), ("coverage_90", rate_interval)) if has_spread else ():
            values = self.values(f"{name}_{FORECAST_S}s", whole)
            yield f"{name}_{FORECAST_S}s", interval(*self._totals(values, whole, samples))

    def _totals(self, values: np.ndarray, subset: Subset, weights: Any = 1.0) -> list[np.ndarray]:
        weights = np.nan_to_num(weights * ~np.isnan(values)).astype(float)
        return list(per_cluster(self.clusters(subset), np.nan_to_num(values) * weights, weights))


class Scale(NamedTuple):
    """The drives that have a gain of 0, and those that have 1."""

    baseline: Drives
    oracle: Drives

    def gain(self, drives: Drives, subset: Subset) -> Estimate:
        return self.lead(drives, self.baseline, subset)

    def lead(self, first: Drives, second: Drives, subset: Subset) -> Estimate:
        """How much more gain `first` has than `second`, from paired episodes."""
        mine, theirs, baseline, oracle = (each.values(COST, subset) for each in (first, second, *self))
        return everyday_gain(baseline + (mine - theirs), baseline, oracle, first.clusters(subset))

    @property
    def share(self) -> float:
        """What a gain of 1 saves, as a share of the baseline's cost."""
        baseline, oracle = (np.nanmean(each.values(COST, Subset())) for each in self)
        return float(1.0 - oracle / baseline)

    def subsets(self, factor: str) -> list[Subset]:
        """One for each "scenario" or "sensor", unless there is only one."""
        names = self.oracle.table[factor].unique(maintain_order=True)
        return [Subset(**{factor: each}) for each in names if len(names) > 1]
