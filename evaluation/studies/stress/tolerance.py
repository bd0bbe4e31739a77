"""The noise scale at which a collision rate passes a limit."""

import math

import numpy as np
import scipy
from jaxtyping import Float

from evaluation.statistics.intervals import LEVEL, per_cluster

RESAMPLES = 1000


def crossing(scales: Float[np.ndarray, " scale"], rates: Float[np.ndarray, " scale"], limit: float) -> float:
    """On the rising fit to the rates, interpolated. inf if it never passes the limit."""
    fitted = scipy.optimize.isotonic_regression(rates).x
    over = np.flatnonzero(fitted > limit)
    if not len(over) or not over[0]:
        return float(scales[0]) if len(over) else math.inf
    around = slice(over[0] - 1, over[0] + 1)
    return float(np.interp(limit, fitted[around], scales[around]))


def breaking_scale(
    scales: Float[np.ndarray, " scale"],
    crashed: Float[np.ndarray, "scale episode"],
    clusters: np.ndarray,
    limit: float,
) -> tuple[float, float, float]:
    """The crossing and its bootstrap interval. Each resample takes the same clusters at every scale."""
    counts, *hits = per_cluster(clusters, np.ones(len(clusters)), *crashed)
    draws = np.random.default_rng(0).multinomial(
        len(counts), np.full(len(counts), 1 / len(counts)), RESAMPLES
    )
    resampled = [
        crossing(scales, rates, limit) for rates in draws @ np.array(hits).T / (draws @ counts)[:, None]
    ]
    low, high = np.quantile(resampled, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="nearest")
    return crossing(scales, crashed.mean(1), limit), float(low), float(high)
