"""A collision warning from the forecast, built on the chance that a Gaussian overlaps the ego's box."""

import math

import numpy as np

from predictors.kernels.compiling import kernel
from predictors.timing import DT, steps_in
from scenarios.state import LENGTH, WIDTH, X, Y
from simenv.spaces.observation import XX, XY, YY, Ego, Traffic, follows
from simenv.world.geometry import clip

REACH = 3.5
"""Standard deviations past which a chance counts as 0."""
WARNING_STEPS = steps_in(3.0)
LEAST_MASS = 1e-3
_STEPS = 512
_TABLE = np.array(
    [0.5 * math.erfc(-z / math.sqrt(2)) for z in np.linspace(-REACH, REACH, _STEPS + 1)] + [1.0]
)
_TABLE[0], _TABLE[_STEPS] = 0.0, 1.0


@kernel()
def _normal_cdf(z: float) -> float:
    place = (clip(z, -REACH, REACH) + REACH) * (_STEPS / (2 * REACH))
    index = int(place)
    return _TABLE[index] + (place - index) * (_TABLE[index + 1] - _TABLE[index])


@kernel()
def within(offset: float, half: float, variance: float) -> float:
    """P(|X| < half) for X ~ N(offset, variance)."""
    beyond = abs(offset) - half
    if beyond * beyond > REACH * REACH * variance:
        return 1.0 if beyond < 0.0 else 0.0
    scale = 1.0 / math.sqrt(variance)
    return _normal_cdf((half - offset) * scale) - _normal_cdf((-half - offset) * scale)


@kernel()
def along_given_across(
    dx: float, dy: float, half_x: float, half_y: float, xx: float, xy: float, yy: float
) -> float:
    """P(overlap along | overlap across). With correlation, x given that is matched by its moments."""
    if xy != 0.0:
        std = math.sqrt(yy)
        low, high = (-half_y - dy) / std, (half_y - dy) / std
        mass = max(_normal_cdf(high) - _normal_cdf(low), LEAST_MASS) * math.sqrt(2.0 * math.pi)
        at_low, at_high = math.exp(-0.5 * low * low) / mass, math.exp(-0.5 * high * high) / mass
        shift = at_low - at_high
        dx += xy / std * shift
        xx -= xy * xy / yy * clip(shift * shift - low * at_low + high * at_high, 0.0, 1.0)
    return within(dx, half_x, xx)


@kernel()
def warning(ego: Ego, traffic: Traffic) -> float:
    """The forecast's chance of a collision within 3 s if the ego held its speed and lateral position."""
    safe, sizes, probabilities = 1.0, traffic.sizes, traffic.probabilities
    for slot in range(1, len(sizes)):
        if follows(ego, traffic, slot):
            continue
        half_x, half_y = (ego.length + sizes[slot, LENGTH]) / 2, (ego.width + sizes[slot, WIDTH]) / 2
        chance = 0.0
        for mode in range(probabilities.shape[1]):
            means, covariances, worst = traffic.means[slot, mode], traffic.covariances[slot, mode], 0.0
            for step in range(WARNING_STEPS if probabilities[slot, mode] > 0.0 else 0):
                dx, dy = means[step, X] - ego.speed * DT * (step + 1), means[step, Y] - ego.y
                xx, xy, yy = covariances[step, XX], covariances[step, XY], covariances[step, YY]
                across = within(dy, half_y, yy)
                if across > worst:
                    both = across * along_given_across(dx, dy, half_x, half_y, xx, xy, yy)
                    worst = both if both > worst else worst
            chance += probabilities[slot, mode] * worst
        safe *= 1.0 - chance
    return 1.0 - safe
