"""Scores candidate trajectories on progress, comfort and the collision probability under the forecast."""

import math

import numpy as np
from numba import njit

from scenarios.checks import require_number
from simenv.actions import to_actions
from simenv.collision_probability import REACH, along_given_across, follows, within
from simenv.observation import (
    ACCELERATION,
    CENTRE,
    END,
    HEADING,
    LANE_SIGHT_M,
    LENGTH,
    SPEED,
    SPEED_LIMIT,
    STEERING,
    WIDTH,
    Arrays,
    Y,
    with_batch,
)
from simenv.planners.paths import PROFILES, is_open, own_lane, roll_across, roll_along, steer_towards
from simenv.timing import DT, HORIZON
from simenv.world.bicycle import lateral_speed

DEFAULT_RISK_WEIGHT = 100.0
ACCELERATION_COST, JERK_COST, LANE_CHANGE_COST = 0.3, 0.12, 2.0
"""Costs are in m/s of mean speed given up."""
MARGIN_M = (0.6, 0.25)
HEADWAY_S, STANDSTILL_GAP_M, CROWDING = 1.0, 2.0, 0.35
MOST_CERTAIN = 0.999
DISCOUNT = np.exp(-DT * np.arange(HORIZON) / 1.6)
"""A danger further ahead counts less, since there is time to plan again."""

FORECAST_KEYS = ("sizes", "estimate", "forecast_mean", "forecast_covariance", "forecast_probability")


class SamplingPlanner:
    def __init__(self, risk_weight: float = DEFAULT_RISK_WEIGHT) -> None:
        require_number("risk_weight", risk_weight)
        self.risk_weight = float(risk_weight)
        self.plan: np.ndarray | None = None
        """[scene, step, 2]: the trajectories chosen last, with x counted from the ego."""

    def __call__(self, observation: Arrays) -> np.ndarray:
        batch = with_batch(observation)
        arrays = (batch[key] for key in ("ego", "lanes", *FORECAST_KEYS))
        controls, self.plan = _plan_all(*arrays, self.risk_weight)
        return to_actions(controls if batch is observation else controls[0])


@njit(cache=True)
def _plan_all(
    egos: np.ndarray,
    lanes: np.ndarray,
    sizes: np.ndarray,
    estimate: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    probabilities: np.ndarray,
    risk_weight: float,
) -> tuple[np.ndarray, np.ndarray]:
    controls, plans = np.zeros((len(egos), 2)), np.zeros((len(egos), HORIZON, 2))
    for scene in range(len(egos)):
        forecast = (sizes[scene], estimate[scene], means[scene], covariances[scene], probabilities[scene])
        controls[scene] = _plan(egos[scene], lanes[scene], forecast, risk_weight, plans[scene])
    return controls, plans


@njit(cache=True)
def _plan(
    ego: np.ndarray, lanes: np.ndarray, forecast: tuple, risk_weight: float, plan: np.ndarray
) -> tuple[float, float]:
    """Branch and bound: candidates come in order of their cost without risk, which only adds to it."""
    xs, speeds, ys = np.empty((len(PROFILES), HORIZON)), np.empty((len(PROFILES), HORIZON)), np.empty(HORIZON)
    costs, own = np.full((len(PROFILES), 3), np.inf), own_lane(ego, lanes)
    for profile in range(len(PROFILES)):
        roll_along(ego, profile, xs[profile], speeds[profile])
        for side in range(3):
            if side == 1 or (is_open(lanes, own + side - 1) and lanes[own + side - 1, END] >= LANE_SIGHT_M):
                costs[profile, side] = _effort(
                    ego, lanes[own + side - 1], xs[profile, -1], speeds[profile, 0]
                )
    threats = _threats(ego, forecast)
    best, controls = np.inf, (0.0, 0.0)
    for candidate in np.argsort(costs.ravel(), kind="mergesort"):
        profile, side = divmod(candidate, 3)
        if costs[profile, side] >= best:
            break
        goal = lanes[own + side - 1, CENTRE]
        roll_across(ego, goal, speeds[profile], ys)
        budget = (best - costs[profile, side]) / max(risk_weight, 1e-9)
        cost = costs[profile, side] + risk_weight * _risk(
            ego, xs[profile], ys, speeds[profile], forecast, threats, budget
        )
        if cost < best:
            best, controls = cost, ((speeds[profile, 0] - ego[SPEED]) / DT, steer_towards(ego, goal))
            plan[:, 0], plan[:, 1] = xs[profile], ys
    return controls


