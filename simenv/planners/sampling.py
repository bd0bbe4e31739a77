"""Scores candidate trajectories on progress, comfort and the danger that the forecast puts in their way."""

import numpy as np
from numba import njit

from predictors.timing import DT, HORIZON
from scenarios.checks import require_number
from scenarios.state import X, Y
from simenv.planners.caution import DEFAULT_CAUTION, checked_caution
from simenv.planners.danger import THREAT, Margins, Path, danger, list_threats, speed_lost
from simenv.planners.paths import (
    PROFILES,
    is_open,
    own_lane,
    roll_across,
    roll_along,
    roll_corners,
    steer_towards,
)
from simenv.spaces.actions import to_actions
from simenv.spaces.observation import (
    EGO,
    LANE,
    LANE_SIGHT_M,
    Arrays,
    Ego,
    Lane,
    Traffic,
    as_records,
    in_scene,
    with_batch,
)
from simenv.world.bicycle import lateral_speed

DEFAULT_RISK_WEIGHT = 100.0
SIDES = (-1, 0, 1)
ARRIVAL_STEP, ARRIVED_M = 17, 0.8
"""A lane change must come this near its goal by this step. One that creeps would block both lanes."""

ACCELERATION_COST, JERK_COST, LANE_CHANGE_COST = 0.3, 0.12, 2.0
"""Costs are in m/s of mean speed given up."""
DANGER_COST = 8.0
"""Per unit of `risk_weight`."""
MOST_JERK = 16.0
"""The squared change in acceleration past which it costs no more, so that an emergency is not put off."""
ENDING_LANE_COST, OVERRUN_COST_PER_M = 5.0, 20.0
LANE_WIDTH_M, DRIFT_S = 3.7, 1.8


class SamplingPlanner:
    def __init__(self, risk_weight: float = DEFAULT_RISK_WEIGHT, caution: float = DEFAULT_CAUTION) -> None:
        require_number("risk_weight", risk_weight)
        self.risk_weight, self.caution = float(risk_weight), checked_caution(caution)
        self.plan: np.ndarray | None = None
        """[scene, step, 2]: the trajectories chosen last, with x counted from the ego."""

    def __call__(self, observation: Arrays) -> np.ndarray:
        batch = with_batch(observation)
        egos, lanes = as_records(batch["ego"], EGO), as_records(batch["lanes"], LANE)
        margins, weight = Margins.at(self.caution), DANGER_COST * self.risk_weight
        controls, self.plan = _plan_all(egos, lanes, Traffic.of(batch), margins, weight)
        return to_actions(controls if batch is observation else controls[0])


@njit(cache=True)
def _plan_all(
    egos: np.ndarray, lanes: np.ndarray, traffic: Traffic, margins: Margins, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    controls, plans = np.zeros((len(egos), 2)), np.zeros((len(egos), HORIZON, 2))
    room = np.empty(traffic.probabilities[0].size, THREAT)
    for scene, ego in enumerate(egos):
        threats = list_threats(ego, in_scene(traffic, scene), margins, room)
        controls[scene] = _plan(ego, lanes[scene], threats, margins, weight, plans[scene])
    return controls, plans


@njit(cache=True)
def _plan(
    ego: Ego, lanes: np.ndarray, threats: np.ndarray, margins: Margins, weight: float, plan: np.ndarray
) -> tuple[float, float]:
    """Branch and bound: candidates come in order of their effort, to which danger only adds."""
    xs, speeds = np.empty((len(PROFILES), HORIZON)), np.empty((len(PROFILES), HORIZON))
    ys, corners = np.empty(HORIZON), np.empty(HORIZON)
    efforts, own = np.full((len(PROFILES), len(SIDES)), np.inf), own_lane(ego, lanes)
    for profile in range(len(PROFILES)):
        roll_along(ego, profile, xs[profile], speeds[profile])
    for column, side in enumerate(SIDES):
        if not side or (is_open(lanes, own + side) and lanes[own + side].end >= LANE_SIGHT_M):
            lane = lanes[own + side]
            held_up = speed_lost(ego.speed_limit, lane.centre, threats, margins)
            for profile in range(len(PROFILES)):
                efforts[profile, column] = held_up + _effort(ego, lane, xs[profile, -1], speeds[profile, 0])
    best, controls = np.inf, (0.0, 0.0)
    for candidate in np.argsort(efforts.ravel(), kind="mergesort"):
        profile, column = divmod(candidate, len(SIDES))
        effort = efforts[profile, column]
        if effort >= best:
            break
        goal = lanes[own + SIDES[column]].centre
        roll_across(ego, goal, speeds[profile], ys)
        if SIDES[column] and abs(ys[ARRIVAL_STEP] - goal) > ARRIVED_M:
            continue
        budget = (best - effort) / max(weight, 1e-9)
        roll_corners(ego, speeds[profile], ys, corners)
        path = Path(xs[profile], ys, speeds[profile], corners)
        cost = effort + weight * danger(ego, path, threats, margins, budget)
        if cost < best:
            best, controls = cost, ((speeds[profile, 0] - ego.speed) / DT, steer_towards(ego, goal))
            plan[:, X], plan[:, Y] = xs[profile], ys
    return controls


@njit(cache=True)
def _effort(ego: Ego, lane: Lane, distance: float, next_speed: float) -> float:
    acceleration = (next_speed - ego.speed) / DT
    jerk = min((acceleration - ego.acceleration) ** 2, MOST_JERK)
    comfort = ACCELERATION_COST * acceleration**2 + JERK_COST * jerk
    # Measured from where the ego is already heading, so that a lane change, once begun, is the cheap option.
    heading_for = ego.y + DRIFT_S * lateral_speed(ego.speed, ego.heading, ego.steering)
    swerve = LANE_CHANGE_COST * abs(lane.centre - heading_for) / LANE_WIDTH_M
    overrun = OVERRUN_COST_PER_M * max(distance + ego.length - lane.end, 0.0)
    overrun += ENDING_LANE_COST * (lane.end < LANE_SIGHT_M)
    return ego.speed_limit - distance / (HORIZON * DT) + comfort + swerve + overrun
