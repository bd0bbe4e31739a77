"""The order of planners that drive on one predictor, in plain sentences."""

from collections.abc import Iterator
from itertools import pairwise

import polars as pl

from evaluation.results.conditions import CONDITION, describe, same
from evaluation.results.episodes import COST
from evaluation.studies.compare.ranking import Row, flipped, points

SHARED = ("predictor", *(name for name in CONDITION if name != "planner"))
"""What the planners of one comparison have in common."""


def sentences(pooled: pl.DataFrame, differences: pl.DataFrame) -> Iterator[str]:
    """A paragraph for each predictor and condition of the `pooled` rows, from the planners' `differences`."""
    names = [each for each in SHARED if each in pooled.columns]
    for values, part in pooled.group_by(names, maintain_order=True):
        shared = dict(zip(names, values, strict=True))
        if part.filter(metric=COST)["planner"].n_unique() > 1:
            subject = f"On the forecasts of {shared['predictor']} with {describe(shared)}"
            yield " ".join(_paragraph(subject, part, differences.filter(*same(shared))))


def _paragraph(subject: str, rows: pl.DataFrame, differences: pl.DataFrame) -> Iterator[str]:
    """The cost prices crashes and lost pace alike, so a planner cannot lead in it by hanging back."""
    found: dict[tuple, Row] = rows.rows_by_key(
        ["planner", "metric"], named=True, unique=True, include_key=True
    )
    pairs: dict[tuple, Row] = differences.rows_by_key(["planner", "other", "metric"], named=True, unique=True)
    pairs |= {(second, first, metric): flipped(row) for (first, second, metric), row in pairs.items()}
    order = rows.filter(metric=COST).sort("value", maintain_order=True)["planner"].to_list()

    def figures(name: str) -> str:
        cost, crashes, progress = (found[name, each] for each in (COST, "collision_rate", "progress"))
        crashed = f"{round(crashes['value'] * crashes['n']):,} of {crashes['n']:,} crash"
        return f"{name} {cost['value']:.2f} ({crashed}, progress {progress['value']:.2f})"

    yield f"{subject}, the planners by driving cost, best first: {'; '.join(map(figures, order))}."
    if tied := [f"{a} from {b}" for a, b in pairwise(order) if not pairs[a, b, COST]["distinct"]]:
        yield f"In cost, paired tests with Holm's correction cannot tell {', '.join(tied)}."
    else:
        yield "In cost, paired tests with Holm's correction tell each from the next."
    for other in order[1:]:
        if (pair := pairs[other, order[0], "collision_rate"])["distinct"]:
            yield f"Against {order[0]}, {other} has {points(pair)}."
