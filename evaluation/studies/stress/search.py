"""The cross-entropy method over a family's parameters, scaled to the unit cube."""

from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Float

from evaluation.statistics.intervals import Estimate, mean_interval, wilson

ELITE_SHARE = 0.1
UNIFORM_SHARE = 0.15
"""Some draws stay uniform, which caps every importance weight at 1 / 0.15."""
SMOOTHING = 0.8
MIN_VARIANCE = 0.003
LEAST_SIZE, LEAST_SHAPE, EDGE = 2.0, 0.8, 1e-4
"""These keep a proposal from piling up at the ends of a range."""
DISTINCT_BINS = 8

Points = Float[np.ndarray, "episode parameter"]


@dataclass(frozen=True)
class Proposal:
    """Independent beta distributions, given by their moments."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def uniform(cls, parameters: int) -> "Proposal":
        return cls(np.full(parameters, 0.5), np.full(parameters, 1 / 12))

    @property
    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        size = np.maximum(self.mean * (1 - self.mean) / self.variance - 1, LEAST_SIZE)
        return np.maximum(self.mean * size, LEAST_SHAPE), np.maximum((1 - self.mean) * size, LEAST_SHAPE)

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        aimed = rng.beta(*self.shapes, (count, len(self.mean)))
        return np.clip(
            np.where(rng.random((count, 1)) < UNIFORM_SHARE, rng.random(aimed.shape), aimed), EDGE, 1 - EDGE
        )

    def weights(self, points: Points) -> Float[np.ndarray, " episode"]:
        """The family's own density over this one's."""
        return 1.0 / (
            UNIFORM_SHARE + (1 - UNIFORM_SHARE) * scipy.stats.beta.pdf(points, *self.shapes).prod(1)
        )

    def refitted(self, points: Points, margins: np.ndarray, weights: np.ndarray) -> "Proposal":
        """Towards the closest calls so far. A margin is 0 for a crash, and inf for an episode to ignore."""
        elite = np.isfinite(margins) & (margins <= np.quantile(margins, ELITE_SHARE, method="higher"))
        if not elite.any():
            return self
        # Tempered, since with few elites one heavy weight would decide the fit.
        tempered = np.sqrt(weights[elite])
        mean = np.average(points[elite], 0, tempered)
        variance = np.maximum(np.average((points[elite] - mean) ** 2, 0, tempered), MIN_VARIANCE)
        return Proposal(
            self.mean + SMOOTHING * (mean - self.mean), self.variance + SMOOTHING * (variance - self.variance)
        )


def weighted_rate(crashed: np.ndarray, weights: np.ndarray) -> Estimate:
    """Unbiased, since each episode is weighted by the proposal that drew it."""
    if len(crashed) and not crashed.any():
        return Estimate(0.0, *wilson(0.0, UNIFORM_SHARE * len(crashed)), len(crashed))
    return mean_interval(crashed * weights, np.ones(len(crashed))).within(0.0, 1.0)


def count_distinct(points: Points) -> int:
    """Crashes are distinct if they differ by a cell, on a grid of eight per parameter."""
    return len(np.unique((points * DISTINCT_BINS).astype(int), axis=0))
