"""The caution at which calm progress meets a budget, and how far off that caution may be."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from evaluation.statistics.intervals import per_cluster

LEAST_SLOPE = 0.01
"""Of progress against caution. On a flatter curve the caution is simply not known."""


@dataclass(frozen=True)
class PaceCurve:
    """Mean calm progress, in straight lines between rising cautions."""

    cautions: list[float]
    progress: list[float]

    def at(self, caution: float | np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(caution, self.cautions, self.progress))

    def shifted(self, level: float) -> "PaceCurve":
        return PaceCurve(self.cautions, [each + level for each in self.progress])

    def reaches(self, budget: float) -> bool:
        return self.progress[-1] <= budget <= max(self.progress)

    def caution_for(self, budget: float) -> float:
        """The greatest that keeps the pace, or else the fastest.

        Near no caution crashes cut progress short, so the curve can pass the budget twice.
        """
        keeping = np.flatnonzero(np.array(self.progress) >= budget)
        if not len(keeping):
            return self.cautions[len(self.progress) - 1 - int(np.argmax(self.progress[::-1]))]
        around = slice(keeping[-1], keeping[-1] + 2)
        return float(np.interp(budget, self.progress[around][::-1], self.cautions[around][::-1]))

    def slope(self, low: float, high: float) -> float:
        return min(float(self.at(high) - self.at(low)) / max(high - low, 1e-9), -LEAST_SLOPE)


def caution_errors(
    residuals: Float[np.ndarray, " episode"], families: np.ndarray, slope: float
) -> Float[np.ndarray, " episode"]:
    """Each calibration episode's part in the error of the caution. Their norm is its standard error.

    Every family has a fixed share of the episodes, so only the spread within families counts.
    """
    known = ~np.isnan(residuals)
    index = np.unique(families, return_inverse=True)[1]
    sums, counts = per_cluster(index, np.nan_to_num(residuals), known.astype(float))
    centred = np.where(known, residuals - (sums / np.maximum(counts, 1))[index], 0.0)
    freedom = max(known.sum() - (counts > 0).sum(), 1)
    return centred / -slope / np.sqrt(max(known.sum(), 1) * freedom)