@njit(cache=True)
def _effort(ego: np.ndarray, lane: np.ndarray, distance: float, next_speed: float) -> float:
    acceleration = (next_speed - ego[SPEED]) / DT
    comfort = ACCELERATION_COST * acceleration**2 + JERK_COST * min(
        (acceleration - ego[ACCELERATION]) ** 2, 16.0
    )
    # Measured from where the ego is already heading, so that a lane change, once begun, is the cheap option.
    heading_for = ego[Y] + 1.8 * lateral_speed(ego[SPEED], ego[HEADING], ego[STEERING])
    swerve = LANE_CHANGE_COST * abs(lane[CENTRE] - heading_for) / 3.7
    overrun = 20.0 * max(distance + ego[LENGTH] - lane[END], 0.0) + 5.0 * (lane[END] < LANE_SIGHT_M)
    return ego[SPEED_LIMIT] - distance / (HORIZON * DT) + comfort + swerve + overrun


@njit(cache=True)
def _threats(ego: np.ndarray, forecast: tuple) -> np.ndarray:
    """Rows of slot, mode, and the band of the ego's y in which that mode can matter."""
    sizes, estimate, means, covariances, probabilities = forecast
    threats, count = np.empty((probabilities.size, 4)), 0
    for slot in range(1, len(sizes)):
        if follows(ego, estimate[slot], sizes[slot]):
            continue
        for mode in range(probabilities.shape[1]):
            if probabilities[slot, mode] > 0.0:
                low, high, widest = np.inf, -np.inf, 0.0
                for step in range(HORIZON):
                    low, high = min(low, means[slot, mode, step, 1]), max(high, means[slot, mode, step, 1])
                    widest = max(widest, covariances[slot, mode, step, 2])
                reach = (ego[WIDTH] + sizes[slot, 1]) / 2 + MARGIN_M[1] + REACH * math.sqrt(widest)
                threats[count] = (float(slot), float(mode), low - reach, high + reach)
                count += 1
    return threats[:count]


@njit(cache=True, fastmath=True)
def _risk(
    ego: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    speeds: np.ndarray,
    forecast: tuple,
    threats: np.ndarray,
    budget: float,
) -> float:
    """Over vehicles and modes, the worst discounted -ln(1 - p) of each, and a little for a short headway."""
    sizes, _, means, covariances, probabilities = forecast
    total, low, high = 0.0, ys.min(), ys.max()
    for threat in range(len(threats)):
        if high < threats[threat, 2] or low > threats[threat, 3]:
            continue
        slot, mode = int(threats[threat, 0]), int(threats[threat, 1])
        half_x = (ego[LENGTH] + sizes[slot, 0]) / 2 + MARGIN_M[0]
        half_y = (ego[WIDTH] + sizes[slot, 1]) / 2 + MARGIN_M[1]
        worst = crowding = 0.0
        for step in range(HORIZON):
            dx, dy, xx = (
                means[slot, mode, step, 0] - xs[step],
                means[slot, mode, step, 1] - ys[step],
                covariances[slot, mode, step, 0],
            )
            gap, wanted = (
                abs(dx) - half_x,
                (STANDSTILL_GAP_M + HEADWAY_S * speeds[step]) * (1.0 if dx > 0 else 0.6),
            )
            if gap > wanted and gap * gap > REACH * REACH * xx:
                continue
            across = within(dy, half_y, covariances[slot, mode, step, 2])
            if across > 0.0:
                crowding += DISCOUNT[step] * across * (1.0 - min(max(gap, 0.0) / wanted, 1.0)) ** 2
                along = along_given_across(
                    dx,
                    dy,
                    half_x,
                    half_y,
                    xx,
                    covariances[slot, mode, step, 1],
                    covariances[slot, mode, step, 2],
                )
                chance = min(across * along, MOST_CERTAIN)
                severity = DISCOUNT[step] * (0.5 + speeds[step] / 30.0)
                if severity * chance > worst * (1.0 - chance):
                    worst = max(worst, -severity * math.log(1.0 - chance))
        total += probabilities[slot, mode] * (worst + CROWDING * DT * crowding)
        if total > budget:
            break
    return total
