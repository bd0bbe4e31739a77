"""What an agent sees: a dictionary of fixed shapes, with x counted from the ego."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from jaxtyping import Float

from predictors.kernels.compiling import kernel
from predictors.timing import HISTORY, HORIZON
from scenarios.road import MAX_LANES
from scenarios.state import WIDTH, X, Y

Arrays = dict[str, np.ndarray]

_EGO = ("y", "heading", "speed", "acceleration", "steering", "length", "width", "speed_limit")
_LANE = ("centre", "width", "start", "end")
EGO, LANE = (np.dtype([(name, "f4") for name in names], align=True) for names in (_EGO, _LANE))
"""The entries of `ego` and the columns of `lanes`, as records. Rows past the last lane have no width."""
Ego = np.record
Lane = np.record
VX, VY = 2, 3
"""Columns of `estimate`, after x and y."""
XX, XY, YY = range(3)
"""The entries of a covariance."""
VELOCITY = slice(VX, None)
LANE_SIGHT_M = 1000.0
LEAST_LIMIT = 0.1
BOUND = 1e7
FOLLOWER_SIDE_M = 0.4
"""A vehicle behind is in the ego's path unless it would pass with this much room."""


class Traffic(NamedTuple):
    """The observation's forecast, of a batch or of one scene."""

    sizes: Float[np.ndarray, "*scene slot 2"]
    estimate: Float[np.ndarray, "*scene slot 4"]
    means: Float[np.ndarray, "*scene slot mode step 2"]
    covariances: Float[np.ndarray, "*scene slot mode step 3"]
    probabilities: Float[np.ndarray, "*scene slot mode"]

    @classmethod
    def of(cls, observation: Arrays) -> "Traffic":
        keys = ("sizes", "estimate", "forecast_mean", "forecast_covariance", "forecast_probability")
        return cls(*(observation[key] for key in keys))


def observation_space(slots: int, modes: int) -> spaces.Dict:
    shapes = {
        "ego": (len(_EGO),),
        "lanes": (MAX_LANES, len(_LANE)),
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


def as_records(columns: np.ndarray, kind: np.dtype) -> np.ndarray:
    """`ego` or `lanes` with its last axis as the fields of `EGO` or `LANE`."""
    return np.ascontiguousarray(columns, np.float32).view(kind)[..., 0]


def with_batch(observation: Arrays) -> Arrays:
    """A single environment's observation as a batch of one; a batch as it is."""
    if observation["ego"].ndim == 2:
        return observation
    return {name: value[None] for name, value in observation.items()}


def ego_and_lanes(cars: np.ndarray, roads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    egos = np.zeros((len(cars), len(_EGO)), np.float32)
    lanes = np.zeros((len(cars), MAX_LANES, len(_LANE)), np.float32)
    _describe(cars, roads, as_records(egos, EGO), as_records(lanes, LANE))
    return egos, lanes


@kernel()
def _describe(cars: np.ndarray, roads: np.ndarray, egos: np.ndarray, lanes: np.ndarray) -> None:
    for scene in range(len(cars)):
        car, road, ego = cars[scene, 0], roads[scene], egos[scene]
        ego.y, ego.heading, ego.speed = car.y, car.heading, car.speed
        ego.acceleration, ego.steering = car.acceleration, car.steering
        ego.length, ego.width, ego.speed_limit = car.length, car.width, road.speed_limit
        first, count = 0, road.lanes
        if car.brake_only:
            # An ego that may only brake is shown no lane to change to, and no speed to gain.
            first, count, ego.speed_limit = car.lane, 1, min(road.speed_limit, max(car.speed, LEAST_LIMIT))
        for row in range(count):
            shown, lane = lanes[scene, row], first + row
            shown.centre, shown.width = road.centre[lane], road.width[lane]
            shown.start = max(road.start[lane] - car.x, -LANE_SIGHT_M)
            shown.end = min(road.end[lane] - car.x, LANE_SIGHT_M)


class ShownTracks(NamedTuple):
    """Copies from the track histories."""

    tracks: Float[np.ndarray, "scene slot history 2"]
    valid: Float[np.ndarray, "scene slot history"]
    origin_x: Float[np.ndarray, " scene"]
    """The ego's x, which that of `tracks` is counted from."""
    measured: Float[np.ndarray, "scene slot 2"]
    """The newest point in the world's coordinates, or NaN if it was missed."""


def shown_tracks(positions: np.ndarray, valid: np.ndarray) -> ShownTracks:
    """What the agent and the log get of histories with these `positions`, where they are `valid`."""
    measured = np.empty((*valid.shape[:2], 2), np.float32)
    shown = ShownTracks(
        positions.copy(), np.empty(valid.shape, np.float32), positions[:, 0, -1, X].copy(), measured
    )
    _show(valid, shown)
    return shown


@kernel()
def _show(valid: np.ndarray, shown: ShownTracks) -> None:
    scenes, slots, history = valid.shape
    for scene in range(scenes):
        for slot in range(slots):
            for axis in range(2):
                newest = shown.tracks[scene, slot, history - 1, axis]
                shown.measured[scene, slot, axis] = newest if valid[scene, slot, history - 1] else np.nan
            for step in range(history):
                shown.valid[scene, slot, step] = valid[scene, slot, step]
                if valid[scene, slot, step]:
                    shown.tracks[scene, slot, step, X] -= shown.origin_x[scene]


@kernel()
def in_scene(traffic: Traffic, scene: int) -> Traffic:
    return Traffic(
        traffic.sizes[scene],
        traffic.estimate[scene],
        traffic.means[scene],
        traffic.covariances[scene],
        traffic.probabilities[scene],
    )


@kernel()
def follows(ego: Ego, traffic: Traffic, slot: int) -> bool:
    """Whether a vehicle is behind the ego in its path. Keeping a distance is then its job."""
    reach = 0.5 * (ego.width + traffic.sizes[slot, WIDTH]) + FOLLOWER_SIDE_M
    return traffic.estimate[slot, X] < -0.5 * ego.length and abs(traffic.estimate[slot, Y] - ego.y) < reach
