"""Whether two orders of the predictors agree: open loop and closed, and generated traffic and real."""

from itertools import permutations

import numpy as np
import polars as pl
from scipy import stats

from evaluation.results.episodes import COST
from evaluation.results.parts import A39_PART, CostPart
from evaluation.results.standings import RANKED, TOO_SLOW
from evaluation.statistics.intervals import per_cluster
from evaluation.studies.benchmark.lineup import Lineup
from evaluation.studies.benchmark.subsets import Subset

ERRORS = {"clean_rmse_5s": "on clean tracks", "sensed_rmse_5s": "behind the sensors"}
"""The scorecard's columns of open-loop error."""
RESULTS = {"collision_rate": 1.0, "everyday_gain": -1.0}
"""Its closed-loop results, and the sign that makes each one lower where it is better."""
FEWEST = 4
RESAMPLES = 1000
ORDERS = {"part": pl.String} | dict.fromkeys(("spearman", "low", "high"), pl.Float64)
ORDERS |= dict.fromkeys(("n", "same_pairs", "opposed_pairs"), pl.Int64)  # type: ignore[arg-type]
SCHEMA = {"error": pl.String, "result": pl.String, "spearman": pl.Float64, "p": pl.Float64, "n": pl.Int64}


def rank_correlations(scorecard: pl.DataFrame) -> pl.DataFrame:
    """Spearman's, over the predictors of `scorecard` that are no bounds. +1 is the same order."""
    card, rows = scorecard.filter(pl.col("status").is_in([RANKED, TOO_SLOW])), []
    for error in ERRORS:
        for result, sign in RESULTS.items():
            pairs = card.select(error, sign * pl.col(result)).drop_nulls().to_numpy()
            if len(pairs) >= FEWEST and np.ptp(pairs, axis=0).all():
                found = stats.spearmanr(pairs)
                rows.append((error, result, found.statistic, found.pvalue, len(pairs)))
    return pl.DataFrame(rows, SCHEMA, orient="row")


def against_the_real_road(lineup: Lineup) -> pl.DataFrame:
    """For each generated part of `lineup`, how its order by cost agrees with that on the A39.

    The interval of the rank correlation comes from resampling the episodes of both, and holds for these
    predictors. The pairs are those that paired tests tell apart in both parts.
    """
    rows, real = [], lineup.by_cost[A39_PART]
    for part, own in lineup.by_cost.items():
        labels = [each for each in own.ranked if each in real.ranked]
        if part != A39_PART and len(labels) >= FEWEST:
            found = spearman_by_row(*(_resampled_costs(lineup, each, labels) for each in (part, A39_PART)))
            told = [pair for pair in permutations(labels, 2) if own.beats(*pair)]
            counts = [sum(real.beats(*pair[::way]) for pair in told) for way in (1, -1)]
            rows.append((part.name, found[0], *np.quantile(found[1:], [0.025, 0.975]), len(labels), *counts))
    return pl.DataFrame(rows, ORDERS, orient="row")


def spearman_by_row(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The rank correlation of each row of `first` with the same row of `second`."""
    a, b = (stats.rankdata(each, axis=1) - (each.shape[1] + 1) / 2 for each in (first, second))
    return (a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1))


def _resampled_costs(lineup: Lineup, part: CostPart, labels: list[str]) -> np.ndarray:
    """The total cost, as [resample, predictor]. The first row is of the episodes as they are."""
    drives = [lineup.entrants[each].drives[part.name] for each in labels]
    sums = np.array(
        per_cluster(drives[0].clusters(Subset()), *(each.values(COST, Subset()) for each in drives))
    )
    count = sums.shape[1]
    weights = np.random.default_rng(count).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    return np.vstack([np.ones(count), weights]) @ sums.T
