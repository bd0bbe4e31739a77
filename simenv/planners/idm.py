"""The simple second opinion: keep the lane, and follow by IDM whatever is forecast to be in it."""

import numpy as np
from numba import njit

from simenv.actions import to_actions
from simenv.observation import (
    CENTRE,
    END,
    LANE_SIGHT_M,
    LENGTH,
    SPEED,
    SPEED_LIMIT,
    WIDTH,
    Arrays,
    with_batch,
)
from simenv.planners.caution import DEFAULT_CAUTION, checked_caution
from simenv.planners.paths import own_lane, steer_towards
from simenv.timing import DT
from simenv.world.following import SIDE_MARGIN_M, idm_interaction

MIN_GAP_M, HEADWAY_S, ACCELERATION, BRAKING = 2.0, 1.1, 2.0, 2.5
PREVIEW_STEPS, IN_LANE_STEPS = 5, 10


class IdmPlanner:
    """It reads the likeliest mode: a vehicle's speed from its next second, its lane from its next two."""

    def __init__(self, caution: float = DEFAULT_CAUTION) -> None:
        self.caution = checked_caution(caution)

    def __call__(self, observation: Arrays) -> np.ndarray:
        batch = with_batch(observation)
        keys = ("ego", "lanes", "sizes", "estimate", "forecast_mean", "forecast_probability")
        controls = _follow(*(batch[key] for key in keys), HEADWAY_S * self.caution)
        return to_actions(controls if batch is observation else controls[0])


@njit(cache=True)
def _follow(
    egos: np.ndarray,
    lanes: np.ndarray,
    sizes: np.ndarray,
    estimate: np.ndarray,
    means: np.ndarray,
    probabilities: np.ndarray,
    headway_s: float,
) -> np.ndarray:
    controls = np.zeros((len(egos), 2))
    for scene, ego in enumerate(egos):
        lane = lanes[scene, own_lane(ego, lanes[scene])]
        acceleration = ACCELERATION * (1.0 - (ego[SPEED] / ego[SPEED_LIMIT]) ** 4)
        if lane[END] < LANE_SIGHT_M:
            acceleration = min(acceleration, _behind(ego, lane[END], 0.0, headway_s))
        for slot in range(1, sizes.shape[1]):
            x, path = estimate[scene, slot, 0], means[scene, slot, probabilities[scene, slot].argmax()]
            reach = (ego[WIDTH] + sizes[scene, slot, 1]) / 2 + SIDE_MARGIN_M
            if (
                probabilities[scene, slot].any()
                and x > 0
                and np.abs(path[:IN_LANE_STEPS, 1] - lane[CENTRE]).min() < reach
            ):
                speed = (path[PREVIEW_STEPS - 1, 0] - x) / (PREVIEW_STEPS * DT)
                acceleration = min(
                    acceleration, _behind(ego, x - sizes[scene, slot, 0] / 2, speed, headway_s)
                )
        controls[scene] = (acceleration, steer_towards(ego, lane[CENTRE]))
    return controls


@njit(cache=True)
def _behind(ego: np.ndarray, rear_x: float, speed: float, headway_s: float) -> float:
    gap = rear_x - ego[LENGTH] / 2
    return idm_interaction(ego[SPEED], gap, ego[SPEED] - speed, MIN_GAP_M, headway_s, ACCELERATION, BRAKING)
