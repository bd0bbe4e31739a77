"""The chance that a Gaussian vehicle overlaps the ego's box."""

import math

import numpy as np
from numba import njit

from simenv.geometry import clip
from simenv.observation import LENGTH, SPEED, WIDTH, Y
from simenv.timing import DT

REACH = 3.5
"""Standard deviations past which a chance counts as 0."""
WARNING_STEPS = 15
_STEPS = 512
_TABLE = np.array(
    [0.5 * math.erfc(-z / math.sqrt(2)) for z in np.linspace(-REACH, REACH, _STEPS + 1)] + [1.0]
)
_TABLE[0], _TABLE[_STEPS] = 0.0, 1.0


@njit(cache=True)
def _normal_cdf(z: float) -> float:
    place = (clip(z, -REACH, REACH) + REACH) * (_STEPS / (2 * REACH))
    index = int(place)
    return _TABLE[index] + (place - index) * (_TABLE[index + 1] - _TABLE[index])


@njit(cache=True)
def within(offset: float, half: float, variance: float) -> float:
    """P(|X| < half) for X ~ N(offset, variance)."""
    beyond = abs(offset) - half
    if beyond * beyond > REACH * REACH * variance:
        return 1.0 if beyond < 0.0 else 0.0
    scale = 1.0 / math.sqrt(variance)
    return _normal_cdf((half - offset) * scale) - _normal_cdf((-half - offset) * scale)


@njit(cache=True)
def along_given_across(
    dx: float, dy: float, half_x: float, half_y: float, xx: float, xy: float, yy: float
) -> float:
    """P(overlap along | overlap across). With correlation, x given that is matched by its moments."""
    if xy != 0.0:
        std = math.sqrt(yy)
        low, high = (-half_y - dy) / std, (half_y - dy) / std
        mass = max(_normal_cdf(high) - _normal_cdf(low), 1e-3) * math.sqrt(2.0 * math.pi)
        at_low, at_high = math.exp(-0.5 * low * low) / mass, math.exp(-0.5 * high * high) / mass
        shift = at_low - at_high
        dx += xy / std * shift
        xx -= xy * xy / yy * clip(shift * shift - low * at_low + high * at_high, 0.0, 1.0)
    return within(dx, half_x, xx)


@njit(cache=True)
def follows(ego: np.ndarray, estimate: np.ndarray, size: np.ndarray) -> bool:
    """Whether a vehicle is behind the ego in its path. Keeping a distance is then its job."""
    return estimate[0] < -0.5 * ego[LENGTH] and abs(estimate[1] - ego[Y]) < 0.5 * (ego[WIDTH] + size[1]) + 0.4


@njit(cache=True)
def warning(
    ego: np.ndarray,
    sizes: np.ndarray,
    estimate: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    probabilities: np.ndarray,
) -> float:
    """The forecast's chance of a collision within 3 s if the ego held its speed and lateral position."""
    safe = 1.0
    for slot in range(1, len(sizes)):
        if follows(ego, estimate[slot], sizes[slot]):
            continue
        half_x, half_y, chance = (ego[LENGTH] + sizes[slot, 0]) / 2, (ego[WIDTH] + sizes[slot, 1]) / 2, 0.0
        for mode in range(probabilities.shape[1]):
            worst = 0.0
            for step in range(WARNING_STEPS if probabilities[slot, mode] > 0.0 else 0):
                dx, dy = (
                    means[slot, mode, step, 0] - ego[SPEED] * DT * (step + 1),
                    means[slot, mode, step, 1] - ego[Y],
                )
                xx, xy, yy = (
                    covariances[slot, mode, step, 0],
                    covariances[slot, mode, step, 1],
                    covariances[slot, mode, step, 2],
                )
                across = within(dy, half_y, yy)
                if across > worst:
                    both = across * along_given_across(dx, dy, half_x, half_y, xx, xy, yy)
                    worst = both if both > worst else worst
            chance += probabilities[slot, mode] * worst
        safe *= 1.0 - chance
    return 1.0 - safe
