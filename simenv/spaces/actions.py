"""Actions, and the acceleration and steering that they stand for."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from predictors.kernels.compiling import kernel
from predictors.timing import DT
from simenv.spaces.observation import Arrays
from simenv.world.bicycle import lateral_speed, next_lateral_speed, steering_for
from simenv.world.geometry import clip

Planner = Callable[[Arrays], np.ndarray]

MAX_BRAKING, MAX_ACCELERATION, MAX_STEERING = 8.0, 4.0, 0.6
MAX_LATERAL_SPEED, MAX_LATERAL_ACCELERATION = 1.6, 2.0
ACCELERATION, STEERING = range(2)
"""The entries of an action."""
ACTIONS = ("continuous", "meta")
META_ACTIONS = 5
LANE_LEFT, IDLE, LANE_RIGHT, FASTER, SLOWER = range(META_ACTIONS)
SPEED_STEP, SPEED_GAIN, MAX_TARGET_SPEED = 5.0, 1 / 0.6, 40.0

_UPPER, _LOWER = np.array([MAX_ACCELERATION, MAX_STEERING]), np.array([MAX_BRAKING, MAX_STEERING])


def to_controls(actions: Float[np.ndarray, "... 2"]) -> Float[np.ndarray, "... 2"]:
    """From [-1, 1]² to m/s² and radians."""
    return _within_one(actions) * np.where(actions > 0, _UPPER, _LOWER)


def to_actions(controls: Float[np.ndarray, "... 2"]) -> Float[np.ndarray, "... 2"]:
    return _within_one(controls / np.where(controls > 0, _UPPER, _LOWER)).astype(np.float32)


def _within_one(values: np.ndarray) -> np.ndarray:
    """For one action, `np.clip` spends longer on its own checks than on this."""
    return np.minimum(np.maximum(values, -1.0), 1.0)


class MetaActions:
    """highway-env's five discrete actions: they move a target lane and speed, which controllers follow."""

    def __init__(self, batch: int) -> None:
        self.lanes, self.speeds = np.zeros(batch, np.int64), np.zeros(batch)

    def reset(self, scenes: np.ndarray, egos: np.ndarray) -> None:
        """In these `scenes`, aim at the lane and the speed that the `egos` have."""
        self.lanes[scenes], self.speeds[scenes] = egos["lane"], egos["speed"]

    def controls(
        self, actions: np.ndarray, egos: np.ndarray, roads: np.ndarray
    ) -> Float[np.ndarray, "scene 2"]:
        """The acceleration and steering of the `egos` on their `roads`, after one of the `actions` each."""
        if actions.shape != self.lanes.shape or not np.isin(actions, range(META_ACTIONS)).all():
            raise ValueError(f"A meta action is a whole number from 0 to 4, not {actions.squeeze()}.")
        controls = np.empty((len(actions), 2))
        _follow(actions.astype(np.int64), egos.copy(), roads, self.lanes, self.speeds, controls)
        return controls


@kernel()
def _follow(
    actions: np.ndarray,
    egos: np.ndarray,
    roads: np.ndarray,
    lanes: np.ndarray,
    speeds: np.ndarray,
    controls: np.ndarray,
) -> None:
    for scene in range(len(actions)):
        action, ego, road = actions[scene], egos[scene], roads[scene]
        lane = lanes[scene] + (action == LANE_RIGHT) - (action == LANE_LEFT)
        if 0 <= lane < road.lanes and road.start[lane] <= ego.x <= road.end[lane]:
            lanes[scene] = lane
        change = SPEED_STEP * (int(action == FASTER) - int(action == SLOWER))
        speeds[scene] = clip(speeds[scene] + change, 0.0, MAX_TARGET_SPEED)
        error, present = (
            road.centre[lanes[scene]] - ego.y,
            lateral_speed(ego.speed, ego.heading, ego.steering),
        )
        lateral = next_lateral_speed(
            error, present, ego.speed, MAX_LATERAL_SPEED, MAX_LATERAL_ACCELERATION, DT
        )
        controls[scene, ACCELERATION] = clip(
            SPEED_GAIN * (speeds[scene] - ego.speed), -MAX_BRAKING, MAX_ACCELERATION
        )
        controls[scene, STEERING] = steering_for(lateral, ego.speed, ego.heading, ego.length, DT)
