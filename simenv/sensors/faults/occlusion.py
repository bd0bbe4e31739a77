"""Vehicles hidden behind others."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from simenv.sensors.fault import CheckedFault, scaled_rate
from simenv.sensors.scan import Scan

TRUCK_LENGTH_M = 8.0
CLEAR, BEHIND_CAR, BEHIND_TRUCK = 0, 1, 2


@dataclass(frozen=True)
class Occlusion(CheckedFault):
    """A vehicle is hidden if the sight lines to its centre and both corners of its near end are blocked.

    A real sensor often sees over, under or through a car, so a hidden vehicle is missed at a rate.
    """

    car_rate: float = 0.5
    truck_rate: float = 0.95

    def apply(self, scan: Scan, scale: float) -> None:
        rates = np.array([0.0, scaled_rate(self.car_rate, scale), scaled_rate(self.truck_rate, scale)])
        scan.detected &= scan.uniform() >= rates[cover(scan.offset, scan.sizes, scan.in_range)]


@njit(cache=True)
def cover(offset: np.ndarray, sizes: np.ndarray, in_range: np.ndarray) -> np.ndarray:
    """What hides each vehicle. Ahead and behind, a box shades an interval of the slope y / |x|."""
    result = np.zeros(in_range.shape, np.int64)
    shades, columns = np.empty((in_range.shape[1], 4)), np.empty(in_range.shape[1], np.int64)
    for frame in range(len(offset)):
        for side in (1.0, -1.0):
            count = 0
            for column in range(1, in_range.shape[1]):
                x, y = side * offset[frame, column, 0], offset[frame, column, 1]
                length, half = sizes[frame, column, 0], sizes[frame, column, 1] / 2
                near, far = max(x - length / 2, 0.01), x + length / 2
                if in_range[frame, column] and far > 0.01:
                    shades[count, 0] = min((y - half) / near, (y - half) / far)
                    shades[count, 1] = max((y + half) / near, (y + half) / far)
                    shades[count, 2] = x
                    shades[count, 3] = BEHIND_TRUCK if length > TRUCK_LENGTH_M else BEHIND_CAR
                    columns[count] = column
                    count += 1
            for column in columns[:count]:
                x, y = side * offset[frame, column, 0], offset[frame, column, 1]
                near, half = x - sizes[frame, column, 0] / 2, sizes[frame, column, 1] / 2
                if near > 0.01:
                    least = float(BEHIND_TRUCK)
                    for slope in (y / x, (y - half) / near, (y + half) / near):
                        least = min(least, _blocker(shades, count, slope, near)) if least else 0.0
                    result[frame, column] = int(least)
    return result


@njit(cache=True, inline="always")
def _blocker(shades: np.ndarray, count: int, slope: float, distance: float) -> float:
    tallest = float(CLEAR)
    for other in range(count):
        blocks = (shades[other, 2] < distance) & (shades[other, 0] <= slope) & (slope <= shades[other, 1])
        tallest = max(tallest, shades[other, 3] * blocks)
    return tallest
