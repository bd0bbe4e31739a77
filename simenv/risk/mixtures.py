"""Where a true point falls in a Gaussian mixture. The open and the closed loop both score with this."""

import math

import numpy as np
from numba import njit

_POINTS = 48
_INNER = 1.0 - (np.arange(_POINTS) + 0.5) / _POINTS
_ANGLES = np.arange(_POINTS) * math.pi * (3.0 - math.sqrt(5.0))
# A sunflower over N(0, I). Rings bound a mass of 1 - u², which crowds the points into the tail.
_NODES = np.sqrt(-4.0 * np.log(_INNER))[:, None] * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], 1)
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
            xx, xy, yy = float(covariances[mode, 0]), float(covariances[mode, 1]), float(covariances[mode, 2])
            peak = math.log(weights[mode] / (2.0 * math.pi * math.sqrt(xx * yy - xy * xy)))
            total = np.logaddexp(
                total, peak - 0.5 * _distance(x - means[mode, 0], y - means[mode, 1], xx, xy, yy)
            )
    return total


@njit(cache=True, fastmath=True)
def _mass_above(density: float, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray) -> float:
    peaks = weights / (
        2.0 * math.pi * np.sqrt(covariances[:, 0] * covariances[:, 2] - covariances[:, 1] ** 2)
    )
    mass = 0.0
    for mode in range(len(weights)):
        a = math.sqrt(covariances[mode, 0])
        b = covariances[mode, 1] / a
        c = math.sqrt(max(covariances[mode, 2] - b * b, 0.0))
        for node in range(_POINTS if weights[mode] > 1e-4 else 0):
            x = means[mode, 0] + a * _NODES[node, 0]
            y = means[mode, 1] + b * _NODES[node, 0] + c * _NODES[node, 1]
            there = 0.0
            for turn in range(len(weights)):
                k = (mode + turn) % len(weights)
                far = _distance(
                    x - means[k, 0], y - means[k, 1], covariances[k, 0], covariances[k, 1], covariances[k, 2]
                )
                there += peaks[k] * math.exp(-0.5 * far) if far < 40.0 else 0.0
                if there > density:
                    mass += weights[mode] * _WEIGHTS[node]
                    break
    return mass


@njit(cache=True)
def place_in_mixture(
    truth: np.ndarray, means: np.ndarray, covariances: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """[sample, 2]: the NLL, and the mass of the smallest highest-density region that holds the truth.

    The mass is exact for one mode, and a quadrature for several.
    """
    result = np.empty((len(truth), 2))
    for i in range(len(truth)):
        log_p = log_density(truth[i, 0], truth[i, 1], means[i], covariances[i], weights[i])
        if weights.shape[1] == 1:
            dx, dy = truth[i, 0] - means[i, 0, 0], truth[i, 1] - means[i, 0, 1]
            far = _distance(dx, dy, covariances[i, 0, 0], covariances[i, 0, 1], covariances[i, 0, 2])
            mass = 1.0 - math.exp(-0.5 * far)
        else:
            mass = _mass_above(math.exp(log_p), means[i], covariances[i], weights[i])
        result[i, 0], result[i, 1] = -log_p, mass
    return result
