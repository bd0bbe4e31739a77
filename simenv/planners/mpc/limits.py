"""From a forecast to the limits that each of its modes sets the ego."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from predictors.kernels.compiling import kernel
from predictors.timing import DT, HORIZON
from scenarios.state import LENGTH, WIDTH, X, Y
from simenv.planners.mpc.problem import CONTACT_M, Prices
from simenv.risk.lane_changes import CUT_IN_S, LEAST_MOVE_M
from simenv.spaces.observation import XX, YY, Ego, Traffic, follows

LEAST_CHANCE = 1e-3
"""A mode, or a chance of being in the ego's path, below this is left out."""
LEAST_CHANCE_STDS = 3.1
"""The tail of a Gaussian beyond this holds less than `LEAST_CHANCE`."""
LEAST_STD_M = 0.05
ALONG_STEP = 6
"""The spread along the road at this step stands for all later ones. Chosen with `imm` and its controls.

The ego plans again at every step, so it sees a later error coming and need not leave room for it now.
"""
MOST_STD_M = 5.0
"""A standard deviation along the road saturates at this, for the same reason. Chosen likewise."""
LATERAL_STEP = 1
"""The lateral spread of this step stands for all later ones, for the same reason. Chosen likewise.

So a lane change that may happen counts through its mode, and not through a wide Gaussian.
"""
HARMLESS_MPS2 = -1.0
"""The urgency of a mode that would let the ego speed up this much, or more."""
CHANGING_MPS = 1.0
"""The ego changes lane at this speed across the road. Assumed; the A39's drivers have 0.5 to 0.9."""
SIDE_ROOM_M = 0.5
"""The ego leaves this much room, and a standard deviation, beside a vehicle whose lane it enters. Assumed.

Without it, a plan on an exact forecast shaves past that vehicle's corner, and the least error is a crash.
"""


class Modes(NamedTuple):
    """The modes that matter, over all vehicles."""

    limits: np.ndarray
    """`LIMIT` records, [mode, step]."""
    slots: Int[np.ndarray, " mode"]
    probabilities: Float[np.ndarray, " mode"]
    urgencies: Float[np.ndarray, " mode"]
    """The steady braking, or speeding up, in m/s² that keeps the margin, counted from `HARMLESS_MPS2`."""


class Route(NamedTuple):
    """Where the ego would be at the end of each step. Only its way across the road is fixed."""

    xs: Float[np.ndarray, " step"]
    """A guess, which decides whether a vehicle that comes into its path is ahead or behind."""
    ys: Float[np.ndarray, " step"]
    home_y: float
    """The centre of the lane that the ego last drove in. Whoever follows there keeps their own distance."""
    changes_lane: bool
    passes: bool
    """Whether the ego overtakes. Doubt across the road then only widens the room that it leaves.

    A small chance of a vehicle being in its way would be charged for the whole distance by which it passes.
    """


@kernel()
def list_modes(
    ego: Ego, route: Route, traffic: Traffic, stages: np.ndarray, prices: Prices, found: Modes
) -> int:
    """Fill `found` with the modes that the `route` leads behind or in front of, and return their number."""
    count = 0
    for slot in range(1, len(traffic.sizes)):
        following = follows(ego, traffic, slot)
        if following and not route.changes_lane:
            continue
        for mode in range(traffic.probabilities.shape[1]):
            probability, ahead, behind = (
                traffic.probabilities[slot, mode],
                found.limits[count],
                found.limits[count + 1],
            )
            if probability < LEAST_CHANCE:
                continue
            _enter_path(ego, route, traffic, slot, mode, stages, ahead, behind)
            for side in range(2):
                limits = behind if side else ahead
                if (side or not following) and _is_likely(limits):
                    _place(ego, traffic, slot, mode, stages, prices, limits, found.limits[count], side == 1)
                    # Vehicles behind have slots of their own, as a mode may count on both sides.
                    found.slots[count], found.probabilities[count] = (
                        slot + side * len(traffic.sizes),
                        probability,
                    )
                    found.urgencies[count] = _urgency(ego, stages, prices, found.limits[count])
                    count += 1
    return count


@kernel()
def add_lane_end(
    ego: Ego, room: float, steps: int, stages: np.ndarray, prices: Prices, found: Modes, count: int
) -> int:
    """Add to `count` modes a standing vehicle `room` metres ahead of the ego, for the first `steps`."""
    for step in range(len(stages)):
        limit = found.limits[count, step]
        limit.chance, limit.margin, limit.contact = step < steps, room - prices.standstill_m, room - CONTACT_M
        limit.margin_std, limit.contact_std, limit.behind = LEAST_STD_M, LEAST_STD_M, 0.0
    # It takes the ego's slot, which is free.
    found.slots[count], found.probabilities[count] = 0, 1.0
    found.urgencies[count] = _urgency(ego, stages, prices, found.limits[count])
    return count + 1


@kernel(inline=True)
def _is_likely(limits: np.ndarray) -> bool:
    most = 0.0
    for limit in limits:
        most = max(most, limit.chance)
    return most >= LEAST_CHANCE


