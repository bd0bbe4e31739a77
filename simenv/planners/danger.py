"""What a candidate trajectory risks under the forecast. More doubt never lowers it."""

import math
from typing import NamedTuple

import numpy as np

from predictors.kernels.compiling import kernel
from predictors.timing import DT, HORIZON, steps_in
from scenarios.state import LENGTH, WIDTH, X, Y
from simenv.spaces.actions import MAX_BRAKING
from simenv.spaces.observation import (
    XX,
    YY,
    Ego,
    Traffic,
    follows,
)

LEAST_PROBABILITY = 0.005
"""A mode less likely than this is left out."""
REACH_SQUARED = 8.0
"""`_tail` ends at this many variances."""
STANDSTILL_M, SIDE_M, REAR_HEADWAY_S = 2.0, 0.3, 0.6
EARLY_STEPS = steps_in(2.4)
"""A vehicle ahead takes up, from now on, all the width that it is forecast to cross in this many steps."""
LINGER_STEPS = steps_in(1.4)
"""The ego counts as still being where it was this long ago, so a late swerve is no excuse not to brake."""
CONTACT_COST, CONTACT_M = 2.0, 0.3
"""Touching a vehicle costs this much more than the 1 of a margin that is used up, fading over this gap."""
DEPTH_COST_PER_M = 0.08
"""Past the vehicle's bumper, so that braking pays even when it is too late."""
NEAR, FAR = (DT * np.exp(-DT * np.arange(HORIZON) / fade_s) for fade_s in (0.5, 1.5))
"""A danger further ahead counts less, as there is time to plan again. `FAR` is for a lane change, which is
harder to undo, and for running into the present leader.
"""
PASSING_MPS = 6.0
"""Doubt about a neighbour's lane counts in full when closing this fast, and not at all at equal speed."""
SOUGHT_M = 1.0
"""Having moved this far towards a vehicle, the ego answers for the gap to it."""
LEAST_VARIANCE = 1e-4
AT_NO_CAUTION, PER_CAUTION = (0.15, 0.0, 0.0, 0.4, 0.0), (1.0, 2.75, 0.75, 0.7, 0.35)
"""Of `Margins`. Chosen at equal caution on development seeds, with `oracle`, `kalman-cv` and `imm`."""


class Margins(NamedTuple):
    """How far the sampling planner keeps from other vehicles."""

    headway_s: float
    """The time that the ego may take to notice a leader's braking, and still stop behind it."""
    closing: float
    """Multiplies the further distance that it needs while it is the faster of the two."""
    along_stds: float
    """It keeps clear of a vehicle that is this many standard deviations nearer than forecast."""
    across_stds: float
    """Multiplies the lateral standard deviation."""
    leader_share: float
    """The weight of running into the present leader later on."""

    @classmethod
    def at(cls, caution: float) -> "Margins":
        """The margins at this `caution`, with which each grows in a straight line."""
        return cls(
            *(least + slope * caution for least, slope in zip(AT_NO_CAUTION, PER_CAUTION, strict=True))
        )


class Path(NamedTuple):
    """A candidate trajectory of the ego, with a value for each step, in m and m/s."""

    xs: np.ndarray
    ys: np.ndarray
    speeds: np.ndarray
    corners: np.ndarray
    """How far its corners stand out to the side as it turns."""


THREAT = np.dtype(
    [(name, "f8") for name in ("probability", "half_x", "x_now", "lowest_y", "highest_y")]
    + [(name, "f8", HORIZON) for name in ("x", "y", "half_y", "doubt_m", "y_precision", "speed")]
    + [("leads", "?")],
    align=True,
)
"""One mode of one vehicle. It can matter only to an ego between `lowest_y` and `highest_y`."""


