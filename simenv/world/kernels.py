"""Steps scenes. A row of a trace or a log is a physics step, counted from the start of the warm-up."""

import math

import numpy as np
from numba import njit

from scenarios.scene import HUMAN, LOGGED, PHYSICS_DT, PLAIN, SCRIPTED, WARMUP_STEPS
from simenv.geometry import Road, lane_at, off_road, overlap
from simenv.world.bicycle import move, within_grip
from simenv.world.human_driver import drive_human
from simenv.world.neighbours import sort_along_road
from simenv.world.plain_driver import drive_plain
from simenv.world.replay import replay_step
from simenv.world.scripted import drive_script, glide

RUNNING, COLLIDED, OFF_ROAD, FINISHED = 0, 1, 2, 3
CRASH_BRAKING = 6.0
CONTROLLED, EXTERNAL = -1, -2
"""The `model` of the ego while actions drive it, and of a vehicle that highway-env drives."""

STATUS = np.dtype([(name, "i8") for name in ("key", "row", "last_row", "vehicles", "outcome")], align=True)


@njit(cache=True)
def command(
    cars: np.ndarray, order: np.ndarray, rank: np.ndarray, road: Road, key: int, row: int, knots: np.ndarray
) -> None:
    """Every driver sets its acceleration and steering."""
    sort_along_road(cars, order, rank)
    for index in range(len(cars)):
        car = cars[index]
        if car.crashed:
            car.acceleration, car.steering = max(-CRASH_BRAKING, -car.speed / PHYSICS_DT), 0.0
        elif car.model == HUMAN:
            drive_human(cars, order, rank[index], road, key, row - WARMUP_STEPS, PHYSICS_DT)
        elif car.model == PLAIN:
            drive_plain(cars, order, rank[index], road, PHYSICS_DT)
        elif car.model == SCRIPTED:
            drive_script(car, cars[0], knots, (row - WARMUP_STEPS) * PHYSICS_DT, PHYSICS_DT)
        elif car.model == CONTROLLED:
            car.acceleration = max(car.acceleration, -car.speed / PHYSICS_DT)
            car.steering, car.target_lane = within_grip(car), car.lane
    if cars[0].brake_only:
        cars[0].acceleration, cars[0].steering = min(cars[0].acceleration, 0.0) * (row >= WARMUP_STEPS), 0.0


@njit(cache=True)
def crash_traffic(cars: np.ndarray, order: np.ndarray) -> None:
    """Simulated vehicles that touch come to a stop. The ego's collisions are judged apart."""
    for place in range(len(order)):
        a = cars[order[place]]
        for ahead in range(place + 1, len(order)):
            b = cars[order[ahead]]
            if b.x - a.x > 0.5 * a.length + 10.0:
                break
            simulated = order[place] != 0 and order[ahead] != 0 and a.model != LOGGED
            if (
                simulated
                and abs(a.y - b.y) < 3.0
                and overlap(
                    (a.x, a.y, a.heading, 0.0),
                    (a.length, a.width),
                    (b.x, b.y, b.heading, 0.0),
                    (b.length, b.width),
                )
            ):
                a.crashed = b.crashed = True


@njit(cache=True)
def step_scene(
    cars: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    road: Road,
    key: int,
    row: int,
    log: np.ndarray,
    knots: np.ndarray,
    reactive: bool,
) -> None:
    command(cars, order, rank, road, key, row, knots)
    for index in range(len(cars)):
        car = cars[index]
        if car.model == LOGGED:
            replay_step(cars, order, rank[index], log, row + 1, reactive, PHYSICS_DT)
        elif car.model == SCRIPTED:
            glide(car, PHYSICS_DT)
        else:
            move(car, PHYSICS_DT)
        car.lane = lane_at(road, car.x, car.y)
    crash_traffic(cars, order)


@njit(cache=True)
def record(cars: np.ndarray, states: np.ndarray) -> None:
    for index in range(len(cars)):
        car = cars[index]
        states[index, 0] = car.x if car.present else math.nan
        states[index, 1], states[index, 2], states[index, 3] = car.y, car.heading, car.speed


@njit(cache=True)
def struck(states: np.ndarray, sizes: np.ndarray, excused: np.ndarray) -> int:
    """The first vehicle that the ego overlaps, or 0."""
    for index in range(1, len(states)):
        near = abs(states[index, 0] - states[0, 0]) < 30.0 and not excused[index]
        if near and overlap(states[0], sizes[0], states[index], sizes[index]):
            return index
    return 0


@njit(cache=True)
def conclude(
    status: Road, cars: np.ndarray, road: Road, trace: np.ndarray, sizes: np.ndarray, excused: np.ndarray
) -> None:
    """Log the step that was just taken, and see whether it ended the episode."""
    status.row += 1
    record(cars, trace[status.row])
    if status.row <= WARMUP_STEPS:
        return
    if struck(trace[status.row, : len(cars)], sizes, excused[status.row]):
        status.outcome = COLLIDED
    elif off_road(road, cars[0].x, cars[0].y):
        status.outcome = OFF_ROAD
    elif status.row >= status.last_row:
        status.outcome = FINISHED


@njit(cache=True)
def advance(
    scenes: np.ndarray,
    steps: int,
    statuses: np.ndarray,
    cars: np.ndarray,
    orders: np.ndarray,
    roads: np.ndarray,
    logs: np.ndarray,
    knots: np.ndarray,
    reactive: bool,
    traces: np.ndarray,
    sizes: np.ndarray,
    excused: np.ndarray,
) -> None:
    rank = np.empty(cars.shape[1], np.int64)
    for scene in scenes:
        status, road = statuses[scene], roads[scene]
        own, order = cars[scene, : status.vehicles], orders[scene, : status.vehicles]
        for _ in range(steps):
            if status.outcome == RUNNING:
                step_scene(
                    own, order, rank, road, status.key, status.row, logs[scene], knots[scene], reactive
                )
                conclude(status, own, road, traces[scene], sizes[scene], excused[scene])


@njit(cache=True)
def roll_on(
    status: Road,
    cars: np.ndarray,
    order: np.ndarray,
    road: Road,
    log: np.ndarray,
    knots: np.ndarray,
    reactive: bool,
    steps: int,
    stride: int,
) -> np.ndarray:
    """[time, vehicle, 2]: a copy of the world with the ego following traffic in its lane.

    A vehicle that leaves the recording carries on at its last speed.
    """
    own, order = cars[: status.vehicles].copy(), order[: status.vehicles].copy()
    rank, future = np.empty_like(order), np.full((steps // stride + 1, len(cars), 2), np.nan, np.float32)
    own[0].model, own[0].target_lane = HUMAN, own[0].lane
    for index in range(len(own)):
        if own[index].model == EXTERNAL:
            own[index].model = PLAIN
    for step in range(steps + 1):
        if step % stride == 0:
            now = step // stride
            for index in range(len(own)):
                car = own[index]
                if car.present:
                    future[now, index, 0], future[now, index, 1] = car.x, car.y
                elif now > 0:
                    future[now, index, 0] = future[now - 1, index, 0] + car.speed * stride * PHYSICS_DT
                    future[now, index, 1] = future[now - 1, index, 1]
        if step < steps:
            step_scene(own, order, rank, road, status.key, status.row + step, log, knots, reactive)
    return future
