"""Recorded vehicles: they follow the log, and in reactive traffic give way to the ego."""

import math

import numpy as np
from numba import njit

from simenv.geometry import Car, overlap
from simenv.world.following import MAX_BRAKING, SIDE_MARGIN_M, braking_needed, following, gap_between
from simenv.world.neighbours import AHEAD, NOBODY, neighbour

ON_RECORD_M = 1.0
"""An ego this near to where its recorded driver was is in nobody's way."""
EXCUSE_MARGIN_M = (1.0, 0.5)
EXCUSE_STEPS = 3


@njit(cache=True)
def replay_step(
    cars: np.ndarray, order: np.ndarray, place: int, log: np.ndarray, row: int, reactive: bool, dt: float
) -> None:
    """Move one recorded vehicle to row `row` of the log, or as near to it as giving way allows."""
    index = order[place]
    car, state = cars[index], log[row, index]
    if not car.present:
        appears = not math.isnan(state[0]) and math.isnan(log[row - 1, index, 0])
        if appears and not _entry_blocked(cars, car, state, log[row - 1, 0]):
            car.present = True
            car.x, car.y, car.heading, car.speed = state[0], state[1], state[2], state[3]
        return
    if reactive and index != 0:
        acceleration = _giving_way(cars, order, place, log[row - 1, 0])
        recorded = (state[3] - car.speed) / dt
        if car.yielding or acceleration < min(recorded, 0.0):
            car.yielding = True
            _along_path(car, log[: row + 1, index], acceleration, dt)
            return
    car.present = not math.isnan(state[0])
    if car.present:
        car.acceleration = (state[3] - car.speed) / dt
        car.x, car.y, car.heading, car.speed = state[0], state[1], state[2], state[3]


@njit(cache=True)
def _displaced(cars: np.ndarray, index: int, recorded_ego: np.ndarray) -> bool:
    if index != 0:
        return cars[index].yielding
    return not math.hypot(cars[0].x - recorded_ego[0], cars[0].y - recorded_ego[1]) < ON_RECORD_M


@njit(cache=True)
def _giving_way(cars: np.ndarray, order: np.ndarray, place: int, recorded_ego: np.ndarray) -> float:
    """IDM behind a vehicle that is not where the recording had it."""
    car = cars[order[place]]
    ahead = neighbour(cars, order, place, AHEAD, car.y, car.width / 2 + SIDE_MARGIN_M, 0.5)
    if ahead == NOBODY or not (car.yielding or _displaced(cars, ahead, recorded_ego)):
        return car.max_acceleration
    front = cars[ahead]
    gap = gap_between(car, front)
    needed = braking_needed(car.speed, gap, front.speed, front.acceleration)
    wanted = following(car, gap, front.speed)
    return max(min(wanted, -1.1 * needed) if needed > 2.0 else wanted, -MAX_BRAKING)


@njit(cache=True)
def _along_path(car: Car, path: np.ndarray, acceleration: float, dt: float) -> None:
    """Keep to the recorded path, and never get ahead of the recording."""
    speed = max(car.speed + acceleration * dt, 0.0)
    x, last = car.x + 0.5 * (car.speed + speed) * dt, len(path) - 1
    while math.isnan(path[last, 0]):
        last -= 1
    if x >= path[last, 0]:
        car.present, car.yielding = last == len(path) - 1, False
        x, speed = path[last, 0], path[last, 3]
    while last > 1 and path[last - 1, 0] > x:
        last -= 1
    car.x, car.y, car.heading = x, path[last, 1], path[last, 2]
    car.acceleration, car.speed = (speed - car.speed) / dt, speed


@njit(cache=True)
def _entry_blocked(cars: np.ndarray, car: Car, state: np.ndarray, recorded_ego: np.ndarray) -> bool:
    """A vehicle that would appear on top of a displaced one is left out."""
    for index in range(len(cars)):
        other = cars[index]
        beside = abs(other.y - state[1]) < (other.width + car.width) / 2 + SIDE_MARGIN_M
        near = abs(other.x - state[0]) < (other.length + car.length) / 2 + 2.0 + 0.5 * state[3]
        if other.present and beside and near and _displaced(cars, index, recorded_ego):
            return True
    return False


@njit(cache=True)
def recorded_overlaps(log: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """[step, vehicle]: where the recording itself has the ego touching a vehicle, give or take."""
    excused = np.zeros(log.shape[:2], np.bool_)
    grown = (sizes[0, 0] + EXCUSE_MARGIN_M[0], sizes[0, 1] + EXCUSE_MARGIN_M[1])
    for row in range(len(log)):
        for index in range(1, log.shape[1]):
            if overlap(log[row, 0], grown, log[row, index], sizes[index]):
                excused[max(row - EXCUSE_STEPS, 0) : row + EXCUSE_STEPS + 1, index] = True
    return excused