@kernel(fastmath=True)
def list_threats(ego: Ego, traffic: Traffic, margins: Margins, threats: np.ndarray) -> int:
    """Fills the first of `threats`, and returns how many."""
    count = 0
    for slot in range(1, len(traffic.sizes)):
        if follows(ego, traffic, slot):
            continue
        half_y = (ego.width + traffic.sizes[slot, WIDTH]) / 2 + SIDE_M
        for mode in range(traffic.probabilities.shape[1]):
            if traffic.probabilities[slot, mode] >= LEAST_PROBABILITY:
                threat = threats[count]
                threat.probability = traffic.probabilities[slot, mode]
                threat.x_now = traffic.estimate[slot, X]
                threat.half_x = (ego.length + traffic.sizes[slot, LENGTH]) / 2
                threat.leads = threat.x_now > 0.0 and abs(traffic.estimate[slot, Y] - ego.y) < half_y
                _trace(threat, half_y, traffic.means[slot, mode], traffic.covariances[slot, mode], margins)
                count += 1
    return count


@kernel(fastmath=True, inline=True)
def _trace(
    threat: np.void, half_y: float, means: np.ndarray, covariances: np.ndarray, margins: Margins
) -> None:
    low, high, soon = math.inf, -math.inf, EARLY_STEPS if threat["x_now"] > 0.0 else 0
    for step in range(HORIZON):
        y, later_y, earlier = means[step, Y], means[max(step, soon), Y], min(step, HORIZON - 2)
        variance = margins.across_stds**2 * covariances[step, YY] + LEAST_VARIANCE
        threat["x"][step], threat["y"][step] = means[step, X], (y + later_y) / 2
        threat["half_y"][step], threat["y_precision"][step] = half_y + abs(later_y - y) / 2, 1.0 / variance
        threat["doubt_m"][step] = margins.along_stds * math.sqrt(covariances[step, XX])
        threat["speed"][step] = max(means[earlier + 1, X] - means[earlier, X], 0.0) / DT
        reach = threat["half_y"][step] + math.sqrt(REACH_SQUARED * variance)
        low, high = min(low, threat["y"][step] - reach), max(high, threat["y"][step] + reach)
    threat["lowest_y"], threat["highest_y"] = low, high


@kernel(fastmath=True)
def danger(ego: Ego, path: Path, threats: np.ndarray, margins: Margins, budget: float) -> float:
    """Summed over the threats, but no further than `budget`."""
    total, low, high, corner = 0.0, np.float64(ego.y), np.float64(ego.y), 0.0
    for step in range(HORIZON):
        low, high, corner = min(low, path.ys[step]), max(high, path.ys[step]), max(corner, path.corners[step])
    low, high = low - corner, high + corner
    for threat in threats:
        if high >= threat.lowest_y and low <= threat.highest_y and _comes_near(path, threat, margins):
            total += threat.probability * _from_one(ego, path, threat, margins)
            if total > budget:
                break
    return total


@kernel(fastmath=True, inline=True)
def _comes_near(path: Path, threat: np.void, margins: Margins) -> bool:
    """Whether it uses up any of the widest margin on its side. If not, `_from_one` would slowly find 0."""
    near, ahead = False, threat["x_now"] > 0.0
    for step in range(HORIZON):
        dx, speed, other = threat["x"][step] - path.xs[step], path.speeds[step], threat["speed"][step]
        if ahead:
            spare = dx - wanted_gap(speed, other, margins.headway_s, margins)
        else:
            spare = -dx - wanted_gap(other, speed, REAR_HEADWAY_S, margins)
        near |= spare < threat["half_x"] + threat["doubt_m"][step]
    return near


