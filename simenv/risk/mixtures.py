"""Where a true point falls in a Gaussian mixture. The open and the closed loop both score with this."""

import math

import numpy as np
from numba import njit

from scenarios.state import X, Y
from simenv.risk.log import XX, XY, YY

NLL, MASS = range(2)
_POINTS, _LEAST_WEIGHT = 48, 1e-4
_SQUARINGS, _MOST_DECAY = 7, 20.0
_INNER = 1.0 - (np.arange(_POINTS) + 0.5) / _POINTS
_ANGLES = np.arange(_POINTS) * math.pi * (3.0 - math.sqrt(5.0))
# A sunflower over N(0, I). Rings bound a mass of 1 - u², which crowds the points into the tail.
_NODES = np.sqrt(-4.0 * np.log(_INNER)) * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_WEIGHTS = _INNER / _INNER.sum()


@njit(cache=True)
def _distance(dx: float, dy: float, xx: float, xy: float, yy: float) -> float:
    """Squared Mahalanobis distance."""
    return (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)


@njit(cache=True)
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
            total = np.logaddexp(
                total, peak - 0.5 * _distance(x - means[mode, X], y - means[mode, Y], xx, xy, yy)
            )
    return total


@njit(cache=True, fastmath=True, error_model="numpy")
def _mass_above(
    density: float, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray, there: np.ndarray
) -> float:
    """`there` is room for the density at each node."""
    mass = 0.0
    for mode in range(len(weights)):
        if weights[mode] <= _LEAST_WEIGHT:
            continue
        a = math.sqrt(covariances[mode, XX])
        b = covariances[mode, XY] / a
        c = math.sqrt(max(covariances[mode, YY] - b * b, 0.0))
        there[:] = 0.0
        for k in range(len(weights)):
            xx, xy, yy = float(covariances[k, XX]), float(covariances[k, XY]), float(covariances[k, YY])
            scale = 1.0 / (xx * yy - xy * xy)
            peak = weights[k] * math.sqrt(scale) / (2.0 * math.pi)
            x, y = means[mode, X] - means[k, X], means[mode, Y] - means[k, Y]
            for node in range(_POINTS):
                dx, dy = x + a * _NODES[X, node], y + b * _NODES[X, node] + c * _NODES[Y, node]
                there[node] += peak * _decay(0.5 * scale * (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy))
        for node in range(_POINTS):
            mass += weights[mode] * _WEIGHTS[node] if there[node] > density else 0.0
    return mass


@njit(cache=True, fastmath=True, inline="always")
def _decay(x: float) -> float:
    """exp(-x) to four digits, in a form that vectorises: a short series for exp(-x / 128), squared often."""
    y = min(x, _MOST_DECAY) / 2.0**_SQUARINGS
    value = 1.0 - y * (1.0 - y * (0.5 - y * (1 / 6 - y / 24)))
    for _ in range(_SQUARINGS):
        value *= value
    return value if x < _MOST_DECAY else 0.0


@njit(cache=True)
def place_in_mixture(
    truth: np.ndarray, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """[sample, 2]: the NLL, and the mass of the smallest highest-density region that holds the truth.

    The mass is exact for one mode, and a quadrature for several.
    """
    result, room = np.empty((len(truth), 2)), np.empty(_POINTS)
    for i in range(len(truth)):
        log_p = log_density(truth[i, X], truth[i, Y], means[i], covariances[i], weights[i])
        if weights.shape[1] == 1:
            dx, dy = truth[i, X] - means[i, 0, X], truth[i, Y] - means[i, 0, Y]
            far = _distance(dx, dy, covariances[i, 0, XX], covariances[i, 0, XY], covariances[i, 0, YY])
            mass = 1.0 - math.exp(-0.5 * far)
        else:
            mass = _mass_above(math.exp(log_p), means[i], covariances[i], weights[i], room)
        result[i, NLL], result[i, MASS] = -log_p, mass
    return result
