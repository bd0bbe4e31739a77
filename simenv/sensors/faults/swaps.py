"""The tracker confuses two vehicles."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from scenarios.state import X, Y
from simenv.sensors.fault import CheckedFault, scaled_rate
from simenv.sensors.scan import Scan


@dataclass(frozen=True)
class IdentitySwaps(CheckedFault):
    """For a share `rate` of the time, a track trades detections with the nearest one within reach."""

    rate: float = 0.01
    mean_swap_s: float = 0.6
    reach_m: float = 8.0

    def apply(self, scan: Scan, scale: float) -> None:
        confused = scan.bursts(scaled_rate(self.rate, scale), self.mean_swap_s)
        _swap(confused, scan.detected, scan.offset, scan.error, self.reach_m)


@njit(cache=True)
def _swap(
    confused: np.ndarray, detected: np.ndarray, offset: np.ndarray, error: np.ndarray, reach: float
) -> None:
    free = detected.copy()
    for frame, one in np.ndindex(confused.shape):
        if one == 0 or not (confused[frame, one] and free[frame, one]):
            continue
        partner, least = 0, reach
        for other in range(1, confused.shape[1]):
            apart = np.hypot(
                offset[frame, other, X] - offset[frame, one, X],
                offset[frame, other, Y] - offset[frame, one, Y],
            )
            if other != one and free[frame, other] and apart < least:
                partner, least = other, apart
        if partner:
            free[frame, one] = free[frame, partner] = False
            shift, own = offset[frame, partner] - offset[frame, one], error[frame, one].copy()
            error[frame, one], error[frame, partner] = error[frame, partner] + shift, own - shift
