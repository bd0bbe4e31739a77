"""The order of predictors on a part of the suite, with ties."""

from itertools import combinations
from typing import Any

import numpy as np

from evaluation.results.episodes import COST
from evaluation.results.standings import FAILED, RANKED, STATUSES, TOO_SLOW
from evaluation.statistics.paired import SIGNIFICANCE, Difference, holm
from evaluation.studies.benchmark.entrants import Entrant
from evaluation.studies.benchmark.subsets import Subset
from evaluation.studies.compare import flipped

Row = dict[str, Any]


class Standings:
    """One predictor beats another if it collides less in their shared episodes, after Holm's correction."""

    metric = "collision_rate"

    def __init__(self, entrants: list[Entrant], part: Subset) -> None:
        self.part = part
        self.order = sorted(entrants, key=lambda each: (STATUSES.index(self.status(each)), self.figure(each)))
        self.ranked = [each.label for each in self.order if self.status(each) == RANKED]
        pairs = list(combinations([each for each in self.order if each.status != FAILED], 2))
        found = [self.less(first, second) for first, second in pairs]
        adjusted = holm(np.array([each.p for each in found])).tolist()
        self.pairs = {
            (first.label, second.label): each._asdict() | {"p_adjusted": p, "distinct": p < SIGNIFICANCE}
            for (first, second), each, p in zip(pairs, found, adjusted, strict=True)
        }

    def status(self, entrant: Entrant) -> str:
        return entrant.status

    def figure(self, entrant: Entrant) -> float:
        """What it is ranked by. Lower is better."""
        return entrant.collisions(self.part).value or 0.0

    def less(self, first: Entrant, second: Entrant) -> Difference:
        return first.less(second, self.part)

    def difference(self, first: str, second: str) -> Row:
        return (
            self.pairs[first, second] if (first, second) in self.pairs else flipped(self.pairs[second, first])
        )

    def beats(self, first: str, second: str) -> bool:
        if first == second or first not in self.ranked or second not in self.ranked:
            return False
        row = self.difference(first, second)
        return row["distinct"] and row["value"] < 0

    def above(self, label: str) -> list[str]:
        return [each for each in self.ranked if self.beats(each, label)]

    def below(self, label: str) -> list[str]:
        return [each for each in self.ranked if self.beats(label, each)]

    def place(self, entrant: Entrant) -> Row:
        own = entrant.label
        found = {"predictor": own, "stored": entrant.stored, "status": self.status(entrant)}
        if own not in self.ranked:
            return found | {"rank": None, "rank_worst": None, "tied_with": []}
        better, worse = self.above(own), self.below(own)
        return found | {
            "rank": 1 + len(better),
            "rank_worst": len(self.ranked) - len(worse),
            "tied_with": [each for each in self.ranked if each not in (own, *better, *worse)],
        }

    def tiers(self) -> list[list[str]]:
        """Best first, bounds included. A new tier begins with one that is told apart from any in the last."""
        tiers: list[list[str]] = []
        for each in sorted((each for each in self.order if each.status != FAILED), key=self.figure):
            if not tiers or any(self.difference(other, each.label)["distinct"] for other in tiers[-1]):
                tiers.append([])
            tiers[-1].append(each.label)
        return tiers

    def relation(self, label: str, other: str) -> str:
        """What the paired test says of the predictor with this `label`, against the `other`."""
        if self.beats(label, other) or self.beats(other, label):
            return f"{'better' if self.beats(label, other) else 'worse'} than {other}"
        if self.difference(label, other)["p"] < SIGNIFICANCE:
            return f"not told apart from {other} once all {len(self.pairs)} pairs are allowed for"
        return f"not told apart from {other}"

    def differences(self) -> list[Row]:
        return [
            {"predictor": first, **self.part._asdict(), "other": second, "metric": self.metric, **row}
            for (first, second), row in self.pairs.items()
        ]


class CostStandings(Standings):
    """By driving cost in the part of this `name`. It charges for pace, so nobody is too slow to rank."""

    metric = COST

    def __init__(self, entrants: list[Entrant], name: str) -> None:
        self.name = name
        super().__init__(entrants, Subset())

    def status(self, entrant: Entrant) -> str:
        return RANKED if entrant.status == TOO_SLOW else entrant.status

    def figure(self, entrant: Entrant) -> float:
        return entrant.drives[self.name].mean(COST, self.part).value or 0.0

    def less(self, first: Entrant, second: Entrant) -> Difference:
        return first.drives[self.name].less(second.drives[self.name], self.part)


def opposed(parts: list[Standings]) -> list[tuple[str, str]]:
    """The pairs in which each beats the other somewhere."""
    return [
        (first, second)
        for first, second in combinations(parts[0].ranked, 2)
        if any(each.beats(first, second) for each in parts)
        and any(each.beats(second, first) for each in parts)
    ]
