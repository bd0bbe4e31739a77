"""When a forecast counts as showing that a vehicle brakes or changes lane."""

import numpy as np
from jaxtyping import Bool, Float

BEGUN_MPS, BEGUN_M = 0.3, 0.2
"""A manoeuvre has begun once the vehicle has lost this much speed, or moved this far across."""
SPEED_AHEAD_S, SHOWN_MPS = 1, 2.0
LANE_AHEAD_S, SHOWN_M, SHOWN_CHANCE = 2, 0.9, 0.5

PerForecast = Float[np.ndarray, " forecast"]
PerMode = Float[np.ndarray, "forecast mode"]


def expected_speed(x_now: PerForecast, xs: PerMode, weights: PerMode) -> PerForecast:
    """The mean over the next second, at whose end the modes are at `xs`."""
    return ((xs * weights).sum(1) - x_now) / SPEED_AHEAD_S


def shows_braking(speed: PerForecast, speed_before: PerForecast | float) -> Bool[np.ndarray, " forecast"]:
    return speed <= speed_before - SHOWN_MPS


def shows_lane_change(moved: PerMode, weights: PerMode) -> Bool[np.ndarray, " forecast"]:
    """`moved` is how far each mode is, 2 s ahead, from where the vehicle began, in the true direction."""
    return (weights * (moved >= SHOWN_M)).sum(1) >= SHOWN_CHANCE