@kernel(fastmath=True, inline=True)
def _from_one(ego: Ego, path: Path, threat: np.void, margins: Margins) -> float:
    """A vehicle that comes into the ego's path ahead stays ahead, so driving through it is no escape.

    `ahead` and `behind` are the shares of it that came in on each side. They count cubed, or the faint
    doubt about every neighbour's lane would add up to a crawl.
    """
    total = ahead = behind = 0.0
    half_x, dx = threat["half_x"], threat["x_now"]
    for step in range(HORIZON):
        y, half_y = threat["y"][step], threat["half_y"][step]
        left = path.ys[step - LINGER_STEPS] if step >= LINGER_STEPS else ego.y
        clear = max(min(abs(y - path.ys[step]) - path.corners[step], abs(y - left)) - half_y, 0.0)
        in_path, before = _tail(clear * clear * threat["y_precision"][step]), ahead + behind
        if in_path < before:
            ahead, behind = ahead * in_path / before, behind * in_path / before
        elif dx > 0.0:
            ahead += in_path - before
        else:
            behind += in_path - before
        dx = threat["x"][step] - path.xs[step]
        if in_path == 0.0:
            continue
        speed, other, doubt = path.speeds[step], threat["speed"][step], threat["doubt_m"][step]
        sought = min(max(max(abs(y - ego.y) - half_y, 0.0) - clear - SIDE_M, 0.0) / SOUGHT_M, 1.0)
        discount = NEAR[step] + sought * (FAR[step] - NEAR[step])
        if ahead > 0.0:
            wanted = wanted_gap(speed, other, margins.headway_s, margins)
            passing = min(max(speed - other, 0.0) / PASSING_MPS, 1.0)
            share = ahead**3 if clear == 0.0 else ahead**3 * passing**2
            total += discount * share * _crowding(dx - half_x - doubt, wanted)
            if threat["leads"]:
                total += margins.leader_share * FAR[step] * share * _contact(dx - half_x)
        if behind > 0.0:
            owed = wanted_gap(other, speed, REAR_HEADWAY_S, margins)
            wanted = STANDSTILL_M + sought * (owed - STANDSTILL_M)
            share = behind**3 if clear == 0.0 else sought * behind**3
            total += discount * share * _crowding(-dx - half_x - sought * doubt, wanted)
    return total


@kernel(fastmath=True, inline=True)
def wanted_gap(speed: float, front_speed: float, headway_s: float, margins: Margins) -> float:
    """The way out: if the one in front brakes, the one behind can do so `headway_s` later and stop short."""
    overshoot = (speed * speed - front_speed * front_speed) / (2.0 * MAX_BRAKING)
    overshoot *= margins.closing if overshoot > 0.0 else min(margins.closing, 1.0)
    return STANDSTILL_M + max(headway_s * speed + overshoot, 0.0)


@kernel(fastmath=True, inline=True)
def _crowding(gap: float, wanted: float) -> float:
    """The squared share of the margin that is used up, and the cost of being at or past the vehicle."""
    return min(max(1.0 - gap / wanted, 0.0), 1.0) ** 2 + _contact(gap)


@kernel(fastmath=True, inline=True)
def _contact(gap: float) -> float:
    return CONTACT_COST * _tail((max(gap, 0.0) / CONTACT_M) ** 2) + DEPTH_COST_PER_M * max(-gap, 0.0)


@kernel(fastmath=True, inline=True)
def _tail(squared_stds: float) -> float:
    """Close to exp(-z² / 2). Unlike the chance of overlap, it never falls as the doubt grows."""
    return max(1.0 - squared_stds / REACH_SQUARED, 0.0) ** 4


@kernel(fastmath=True)
def speed_lost(limit: float, y: float, threats: np.ndarray, margins: Margins) -> float:
    """How far under the limit the traffic ahead at `y` would hold the ego's mean speed over the horizon."""
    lost = 0.0
    for threat in threats:
        if threat.x_now > 0.0 and abs(threat.y[-1] - y) < threat.half_y[-1]:
            kept = threat.half_x + wanted_gap(threat.speed[-1], threat.speed[-1], margins.headway_s, margins)
            lost = max(lost, threat.probability * (limit - (threat.x[-1] - kept) / (HORIZON * DT)))
    return lost
