"""A predictor on the suite: its episodes in the suite's order, and its figures on any part of them."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import polars as pl

from evaluation.results.conditions import POOLED, is_bound
from evaluation.results.parts import COST_PARTS, EMERGENCIES
from evaluation.results.standings import BOUND, FAILED, RANKED, TOO_SLOW
from evaluation.statistics.intervals import Estimate, Z, mean_interval, rate_interval
from evaluation.statistics.paired import Difference, paired_difference
from evaluation.studies.benchmark.costs import Drives
from evaluation.studies.benchmark.jobs import entries_of
from evaluation.studies.benchmark.records import FORECAST_ERRORS, HORIZONS_S, Record
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.compare import TOLERANCE, Calibrated, Point, column, read_point

RATES = {"collision_rate": "collision", "at_fault_collision_rate": "at_fault_collision"}
MEANS = ("progress", "driving_score", "impact_speed")
Found = tuple[str, float | None, Estimate]
"""A metric, its horizon and its estimate."""


class Entrant:
    """Of these `parts` of the suite, it has those that its `record` holds."""

    def __init__(
        self, label: str, record: Record, parts: list[str], stored: bool, privileged: bool = False
    ) -> None:
        self.label, self.record, self.stored, self.privileged = label, record, stored, privileged
        entries = record.manifest["calibration"] if EMERGENCIES in parts else []
        hazards = [read_point(record, Point(*entry["hazards"])) for entry in entries]
        self.calibrations = [Calibrated(record, *each) for each in zip(entries, hazards, strict=True)]
        self.conditions = [(entry["cell"]["sensor"], entry["cell"]["planner"]) for entry in entries]
        self.hazards = self._joined(hazards)
        self.twins = self._joined([each.twins for each in self.calibrations])
        self.counted = np.ones(len(self.hazards), bool)
        """The hazards that are ranked."""
        driven = {name: entries_of(record.manifest, name) for name in COST_PARTS if name in parts}
        self.drives = {name: Drives(record, each) for name, each in driven.items() if each}
        self._mask = cache(lambda part: part.mask(self.hazards))
        self._twin_mask = cache(lambda part: part.mask(self.twins))
        self._shifts: dict[str, list[np.ndarray]] = {}

    @cached_property
    def status(self) -> str:
        """Its pace is judged over all conditions, and under each one in which no caution could keep it."""
        if self.record.table["error"].count():
            return FAILED
        if is_bound(self.label) or self.privileged:
            return BOUND
        least = self.record.manifest["settings"]["budget"] - TOLERANCE
        judged = [Subset(), *self.out_of_reach] if self.conditions else []
        return (
            TOO_SLOW if any((self.calm("progress", each).high or 0.0) < least for each in judged) else RANKED
        )

    @cached_property
    def out_of_reach(self) -> list[Subset]:
        """The conditions under which the search found no caution that meets the budget."""
        pairs = zip(self.conditions, self.calibrations, strict=True)
        return [Subset(POOLED, *names) for names, each in pairs if not each.found.curve.reaches(each.budget)]

    def open_loop(self, samples: str) -> list[dict[str, Any]]:
        """Its errors on the set of `samples`, as rows."""
        return [
            each
            for each in self.record.manifest.get("open_loop", ())
            if each.get("scenario", POOLED) == samples
        ]

    def collisions(self, part: Subset) -> Estimate:
        return self._rate("collision", part)

    def figures(self, part: Subset) -> Iterator[Found]:
        for metric, name in RATES.items():
            yield metric, None, self._rate(name, part)
        for name in MEANS:
            found = _mean(self.values(name, part))
            found = (
                found.widened(float(np.linalg.norm(self.shifts(name, part)))) if name == "progress" else found
            )
            yield name, None, found.within(0.0, 1.0 if name == "driving_score" else np.inf)
        for name in ("progress", "phantom_brakes"):
            yield f"calm_{name}", None, self.calm(name, part)
        yield "caution", None, self._caution(part)
        failed = self.hazards["error"].is_not_null().to_numpy()[self._mask(part)]
        yield "failure_rate", None, rate_interval(1.0 * failed, np.ones(len(failed)))
        for horizon in HORIZONS_S:
            samples = np.nan_to_num(self.values(f"samples_{horizon}s", part))
            rmse, nll, covered = (
                np.nan_to_num(self.values(f"{name}_{horizon}s", part)) for name in FORECAST_ERRORS
            )
            yield "rmse", horizon, mean_interval(rmse**2 * samples, samples).root()
            yield "nll", horizon, mean_interval(nll * samples, samples)
            yield "coverage_90", horizon, rate_interval(covered * samples, samples)

    def less(self, other: "Entrant", part: Subset) -> Difference:
        """In collisions. The two were calibrated on the same episodes, so much of that error cancels."""
        mine, theirs = (each.values("collision", part) for each in (self, other))
        error = np.linalg.norm(self.shifts("collision", part) - other.shifts("collision", part))
        return paired_difference(mine, theirs, np.arange(len(mine))).widened(float(error))

    def values(self, name: str, part: Subset) -> np.ndarray:
        return column(self.hazards, name)[self._mask(part) & self.counted]

    def calm(self, name: str, part: Subset) -> Estimate:
        return _mean(column(self.twins, name)[self._twin_mask(part)]).within(0.0, np.inf)

    def shifts(self, name: str, part: Subset) -> np.ndarray:
        """Each calibration episode's part in the error of a mean, by the slope over all families."""
        if name not in self._shifts:
            self._shifts[name] = [each.shifts(name) for each in self.calibrations]
        own = self._conditions_of(part)
        return np.concatenate([self._shifts[name][each] for each in own]) / len(own)

    def _rate(self, name: str, part: Subset) -> Estimate:
        values = self.values(name, part)
        found = rate_interval(np.nan_to_num(values), 1.0 * ~np.isnan(values))
        return found.widened(float(np.linalg.norm(self.shifts("collision", part)))).within(0.0, 1.0)

    def _caution(self, part: Subset) -> Estimate:
        """The mean over the conditions."""
        own = [self.calibrations[each] for each in self._conditions_of(part)]
        value, errors = (
            np.mean([each.found.caution for each in own]),
            np.concatenate([each.errors for each in own]),
        )
        margin = Z * np.linalg.norm(errors) / len(own)
        return Estimate(float(value), float(max(value - margin, 0.0)), float(value + margin), len(errors))

    def _conditions_of(self, part: Subset) -> list[int]:
        return [
            place
            for place, (sensor, planner) in enumerate(self.conditions)
            if part.sensor in (POOLED, sensor) and part.planner in (POOLED, planner)
        ]

    def _joined(self, tables: list[pl.DataFrame]) -> pl.DataFrame:
        if not tables:
            return pl.DataFrame()
        return pl.concat(
            table.select(
                predictor=pl.lit(self.label),
                scenario="family",
                sensor=pl.lit(sensor),
                noise_scale=1.0,
                planner=pl.lit(planner),
                calibrated_caution=pl.lit(each.found.caution, pl.Float64),
                episode=pl.col("episode").cast(pl.Int64),
            ).hstack(table.drop("family", "episode"))
            for table, (sensor, planner), each in zip(tables, self.conditions, self.calibrations, strict=True)
        )


def _mean(values: np.ndarray) -> Estimate:
    return mean_interval(np.nan_to_num(values), 1.0 * ~np.isnan(values))
