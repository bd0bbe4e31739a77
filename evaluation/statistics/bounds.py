"""Whether a rate is shown to be under a limit: by its exact upper confidence bound, and not its estimate."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from evaluation.statistics.intervals import effective_trials, per_cluster
from evaluation.statistics.paired import SIGNIFICANCE

MOST_NEEDED = 10**8
GROWTH = 1.01
"""The number of episodes that it would take is found to within this factor."""


class Evidence(NamedTuple):
    """What `n` episodes say of a rate. `low` and `high` are one-sided bounds (Clopper and Pearson, 1934)."""

    value: float
    low: float
    high: float
    n: int
    trials: float
    """How many independent episodes they are worth."""
    risk: float
    """The chance that the true rate lies above `high`, and likewise below `low`."""

    @classmethod
    def of(cls, events: np.ndarray, clusters: np.ndarray, risk: float = SIGNIFICANCE) -> "Evidence":
        """From `events`, which are 0 or 1, in episodes of these `clusters`, at this `risk`."""
        rate, trials = (
            float(events.mean()),
            effective_trials(*per_cluster(clusters, events, np.ones(len(events)))),
        )
        low, high = 1.0 - upper_bound(1.0 - rate, trials, risk), upper_bound(rate, trials, risk)
        return cls(rate, low, high, len(events), trials, risk)

    def episodes_needed(self, limit: float) -> int | None:
        """How many would bring `high` under `limit` if the rate stayed the same. None if no number would."""
        count = self.n
        while upper_bound(self.value, count * self.trials / self.n, self.risk) >= limit:
            if (count := math.ceil(GROWTH * count)) > MOST_NEEDED:
                return None
        return count

    def in_words(self, limit: float) -> str:
        """A clause that says why the rate is not shown to be under `limit`."""
        counted = f"{round(self.value * self.n):,} of {self.n:,} episodes crash"
        if self.low > limit:
            return f"{counted}, which is over the limit beyond chance"
        needed = self.episodes_needed(limit)
        outlook = (
            f"showing it would take about {needed:,}" if needed else "no number of episodes would show it"
        )
        return f"{counted}, so the rate may be up to {self.high:.1%}; at that share of crashes, {outlook}"


def upper_bound(rate: float, trials: float, risk: float) -> float:
    """The true rate under which so many `trials` would show this `rate` or less with a chance of `risk`."""
    events = rate * trials
    return float(special.betaincinv(events + 1.0, trials - events, 1.0 - risk)) if rate < 1.0 else 1.0
