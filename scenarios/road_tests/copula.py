"""A small joint distribution: a table of quantiles for each variable, tied by a Gaussian copula."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

LEVELS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0)
FITTED = Path(__file__).with_name("fitted.json")


@dataclass(frozen=True)
class Copula:
    quantiles: dict[str, list[float]]
    """At `LEVELS`."""
    correlation: list[list[float]]

    @classmethod
    def fit(cls, columns: Mapping[str, np.ndarray], weights: np.ndarray) -> "Copula":
        shares = weights / weights.sum()
        ranks = [
            (shares * ((each[:, None] > each) + 0.5 * (each[:, None] == each))).sum(1)
            for each in columns.values()
        ]
        covariance = np.atleast_2d(np.cov(special.ndtri(np.array(ranks)), aweights=shares))
        scale = np.sqrt(np.diag(covariance))
        quantiles = {
            name: weighted_quantiles(each, weights, LEVELS).round(3).tolist()
            for name, each in columns.items()
        }
        return cls(quantiles, (covariance / np.outer(scale, scale)).round(3).tolist())

    def place(
        self, units: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]
    ) -> dict[str, float]:
        """From independent uniform draws. A variable with a range is cut off at its ends."""
        normals = special.ndtri(np.clip([units[name] for name in self.quantiles], 1e-9, 1 - 1e-9))
        tied, drawn = special.ndtr(np.linalg.cholesky(self.correlation) @ normals), {}
        for (name, table), unit in zip(self.quantiles.items(), tied, strict=True):
            low, high = ranges.get(name, (table[0], table[-1]))
            first, last = (
                0.0 if low <= table[0] else np.interp(low, table, LEVELS),
                np.interp(high, table, LEVELS),
            )
            inside = np.interp(first + unit * (last - first), LEVELS, table)
            drawn[name] = float(np.clip(inside, low, high) if last > first else low + unit * (high - low))
        return drawn


def weighted_quantiles(
    values: np.ndarray, weights: np.ndarray, levels: np.ndarray | Sequence[float]
) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(levels, (weights[order].cumsum() - weights[order] / 2) / weights.sum(), values[order])


@cache
def fitted() -> dict[str, Any]:
    """The figures that `python -m scenarios.road_tests.fit` wrote."""
    return json.loads(FITTED.read_text(encoding="utf-8"))
