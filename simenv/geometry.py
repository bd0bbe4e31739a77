"""Boxes and lanes. A state is (x, y, heading, speed), and a size is (length, width)."""

import math
from typing import Any

from numba import njit

Road = Any
"""A `scenarios.road.ROAD` record."""
Car = Any
"""A `scenarios.scene.VEHICLE` record."""


@njit(cache=True)
def time_to_overlap(a: Any, a_size: Any, b: Any, b_size: Any) -> float:
    """Seconds until two oriented boxes overlap at constant velocity: 0 if they do now, inf if never.

    By the separating axis theorem, they overlap while their shadows do on all four edge directions.
    """
    ca, sa, cb, sb = math.cos(a[2]), math.sin(a[2]), math.cos(b[2]), math.sin(b[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    vx, vy = b[3] * cb - a[3] * ca, b[3] * sb - a[3] * sa
    enters, leaves = 0.0, math.inf
    for ux, uy in ((ca, sa), (-sa, ca), (cb, sb), (-sb, cb)):
        reach = 0.5 * (a_size[0] * abs(ux * ca + uy * sa) + a_size[1] * abs(uy * ca - ux * sa))
        reach += 0.5 * (b_size[0] * abs(ux * cb + uy * sb) + b_size[1] * abs(uy * cb - ux * sb))
        distance, rate = ux * dx + uy * dy, ux * vx + uy * vy
        if abs(rate) > 1e-9:
            one, other = (-reach - distance) / rate, (reach - distance) / rate
            enters, leaves = max(enters, min(one, other)), min(leaves, max(one, other))
        elif abs(distance) >= reach:
            return math.inf
    return enters if enters < leaves else math.inf


@njit(cache=True)
def overlap(a: Any, a_size: Any, b: Any, b_size: Any) -> bool:
    reach = 0.5 * (a_size[0] + a_size[1] + b_size[0] + b_size[1])
    near = abs(a[0] - b[0]) < reach and abs(a[1] - b[1]) < reach
    return near and time_to_overlap(a, a_size, b, b_size) == 0.0


@njit(cache=True)
def lane_at(road: Road, x: float, y: float) -> int:
    """The nearest lane, counting the distance past a lane's ends as highway-env does."""
    nearest, least = 0, math.inf
    for lane in range(road.lanes):
        distance = abs(y - road.centre[lane]) + max(x - road.end[lane], 0.0) + max(road.start[lane] - x, 0.0)
        if distance < least:
            nearest, least = lane, distance
    return nearest


@njit(cache=True)
def off_road(road: Road, x: float, y: float) -> bool:
    """Whether a centre is more than half a metre outside every lane."""
    for lane in range(road.lanes):
        if (
            abs(y - road.centre[lane]) <= road.width[lane] / 2 + 0.5
            and road.start[lane] <= x <= road.end[lane]
        ):
            return False
    return True


@njit(cache=True)
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
