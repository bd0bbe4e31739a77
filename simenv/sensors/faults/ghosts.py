"""Tracks of vehicles that are not there."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from simenv.randomness import last_renewal, uniform
from simenv.sensors.fault import CheckedFault, scaled_rate
from simenv.sensors.scan import GHOST_SLOTS, NOBODY, Scan

NEAREST_M, FARTHEST_M, WIDEST_M, CLOSING_MPS = 20.0, 90.0, 8.0, 5.0


@dataclass(frozen=True)
class Ghosts(CheckedFault):
    """Each of two slots holds a false car for a share `rate` of the time. List it before the noise."""

    rate: float = 0.05
    mean_life_s: float = 0.6

    def apply(self, scan: Scan, scale: float) -> None:
        draw = (scaled_rate(self.rate, scale), scan.renewal_chance(self.mean_life_s), scan.dt)
        _haunt(scan.keys, scan.stream, scan.steps, *draw, scan.offset, scan.distance, scan.ids)
        there = scan.ids[:, -GHOST_SLOTS:] != NOBODY
        scan.in_range[:, -GHOST_SLOTS:] = scan.detected[:, -GHOST_SLOTS:] = there


@njit(cache=True)
def _haunt(
    keys: np.ndarray,
    stream: int,
    steps: np.ndarray,
    rate: float,
    chance: float,
    dt: float,
    offset: np.ndarray,
    distance: np.ndarray,
    ids: np.ndarray,
) -> None:
    for frame, slot in np.ndindex((len(keys), GHOST_SLOTS)):
        key, column = keys[frame], ids.shape[1] - GHOST_SLOTS + slot
        born = last_renewal(key, stream, slot, steps[frame], chance)
        if uniform(key, stream + 1, slot, born) < rate:
            x = NEAREST_M + (FARTHEST_M - NEAREST_M) * uniform(key, stream + 2, slot, born)
            x -= CLOSING_MPS * uniform(key, stream + 3, slot, born) * (steps[frame] - born) * dt
            y = WIDEST_M * (2.0 * uniform(key, stream + 4, slot, born) - 1.0)
            offset[frame, column, 0], offset[frame, column, 1], distance[frame, column] = x, y, np.hypot(x, y)
            ids[frame, column] = NOBODY - 1 - (born % 1_000_000) * GHOST_SLOTS - slot
