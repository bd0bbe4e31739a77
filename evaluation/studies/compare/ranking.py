"""The order of predictors at equal caution, in plain sentences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import polars as pl

from evaluation.results.conditions import is_bound
from evaluation.results.episodes import MET
from predictors.loading import BASELINE

Row = dict[str, Any]


@dataclass(frozen=True)
class Ranking:
    """Under one sensor and planner."""

    crashes: dict[str, Row]
    paces: dict[str, Row]
    pairs: dict[tuple[str, str], Row]

    @classmethod
    def of(cls, rows: pl.DataFrame, differences: pl.DataFrame, calibration: pl.DataFrame) -> "Ranking":
        crashes, paces = (
            {row["predictor"]: row for row in table.to_dicts()}
            for table in (rows.filter(metric="collision_rate"), calibration)
        )
        pairs = differences.filter(metric="collision_rate").to_dicts()
        return cls(crashes, paces, {(row["predictor"], row["other"]): row for row in pairs})

    @property
    def order(self) -> list[str]:
        """Safest first. Whoever cannot keep the pace comes after all who can."""
        return sorted(
            self.crashes, key=lambda name: (not self.paces[name]["keeps_pace"], self.crashes[name]["value"])
        )

    def difference(self, first: str, second: str) -> Row:
        if (first, second) in self.pairs:
            return self.pairs[first, second]
        return flipped(self.pairs[second, first])

    def beats(self, first: str, second: str) -> bool:
        row = self.difference(first, second)
        return self.paces[first]["keeps_pace"] and row["distinct"] and row["value"] < 0

    def sentences(self, condition: str, budget: float, wraps: Mapping[str, str]) -> Iterator[str]:
        ranked = [name for name in self.order if self.paces[name]["keeps_pace"]]
        listed = "; ".join(f"{name} {percent(self.crashes[name])}" for name in ranked)
        count = max(row["n"] for row in self.crashes.values())
        yield (
            f"At equal caution (progress {budget:g} without a hazard) with {condition}, collisions in "
            f"{count:,} episodes: {listed}."
            if ranked
            else f"At equal caution with {condition}, no predictor keeps a progress of {budget:g}."
        )
        contenders = [name for name in ranked if not is_bound(name) and name not in wraps]
        if tied := [f"{a} from {b}" for a, b in pairwise(contenders) if not self.beats(a, b)]:
            yield f"After Holm's correction, these cannot be told apart: {', '.join(tied)}."
        if BASELINE in contenders and len(contenders) > 1:
            best = next(name for name in contenders if name != BASELINE)
            yield f"Against the baseline {BASELINE}, {best} has {points(self.difference(best, BASELINE))}."
        yield from (self._off_pace(name) for name in self.order if self.paces[name]["pace"] != MET)
        controls = {
            name: inner for name, inner in wraps.items() if name in self.crashes and inner in self.crashes
        }
        if winners := [name for name, inner in controls.items() if self.beats(name, inner)]:
            yield f"Do not trust this order: {', '.join(winners)} beat the same without the control."
        elif controls:
            yield "No control makes its predictor safer beyond chance."

    def _off_pace(self, name: str) -> str:
        pace = self.paces[name]
        progress = pace["calm_progress"] or 0.0
        cause = "missed the budget" if pace["reachable"] else "is unable to meet the budget at any caution"
        left_out = "" if pace["keeps_pace"] else f", so its {self.crashes[name]['value']:.1%} is not ranked"
        return f"{name} {cause}: its progress without a hazard is {progress:.3f}{left_out}."


def agreement(condition: str, rankings: Mapping[str, Ranking]) -> str:
    """Whether planners put the predictors in one order."""
    first, *rest = rankings.values()
    names = [name for name in first.order if all(name in each.crashes for each in rest)]
    opposed = [
        f"{a} and {b}"
        for a, b in combinations(names, 2)
        if any(each.beats(a, b) for each in rankings.values())
        and any(each.beats(b, a) for each in rankings.values())
    ]
    subject = f"With {condition}, the planners {' and '.join(rankings)}"
    if opposed:
        return f"{subject} disagree on the order of {'; '.join(opposed)}."
    if all([name for name in each.order if name in names] == names for each in rest):
        return f"{subject} agree on the order."
    return f"{subject} agree on the order, but for pairs that one of them cannot tell apart or does not rank."


def wrapped(prints: Mapping[str, str]) -> dict[str, str]:
    """Each control's label, and that of the predictor inside it. Its fingerprint begins with that one's."""
    owners = {each: label for label, each in prints.items()}
    return {label: owners.get(each.rpartition("+")[0], "") for label, each in prints.items() if "+" in each}


def flipped(difference: Row) -> Row:
    ends = {"value": difference["value"], "low": difference["high"], "high": difference["low"]}
    return difference | {name: value and -value for name, value in ends.items()}


def percent(row: Row) -> str:
    return f"{row['value']:.1%} ({row['low']:.1%} to {row['high']:.1%})"


def points(row: Row) -> str:
    span = "" if row["low"] is None else f" ({100 * row['low']:+.1f} to {100 * row['high']:+.1f})"
    return f"{100 * row['value']:+.1f} points of collisions{span}"
