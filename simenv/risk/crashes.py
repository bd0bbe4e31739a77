"""What the vehicle that was hit had been doing, and what a forecast made of it."""

import math
from typing import NamedTuple

import numpy as np

from predictors.timing import DT, steps_in
from scenarios.scene import PHYSICS_DT
from scenarios.state import POSITION, SPEED, WIDTH, X, Y
from simenv.risk import noticing
from simenv.risk.collisions import Collision
from simenv.risk.forecasts import COVERED
from simenv.risk.log import HORIZONS_S, EpisodeLog, ForecastLog
from simenv.risk.mixtures import MASS, Mixture, place_in_mixture
from simenv.world.timing import STRIDE

BRAKING, LANE_CHANGE, STEADY = "braking", "lane change", "neither"
LOOK_BACK_S, LEAST_LOSS_MPS, LEAST_SHIFT_M = 6.0, 2.5, 0.8
JUDGED_S = 3.0
"""Forecasts are judged from this long before the crash, for as long as their next second can be checked."""
SOON, LATER = (HORIZONS_S.index(each) for each in (noticing.SPEED_AHEAD_S, noticing.LANE_AHEAD_S))


class Manoeuvre(NamedTuple):
    kind: str
    step: int
    """At which it began."""
    before: float = math.nan
    """The speed, or the lateral position, that the vehicle had until then."""
    direction: float = 0.0


class Misjudgement(NamedTuple):
    late_s: float = math.nan
    """From the start of the manoeuvre until two forecasts in a row showed it, or else until the crash."""
    speed_error: float = math.nan
    """Over the next second. It is positive where the vehicle was slower than forecast."""
    outside_share: float = math.nan
    """Of the forecasts whose 90% region missed the truth 1 s ahead."""


def manoeuvre_before(log: EpisodeLog, step: int, partner: int) -> Manoeuvre:
    """A vehicle that came in from beside the ego's path changed lane, whether or not it also braked."""
    steps = np.arange(max(step - round(LOOK_BACK_S / PHYSICS_DT), 0), step + 1)
    steps = steps[~np.isnan(log.states[steps, partner, X])]
    ys, speeds = log.states[steps, partner, Y], log.states[steps, partner, SPEED]
    far = int(np.abs(ys - ys[-1]).argmax())
    direction = float(np.sign(ys[-1] - ys[far]))
    beside = direction * (log.ego[steps[far], Y] - ys[far]) > log.sizes[[0, partner], WIDTH].mean()
    if beside and abs(ys[-1] - ys[far]) >= LEAST_SHIFT_M:
        began = steps[np.abs(ys - ys[far]) <= noticing.BEGUN_M][-1]
        return Manoeuvre(LANE_CHANGE, int(began), float(ys[far]), direction)
    if speeds.max() - speeds[-1] >= LEAST_LOSS_MPS:
        return Manoeuvre(BRAKING, int(steps[speeds >= speeds.max() - noticing.BEGUN_MPS][-1]), speeds.max())
    return Manoeuvre(STEADY, int(steps[0]))


def misjudgement(log: EpisodeLog, seen: ForecastLog, hit: Collision, move: Manoeuvre) -> Misjudgement:
    decisions, slots = np.nonzero((seen.vehicles == hit.partner) & seen.probabilities.any(-1))
    since = decisions * STRIDE >= move.step
    at = decisions[since], slots[since]
    steps, own = at[0] * STRIDE, Mixture(seen.means[at], seen.covariances[at], seen.probabilities[at])
    speeds = noticing.expected_speed(seen.estimated[at][:, X], own.means[:, :, SOON, X], own.weights)
    if move.kind == LANE_CHANGE:
        moved = move.direction * (own.means[:, :, LATER, Y] - move.before)
        shown = noticing.shows_lane_change(moved, own.weights)
    else:
        shown = noticing.shows_braking(speeds, move.before)
    noticed = next(iter(steps[:-1][shown[:-1] & shown[1:]]), hit.step)
    late_s = math.nan if move.kind == STEADY else float(noticed - move.step) * PHYSICS_DT
    ends = steps + steps_in(noticing.SPEED_AHEAD_S) * STRIDE
    judged = (ends <= hit.step) & (steps >= hit.step - JUDGED_S / DT * STRIDE)
    if not judged.any():
        return Misjudgement(late_s)
    now, then = (log.states[each[judged], hit.partner, POSITION] for each in (steps, ends))
    soon = (then, own.means[judged, :, SOON], own.covariances[judged, :, SOON], own.weights[judged])
    masses = place_in_mixture(*map(np.ascontiguousarray, soon))[:, MASS]
    errors = speeds[judged] - (then - now)[:, X] / noticing.SPEED_AHEAD_S
    return Misjudgement(late_s, float(errors.mean()), float((masses > COVERED).mean()))
