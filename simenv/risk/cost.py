"""The driving cost: what an episode costs per second in pace, comfort, margin and keeping right."""

import math

import numpy as np

from predictors.kernels.compiling import kernel
from scenarios.scene import PHYSICS_DT
from scenarios.state import LENGTH, SPEED, WIDTH, X, Y
from simenv.risk.lane_changes import followers
from simenv.risk.log import Boxes, EpisodeLog

ROUNDED_MPS = 1.0
"""Within this of the desired speed, and above it, the cost of pace is a parabola. So speeding costs too."""
PARTS = ("pace_cost", "comfort_cost", "margin_cost")
ALL_PARTS = (*PARTS, "keep_right_cost")
"""The last is 0 but on roads that have that rule."""


def speed_given_up(below: np.ndarray) -> np.ndarray:
    """Huber's function of how far the speed is `below` the desired one, in m/s."""
    return np.where(below > ROUNDED_MPS, below - ROUNDED_MPS / 2, below * below / (2 * ROUNDED_MPS))


def cost_measures(log: EpisodeLog, crashed: bool) -> dict[str, float]:
    """`driving_cost`, and the parts that it is the sum of.

    An episode that ends in a crash or off the road is charged for standing still for the rest of its time,
    and its margin for the crash itself. So ending early never pays.
    """
    weights, speed = log.cost_weights, log.ego[:, SPEED].astype(float)
    driven, ended = len(speed) - 1, crashed or log.left_road
    steps = scored_steps(log, crashed)
    if not steps:
        return dict.fromkeys(("driving_cost", *ALL_PARTS), math.nan)
    # Pace counts from the start. Otherwise dropping back while the ego settles would be free.
    pace = speed_given_up(log.road.speed_limit - np.pad(speed[1:], (0, steps - driven))).mean()
    first = round(log.settling_s / PHYSICS_DT)
    first = first if first < steps else 0
    acceleration, jerk = (each[first:] for each in acceleration_and_jerk(speed))
    comfort = weights.acceleration * (acceleration @ acceleration) + weights.jerk * (jerk @ jerk)
    lateral = np.diff(log.ego[first:, Y].astype(float), 2) / PHYSICS_DT**2
    comfort += weights.lateral * (lateral @ lateral)
    shortfalls = _squared_shortfalls(
        log.boxes, first + 1, weights.standstill_m, weights.headway_s, weights.closing_s
    )
    behind = followers(log)
    wanted = (
        weights.standstill_m + weights.behind_headway_s * behind.speeds + weights.closing_s * behind.closing
    )
    shortfalls += np.square((wanted - behind.gaps)[behind.steps > first].clip(0.0)).sum()
    margin = weights.margin * shortfalls + weights.crash / PHYSICS_DT * ended
    parts = (
        weights.pace * pace,
        comfort / (steps - first),
        margin / (steps - first),
        weights.keep_right * _steps_not_right(log) / steps,
    )
    return {"driving_cost": sum(parts), **dict(zip(ALL_PARTS, parts, strict=True))}


def scored_steps(log: EpisodeLog, crashed: bool) -> int:
    """The physics steps that the cost of `log` is averaged over. If it `crashed`, all that were planned."""
    planned = round((log.duration_s or 0.0) / PHYSICS_DT) if crashed or log.left_road else 0
    return max(planned, len(log.states) - 1)


def _steps_not_right(log: EpisodeLog) -> int:
    """Outside the rightmost through lane, if the road has the rule to keep right."""
    through = [index for index, lane in enumerate(log.road.lanes) if lane.through]
    if not (log.road.keep_right and through):
        return 0
    return int(np.count_nonzero(log.road.lane_of(log.ego[1:, Y]) != through[-1]))


def acceleration_and_jerk(speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each physics step. The first has no jerk, as the log does not hold the acceleration before it."""
    acceleration = (speed[1:] - speed[:-1]) / PHYSICS_DT
    jerk = np.zeros_like(acceleration)
    jerk[1:] = (acceleration[1:] - acceleration[:-1]) / PHYSICS_DT
    return acceleration, jerk


@kernel()
def _squared_shortfalls(
    boxes: Boxes, first: int, standstill_m: float, headway_s: float, closing_s: float
) -> float:
    """Summed over the steps from `first`, and over the vehicles ahead whose width overlaps the ego's."""
    states, sizes, scored = boxes
    total = 0.0
    for step in range(first, len(states)):
        speed = states[step, 0, SPEED]
        for other in range(len(sizes)):
            dx, dy = states[step, other, X] - states[step, 0, X], states[step, other, Y] - states[step, 0, Y]
            if scored[step, other] and dx > 0 and abs(dy) < (sizes[0, WIDTH] + sizes[other, WIDTH]) / 2:
                gap = dx - (sizes[0, LENGTH] + sizes[other, LENGTH]) / 2
                wanted = standstill_m + headway_s * speed + closing_s * (speed - states[step, other, SPEED])
                total += max(wanted - gap, 0.0) ** 2
    return total
