"""How the ego drove: comfort, progress, needless braking, and the driving score."""

import numpy as np
from numba import njit

from scenarios.scene import PHYSICS_DT
from simenv.risk.log import EpisodeLog, Thresholds

SMOOTHING_STEPS = 15
CONFLICT_STEPS = 30
BRAKING_STEPS = 4
NEAR_MISS_M = (2.0, 0.3)
MIN_REFERENCE_M = 5.0
UNKNOWN, CLEAR, CONFLICT = -1, 0, 1

_TIMES = (np.arange(SMOOTHING_STEPS) - SMOOTHING_STEPS // 2) * PHYSICS_DT
_, _SLOPE, _HALF_CURVATURE = np.linalg.pinv(np.vander(_TIMES, 3, increasing=True))


def is_comfortable(log: EpisodeLog, limits: Thresholds = Thresholds()) -> bool:
    """nuPlan's bounds, on derivatives of a quadratic Savitzky-Golay fit over 1.5 s."""
    if len(log.ego) < SMOOTHING_STEPS:
        return True
    acceleration = np.correlate(log.ego[:, 3], _SLOPE)
    jerk, lateral = (2.0 * np.correlate(log.ego[:, column], _HALF_CURVATURE) for column in (3, 1))
    low, high = limits.comfort_acceleration
    smooth = np.abs(jerk).max() <= limits.comfort_jerk and np.abs(lateral).max() <= limits.comfort_lateral
    return bool(smooth and low <= acceleration.min() and acceleration.max() <= high)


def progress(log: EpisodeLog) -> float:
    """Where the reference barely moves, both distances are topped up, so that waiting is full progress."""
    top_up = max(MIN_REFERENCE_M - log.reference_m, 0.0)
    return float(log.ego[-1, 0] - log.ego[0, 0] + top_up) / (log.reference_m + top_up)


@njit(cache=True)
def conflict_ahead(
    states: np.ndarray, sizes: np.ndarray, scored: np.ndarray, step: int, margin: tuple, crashed: bool
) -> int:
    """Would the ego, holding its speed and lateral position from `step`, meet the true traffic within 3 s?"""
    x, y, speed = states[step, 0, 0], states[step, 0, 1], states[step, 0, 3]
    for other in range(1, len(sizes)):
        half_x, half_y = (sizes[0, 0] + sizes[other, 0]) / 2, (sizes[0, 1] + sizes[other, 1]) / 2
        dx, dy = states[step, other, 0] - x, states[step, other, 1] - y
        follower = dx < -sizes[0, 0] / 2 and abs(dy) < half_y + 0.4
        if follower or abs(dy) > 10.0 or abs(dx) > 150.0:
            continue
        for later in range(step + 1, min(step + CONFLICT_STEPS + 1, len(states))):
            dx = states[later, other, 0] - x - speed * (later - step) * PHYSICS_DT
            if (
                abs(dx) < half_x + margin[0]
                and abs(states[later, other, 1] - y) < half_y + margin[1]
                and scored[later, other]
            ):
                return CONFLICT
    return CLEAR if step + CONFLICT_STEPS < len(states) else CONFLICT if crashed else UNKNOWN


def phantom_brakes(log: EpisodeLog, crashed: bool, limits: Thresholds = Thresholds()) -> int:
    """Spells of hard braking, averaged over 0.4 s, at whose start the true future held no conflict."""
    speed = log.ego[:, 3]
    hard = (speed[:-BRAKING_STEPS] - speed[BRAKING_STEPS:]) / (
        BRAKING_STEPS * PHYSICS_DT
    ) > limits.phantom_braking
    starts = np.flatnonzero(np.diff(hard.astype(np.int8), prepend=0) > 0)
    return sum(
        conflict_ahead(log.states, log.sizes, log.scored, at, NEAR_MISS_M, crashed) == CLEAR for at in starts
    )


def driving_score(measures: dict[str, float], limits: Thresholds = Thresholds()) -> float:
    """nuPlan's shape."""
    if measures["at_fault_collision"] or measures["off_road"] or measures["progress"] < limits.min_progress:
        return 0.0
    kept_distance = measures["min_ttc"] > limits.score_ttc_s
    points = 5 * min(measures["progress"], 1.0) + 5 * kept_distance
    return (points + 4 * measures["speed_limit_kept"] + 2 * measures["comfortable"]) / 16


def conduct_measures(log: EpisodeLog, crashed: bool, limits: Thresholds = Thresholds()) -> dict[str, float]:
    speed = log.ego[:, 3]
    return {
        "progress": progress(log),
        "mean_speed": speed.mean(),
        "comfortable": is_comfortable(log, limits),
        "speed_limit_kept": speed.max() <= max(log.road.speed_limit, speed[0]) + limits.speeding_mps,
        "phantom_brakes": phantom_brakes(log, crashed, limits),
    }
