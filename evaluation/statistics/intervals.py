"""95% intervals for means, ratios and rates of clustered data."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

LEVEL = 0.95
Z = float(special.ndtri((1 + LEVEL) / 2))

PerCluster = Float[np.ndarray, " cluster"]


class Estimate(NamedTuple):
    """`low` and `high` are None with fewer than two clusters."""

    value: float | None
    low: float | None
    high: float | None
    n: int

    def through(self, change: Callable[[float], float]) -> "Estimate":
        """The estimate of an increasing function of the same quantity."""
        value, low, high = (
            None if each is None else change(each) for each in (self.value, self.low, self.high)
        )
        return Estimate(value, low, high, self.n)

    def within(self, least: float, most: float) -> "Estimate":
        return self.through(lambda value: min(max(value, least), most))

    def widened(self, error: float) -> "Estimate":
        """With a further, independent standard error."""
        if self.value is None or self.low is None or self.high is None or not error:
            return self
        below, above = (math.hypot(end - self.value, Z * error) for end in (self.low, self.high))
        return Estimate(self.value, self.value - below, self.value + above, self.n)

    def root(self) -> "Estimate":
        return self.through(lambda square: math.sqrt(max(square, 0.0)))


def per_cluster(clusters: np.ndarray, *columns: np.ndarray) -> list[PerCluster]:
    """The sum of each column within each cluster."""
    index = np.unique(clusters, return_inverse=True)[1]
    return [np.bincount(index, column) for column in columns]


def jackknife_error(sums: PerCluster, counts: PerCluster) -> float:
    """The standard error of Σ sums / Σ counts, from leaving out one cluster at a time."""
    without = (sums.sum() - sums) / (counts.sum() - counts)
    return float(math.sqrt(len(sums) - 1) * without.std())


def student_quantile(clusters: int) -> float:
    return float(special.stdtrit(clusters - 1, (1 + LEVEL) / 2))


def mean_interval(sums: PerCluster, counts: PerCluster) -> Estimate:
    sums, counts = sums[counts > 0], counts[counts > 0]
    n = round(counts.sum())
    if len(sums) < 2:
        return Estimate(float(sums.sum() / n) if n else None, None, None, n)
    value, margin = (
        float(sums.sum() / counts.sum()),
        student_quantile(len(sums)) * jackknife_error(sums, counts),
    )
    return Estimate(value, value - margin, value + margin, n)


def ratio_interval(top: PerCluster, bottom: PerCluster, n: int) -> Estimate:
    """Σ top / Σ bottom, of `n` episodes, by Fieller's method. There is no interval if `bottom` may be 0."""
    value = float(top.sum() / bottom.sum())
    if len(top) < 2:
        return Estimate(value, None, None, n)
    # The interval holds every r for which the mean of top - r bottom cannot be told from 0.
    means = np.array([top.mean(), bottom.mean()])
    form = np.outer(means, means) - student_quantile(len(top)) ** 2 * np.cov(top, bottom) / len(top)
    if form[1, 1] <= 0.0:
        return Estimate(value, None, None, n)
    margin = math.sqrt(max(form[0, 1] ** 2 - form[0, 0] * form[1, 1], 0.0))
    low, high = (float((form[0, 1] + each) / form[1, 1]) for each in (-margin, margin))
    return Estimate(value, min(low, value), max(high, value), n)


def frequency_interval(events: PerCluster, exposures: PerCluster, n: int) -> Estimate:
    """Events per unit of exposure, in `n` episodes. The interval covers Poisson's exact one."""
    events, exposures = events[exposures > 0], exposures[exposures > 0]
    count, exposure, tail = float(events.sum()), float(exposures.sum()), (1 - LEVEL) / 2
    if len(events) < 2:
        return Estimate(count / exposure, None, None, n) if len(events) else Estimate(None, None, None, 0)
    value, margin = count / exposure, student_quantile(len(events)) * jackknife_error(events, exposures)
    least = float(special.gammaincinv(count, tail)) if count else 0.0
    most = float(special.gammaincinv(count + 1, 1 - tail))
    return Estimate(
        value, max(min(value - margin, least / exposure), 0.0), max(value + margin, most / exposure), n
    )


def wilson(rate: float, n: float, z: float = Z) -> tuple[float, float]:
    centre = (rate + z * z / (2 * n)) / (1 + z * z / n)
    margin = z * math.sqrt(rate * (1 - rate) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    return max(min(centre - margin, rate), 0.0), min(max(centre + margin, rate), 1.0)


def rate_interval(hits: PerCluster, counts: PerCluster) -> Estimate:
    """Wilson's interval, on the number of independent trials that the clusters are worth."""
    hits, counts = hits[counts > 0], counts[counts > 0]
    n = round(counts.sum())
    if not n:
        return Estimate(None, None, None, 0)
    rate, estimated = float(hits.sum() / counts.sum()), _clustered_error(hits, counts) > 0.0
    z = student_quantile(len(counts)) if estimated else Z
    return Estimate(rate, *wilson(rate, effective_trials(hits, counts), z), n)


def effective_trials(hits: PerCluster, counts: PerCluster) -> float:
    """How many independent trials would give the rate of these `hits` in `counts` the same error."""
    rate, error = float(hits.sum() / counts.sum()), _clustered_error(hits, counts)
    return min(rate * (1 - rate) / error**2, round(counts.sum())) if error else float(len(counts))


def _clustered_error(hits: PerCluster, counts: PerCluster) -> float:
    """0 if each cluster is one trial, or if the clusters do not show the error."""
    error = jackknife_error(hits, counts) if round(counts.sum()) > len(counts) > 1 else 0.0
    return error if error > 1e-12 else 0.0
