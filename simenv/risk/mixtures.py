"""Where a true point falls in a Gaussian mixture. The open and the closed loop both score with this."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from predictors.kernels.compiling import kernel
from scenarios.state import X, Y
from simenv.spaces.observation import XX, XY, YY

NLL, MASS = range(2)
POINTS, _LEAST_WEIGHT = 48, 1e-4
_SQUARINGS, _MOST_DECAY = 7, 20.0
_INNER = 1.0 - (np.arange(POINTS) + 0.5) / POINTS
_ANGLES = np.arange(POINTS) * math.pi * (3.0 - math.sqrt(5.0))
# A sunflower over N(0, I). Rings bound a mass of 1 - u², which crowds the points into the tail.
_NODES = np.sqrt(-4.0 * np.log(_INNER)) * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_WEIGHTS = _INNER / _INNER.sum()


class Mixture(NamedTuple):
    means: Float[np.ndarray, "*sample mode 2"]
    covariances: Float[np.ndarray, "*sample mode 3"]
    weights: Float[np.ndarray, "*sample mode"]


@kernel()
def _distance(dx: float, dy: float, xx: float, xy: float, yy: float) -> float:
    """Squared Mahalanobis distance."""
    return (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)


@kernel()
def log_density(x: float, y: float, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray) -> float:
    """Of a mixture with means [mode, 2] and covariances [mode, (xx, xy, yy)]."""
    total = -math.inf
    for mode in range(len(weights)):
        if weights[mode] > 0.0:
            xx, xy, yy = (
                float(covariances[mode, XX]),
                float(covariances[mode, XY]),
                float(covariances[mode, YY]),
            )
            peak = math.log(weights[mode] / (2.0 * math.pi * math.sqrt(xx * yy - xy * xy)))
            own = peak - 0.5 * _distance(x - means[mode, X], y - means[mode, Y], xx, xy, yy)
            total = max(total, own) + math.log1p(math.exp(-abs(total - own)))
    return total


@kernel(fastmath=True)
def _mass_above(density: float, mixture: Mixture, level: float, there: np.ndarray) -> float:
    """`there` is room for the density at each node. It stops once the mass is sure to be under `level`."""
    means, covariances, weights = mixture
    mass, left, likeliest = 0.0, 0.0, 0
    for mode in range(len(weights)):
        left, likeliest = left + weights[mode], mode if weights[mode] > weights[likeliest] else likeliest
    for turn in range(len(weights)):
        if mass + left < level:
            break
        mode = (likeliest + turn) % len(weights)
        left -= weights[mode]
        if weights[mode] <= _LEAST_WEIGHT:
            continue
        a = math.sqrt(covariances[mode, XX])
        b = covariances[mode, XY] / a
        c = math.sqrt(max(covariances[mode, YY] - b * b, 0.0))
        for node in range(POINTS):
            there[node] = 0.0
        for k in range(len(weights)):
            xx, xy, yy = float(covariances[k, XX]), float(covariances[k, XY]), float(covariances[k, YY])
            scale = 1.0 / (xx * yy - xy * xy)
            peak = weights[k] * math.sqrt(scale) / (2.0 * math.pi)
            x, y = means[mode, X] - means[k, X], means[mode, Y] - means[k, Y]
            for node in range(POINTS):
                dx, dy = x + a * _NODES[X, node], y + b * _NODES[X, node] + c * _NODES[Y, node]
                there[node] += peak * _decay(0.5 * scale * (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy))
        for node in range(POINTS):
            mass += weights[mode] * _WEIGHTS[node] if there[node] > density else 0.0
    return mass


@kernel(fastmath=True, inline=True)
def _decay(x: float) -> float:
    """exp(-x) to four digits, in a form that vectorises: a short series for exp(-x / 128), squared often."""
    y = min(x, _MOST_DECAY) / 2.0**_SQUARINGS
    value = 1.0 - y * (1.0 - y * (0.5 - y * (1 / 6 - y / 24)))
    for _ in range(_SQUARINGS):
        value *= value
    return value if x < _MOST_DECAY else 0.0


def place_in_mixture(
    truth: np.ndarray, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """[sample, 2]: the NLL, and the mass of the smallest highest-density region that holds the truth.

    The mass is exact for one mode, and a quadrature for several.
    """
    result = np.empty((len(truth), 2))
    _place_all(truth, Mixture(means, covariances, weights), np.empty(POINTS), result)
    return result


@kernel()
def _place_all(truth: np.ndarray, mixtures: Mixture, room: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(truth)):
        own = Mixture(mixtures.means[i], mixtures.covariances[i], mixtures.weights[i])
        result[i, NLL], result[i, MASS] = place(truth[i, X], truth[i, Y], own, 0.0, room)


@kernel()
def place(x: float, y: float, mixture: Mixture, level: float, room: np.ndarray) -> tuple[float, float]:
    """A row of `place_in_mixture`, for the point (`x`, `y`). A mass under `level` may come out too small."""
    means, covariances, weights = mixture
    log_p = log_density(x, y, means, covariances, weights)
    if len(weights) > 1:
        return -log_p, _mass_above(math.exp(log_p), mixture, level, room)
    far = _distance(
        x - means[0, X], y - means[0, Y], covariances[0, XX], covariances[0, XY], covariances[0, YY]
    )
    return -log_p, 1.0 - math.exp(-0.5 * far)
