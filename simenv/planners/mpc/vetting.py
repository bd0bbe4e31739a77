"""Finds the forecasts that no plan can rest on."""

import math

import numpy as np

from predictors.kernels.compiling import kernel
from predictors.timing import DT, HORIZON
from scenarios.state import X, Y
from simenv.perception.mixtures import SUM_TOLERANCE
from simenv.spaces.observation import XX, XY, YY, Traffic

FASTEST_MPS = 150.0
WIDEST_STD_M = 1000.0
FURTHEST_M = 1e5
"""Past any of these three a forecast is absurd. They are far beyond what noise makes of a sound one."""

FAULTS = (
    "",
    "gives no mode for any vehicle",
    f"has a speed over {FASTEST_MPS:g} m/s, a spread over {WIDEST_STD_M:g} m or an absurd position",
    "has mode probabilities that are negative or do not sum to 1",
    "has a negative variance",
    "holds NaN or an infinite value",
)
"""From the mildest to the worst. Up to `ABSURD` the car stops, and the rest are errors."""
SOUND, NO_MODES, ABSURD, NO_DISTRIBUTION, NEGATIVE_VARIANCE, NOT_FINITE = range(len(FAULTS))


@kernel()
def worst_fault(traffic: Traffic, sees_others: bool) -> int:
    """An index into `FAULTS`, for one scene. A predictor may leave out some vehicles, but not all."""
    worst, any_mode = SOUND, False
    for slot in range(len(traffic.probabilities)):
        total = 0.0
        for mode in range(traffic.probabilities.shape[1]):
            probability = traffic.probabilities[slot, mode]
            if probability != 0.0:
                any_mode, total = True, total + probability
                worst = max(worst, _of_mode(traffic, slot, mode), NO_DISTRIBUTION * (probability < 0.0))
        if not math.isfinite(total + traffic.sizes[slot, X] + traffic.sizes[slot, Y]):
            return NOT_FINITE
        if total != 0.0 and abs(total - 1.0) > SUM_TOLERANCE:
            worst = max(worst, NO_DISTRIBUTION)
    return NO_MODES if sees_others and not any_mode else worst


@kernel()
def _of_mode(traffic: Traffic, slot: int, mode: int) -> int:
    path, spreads = traffic.means[slot, mode], traffic.covariances[slot, mode]
    x, y = traffic.estimate[slot, X], traffic.estimate[slot, Y]
    # NaN fails every comparison, so it is caught in a sum.
    total, absurd, negative = np.float64(x) + y, abs(x) + abs(y) > FURTHEST_M, False
    for step in range(HORIZON):
        xx, yy = spreads[step, XX], spreads[step, YY]
        moved = abs(path[step, X] - x) + abs(path[step, Y] - y)
        x, y = path[step, X], path[step, Y]
        total += np.float64(x) + y + xx + yy + spreads[step, XY]
        absurd |= (moved > FASTEST_MPS * DT) | (max(xx, yy) > WIDEST_STD_M**2)
        negative |= min(xx, yy) < 0.0
    if not math.isfinite(total):
        return NOT_FINITE
    # The ego's own forecast is never read, so it may be as wild as it likes.
    return NEGATIVE_VARIANCE if negative else ABSURD if absurd and slot else SOUND