@kernel()
def _enter_path(
    ego: Ego,
    route: Route,
    traffic: Traffic,
    slot: int,
    mode: int,
    stages: np.ndarray,
    ahead: np.ndarray,
    behind: np.ndarray,
) -> None:
    """Fill in the chances that the vehicle is in the ego's path at each step, `ahead` of it and `behind`.

    It counts behind only for a while, and only if it is the ego that has moved in front of it.
    """
    path, spreads = traffic.means[slot, mode], traffic.covariances[slot, mode]
    reach = (ego.width + traffic.sizes[slot, WIDTH]) / 2
    half = (ego.length + traffic.sizes[slot, LENGTH]) / 2
    y = traffic.estimate[slot, Y]
    inside = abs(y - ego.y) < reach
    # The chance that it has entered the path so far, and the part of that in which it did so ahead.
    entered = 1.0 * inside
    in_front, until_s = entered * (traffic.estimate[slot, X] > 0.0), math.inf
    if inside:
        until_s = CUT_IN_S - max(reach - abs(y - ego.y), 0.0) / CHANGING_MPS
    foreign = route.changes_lane and abs(y - route.home_y) > reach
    last, speed = HORIZON - 1, (path[HORIZON - 1, X] - path[HORIZON - 2, X]) / DT
    for step in range(len(stages)):
        known, time = min(step, last), stages[step].time
        std = max(math.sqrt(spreads[min(step, LATERAL_STEP), YY]), LEAST_STD_M)
        moved = abs(route.ys[step] - route.home_y)
        room = min(moved, SIDE_ROOM_M + std) if foreign else std * (route.passes and not inside)
        z = (reach + room - abs(path[known, Y] - route.ys[step])) / std
        if route.passes:
            chance = 1.0 * (z > 0.0)
        elif inside and z > 0.0:
            # Doubt about where a leader is across the road must not make it count for less.
            chance = 1.0
        else:
            chance = 0.0 if z < -LEAST_CHANCE_STDS else 0.5 * math.erfc(-z / math.sqrt(2.0))
        if chance > entered:
            lead = path[known, X] + speed * (time - stages[known].time) - route.xs[step]
            # In its own lane, a vehicle counts fully if it clears the ego, and not at all if it is level.
            in_front += (chance - entered) * (
                1.0 * (lead > 0.0) if foreign else min(max(lead / half, 0.0), 1.0)
            )
            entered = chance
        until_s = min(until_s, time + CUT_IN_S + room / CHANGING_MPS) if z > 0.0 else until_s
        ahead[step].chance = chance * in_front / entered if chance > 0.0 else 0.0
        counts = foreign and moved > LEAST_MOVE_M and time <= until_s
        behind[step].chance = chance - ahead[step].chance if counts else 0.0


@kernel()
def _place(
    ego: Ego,
    traffic: Traffic,
    slot: int,
    mode: int,
    stages: np.ndarray,
    prices: Prices,
    chances: np.ndarray,
    limits: np.ndarray,
    behind: bool,
) -> None:
    """Fill in where the mode's `limits` lie along the road, how uncertain they are, and their `chances`."""
    path, spreads = traffic.means[slot, mode], traffic.covariances[slot, mode]
    half = (ego.length + traffic.sizes[slot, LENGTH]) / 2
    x = speed = 0.0
    for step in range(len(limits)):
        if step < HORIZON:
            before, after = max(step - 1, 0), min(step + 1, HORIZON - 1)
            x, speed = path[step, X], max((path[after, X] - path[before, X]) / ((after - before) * DT), 0.0)
        else:
            x += speed * stages[step].dt
        # A forecast states no spread of speed. The growth of the spread of position stands in for it.
        known = min(step, ALONG_STEP)
        std = math.sqrt(spreads[known, XX])
        speed_std = abs(math.sqrt(spreads[known + 1, XX]) - std) / DT
        limit = limits[step]
        limit.chance, limit.behind, limit.contact_std = chances[step].chance, behind, _saturated(std)
        if behind:
            limit.margin = x + half + prices.standstill_m + prices.behind_s * speed
            limit.margin_std = _saturated(std + prices.behind_s * speed_std)
            limit.contact = x + half + CONTACT_M
        else:
            limit.margin = x - half - prices.standstill_m + prices.closing_s * speed
            limit.margin_std = _saturated(std + prices.closing_s * speed_std)
            limit.contact = x - half - CONTACT_M


@kernel(inline=True)
def _saturated(std: float) -> float:
    return max(std / math.sqrt(1.0 + (std / MOST_STD_M) ** 2), LEAST_STD_M)


@kernel()
def _urgency(ego: Ego, stages: np.ndarray, prices: Prices, limits: np.ndarray) -> float:
    most = 0.0
    # In the first two steps no braking has any effect yet.
    for step in range(2, HORIZON):
        time, limit = stages[step].time, limits[step]
        reach_s, sign = (prices.closing_s, -1.0) if limit.behind else (prices.reach_s, 1.0)
        shortfall = sign * (ego.speed * (time + reach_s) - limit.margin)
        most = max(most, limit.chance * (shortfall / (time * (time / 2 + reach_s)) - HARMLESS_MPS2))
    return most
