"""What an agent sees: a dictionary of fixed shapes, with x counted from the ego."""

import numpy as np
from gymnasium import spaces
from numba import njit

from scenarios.road import MAX_LANES
from simenv.timing import HISTORY, HORIZON

Arrays = dict[str, np.ndarray]

Y, HEADING, SPEED, ACCELERATION, STEERING, LENGTH, WIDTH, SPEED_LIMIT = range(8)
"""Entries of `ego`."""
CENTRE, LANE_WIDTH, START, END = range(4)
"""Columns of `lanes`. Rows past the last lane have no width."""
LANE_SIGHT_M = 1000.0
LEAST_LIMIT = 0.1
BOUND = 1e7


def observation_space(slots: int, modes: int) -> spaces.Dict:
    shapes = {
        "ego": (8,),
        "lanes": (MAX_LANES, 4),
        "tracks": (slots, HISTORY, 2),
        "sizes": (slots, 2),
        "estimate": (slots, 4),
        "forecast_mean": (slots, modes, HORIZON, 2),
        "forecast_covariance": (slots, modes, HORIZON, 3),
    }
    boxes = {name: spaces.Box(-BOUND, BOUND, shape, np.float32) for name, shape in shapes.items()}
    boxes["tracks_valid"] = spaces.Box(0.0, 1.0, (slots, HISTORY), np.float32)
    boxes["forecast_probability"] = spaces.Box(0.0, 1.0, (slots, modes), np.float32)
    return spaces.Dict(dict(boxes))


@njit(cache=True)
def ego_and_lanes(cars: np.ndarray, roads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    egos, lanes = np.zeros((len(cars), 8), np.float32), np.zeros((len(cars), MAX_LANES, 4), np.float32)
    for scene in range(len(cars)):
        car, road = cars[scene, 0], roads[scene]
        values = (car.y, car.heading, car.speed, car.acceleration, car.steering, car.length, car.width)
        for entry in range(len(values)):
            egos[scene, entry] = values[entry]
        egos[scene, SPEED_LIMIT] = (
            min(road.speed_limit, max(car.speed, LEAST_LIMIT)) if car.brake_only else road.speed_limit
        )
        # An ego that may only brake is shown no lane to change to, and no speed to gain.
        for row, lane in enumerate(range(car.lane, car.lane + 1) if car.brake_only else range(road.lanes)):
            lanes[scene, row, CENTRE], lanes[scene, row, LANE_WIDTH] = road.centre[lane], road.width[lane]
            lanes[scene, row, START] = max(road.start[lane] - car.x, -LANE_SIGHT_M)
            lanes[scene, row, END] = min(road.end[lane] - car.x, LANE_SIGHT_M)
    return egos, lanes


@njit(cache=True)
def relative_tracks(positions: np.ndarray, valid: np.ndarray) -> np.ndarray:
    tracks = positions.copy()
    for scene, slot, step in np.ndindex(valid.shape):
        if valid[scene, slot, step]:
            tracks[scene, slot, step, 0] -= positions[scene, 0, -1, 0]
    return tracks


def with_batch(observation: Arrays) -> Arrays:
    """A single environment's observation as a batch of one; a batch as it is."""
    if observation["ego"].ndim == 2:
        return observation
    return {name: value[None] for name, value in observation.items()}
