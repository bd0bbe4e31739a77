"""The forecast as it was inside the loop: its error, its consistency and its warnings."""

import math

import numpy as np

from predictors.compiling import kernel
from predictors.timing import DT, steps_in
from scenarios.state import POSITION, X, Y
from simenv.risk.conduct import CLEAR, CONFLICT, UNKNOWN, conflict_ahead
from simenv.risk.log import CONSISTENCY_S, HORIZONS_S, KEPT_STEPS, Boxes, EpisodeLog, ForecastLog, Thresholds
from simenv.risk.mixtures import place_in_mixture
from simenv.world.timing import STRIDE

SCORED_EVERY = steps_in(1.0)
"""Errors are taken once a second, since successive forecasts say nearly the same."""
EARLIER, LATER = HORIZONS_S.index(CONSISTENCY_S), len(HORIZONS_S)
"""The kept steps at which one forecast and the next speak of the same instant."""
BOTH_FORECAST = 1.5
"""Their probabilities add up to more than this."""
COVERED = 0.9


def forecast_measures(log: EpisodeLog, crashed: bool, limits: Thresholds = Thresholds()) -> dict[str, float]:
    """Means over the episode. `samples_*` say how many values each stands for."""
    if log.forecasts is None:
        return {}
    seen = log.forecasts
    measures = _present_errors(log, seen) | _warning_quality(log, seen, crashed, limits)
    measures["forecast_shift"] = _consistency(seen)
    decisions, slots = np.nonzero(
        (seen.vehicles[::SCORED_EVERY] > 0) & seen.probabilities[::SCORED_EVERY].any(-1)
    )
    for kept, horizon in enumerate(HORIZONS_S):
        errors = _errors(log, seen, decisions * SCORED_EVERY, slots, kept, limits)
        measures |= {f"{name}_{horizon}s": value for name, value in errors.items()}
    return measures


def _mean(values: np.ndarray) -> float:
    return float(values.sum()) / len(values) if len(values) else math.nan


def _errors(
    log: EpisodeLog,
    seen: ForecastLog,
    decisions: np.ndarray,
    slots: np.ndarray,
    kept: int,
    limits: Thresholds,
) -> dict[str, float]:
    steps = (decisions + KEPT_STEPS[kept] + 1) * STRIDE
    truth = log.states[np.minimum(steps, len(log.states) - 1), seen.vehicles[decisions, slots], POSITION]
    known = (steps < len(log.states)) & ~np.isnan(truth[:, X])
    at, truth = (decisions[known], slots[known]), truth[known]
    means, weights = seen.means[:, :, :, kept][at], seen.probabilities[at]
    nll, mass = place_in_mixture(truth, means, seen.covariances[:, :, :, kept][at], weights).T
    distances = np.hypot(means[..., X] - truth[:, None, X], means[..., Y] - truth[:, None, Y])
    likeliest = distances[np.arange(len(truth)), weights.argmax(1)]
    return {
        "samples": len(truth),
        "rmse": math.sqrt(_mean(likeliest**2)),
        "fde": _mean(likeliest),
        "nll": _mean(nll),
        "miss_rate": _mean(distances.min(1) > limits.miss_m),
        "coverage_90": _mean(mass <= COVERED),
    }


def _present_errors(log: EpisodeLog, seen: ForecastLog) -> dict[str, float]:
    """On the steps with a detection, so that the two errors compare."""
    at = np.nonzero((seen.vehicles > 0) & ~np.isnan(seen.measured[..., X]))
    truth = log.states[at[0] * STRIDE, seen.vehicles[at], POSITION]
    estimated = seen.probabilities[at].any(-1)
    return {
        "samples_now": len(truth),
        "measurement_rmse": math.sqrt(_mean(np.square(seen.measured[at] - truth).sum(1))),
        "estimate_rmse": math.sqrt(_mean(np.square(seen.estimated[at] - truth).sum(1)[estimated])),
    }


@kernel()
def _consistency(seen: ForecastLog) -> float:
    """How far the expected position of an instant 3 s ahead moves from one forecast to the next."""
    means, probabilities, vehicles = seen.means, seen.probabilities, seen.vehicles
    total, count = 0.0, 0
    for decision in range(len(vehicles) - 1):
        for slot in range(vehicles.shape[1]):
            for later in range(vehicles.shape[1] if vehicles[decision, slot] > 0 else 0):
                if vehicles[decision + 1, later] == vehicles[decision, slot]:
                    dx = dy = weight = 0.0
                    for mode in range(probabilities.shape[2]):
                        old, new = (
                            probabilities[decision, slot, mode],
                            probabilities[decision + 1, later, mode],
                        )
                        was, now = (
                            means[decision, slot, mode, EARLIER],
                            means[decision + 1, later, mode, LATER],
                        )
                        dx += new * now[X] - old * was[X]
                        dy += new * now[Y] - old * was[Y]
                        weight += old + new
                    if weight > BOTH_FORECAST:
                        total, count = total + math.hypot(dx, dy), count + 1
                    break
    return total / count if count else math.nan


@kernel()
def _conflicts(boxes: Boxes, crashed: bool, outcomes: np.ndarray) -> None:
    for decision in range(len(outcomes)):
        outcomes[decision] = conflict_ahead(boxes, STRIDE * decision, (0.0, 0.0), crashed)


def _warning_quality(
    log: EpisodeLog, seen: ForecastLog, crashed: bool, limits: Thresholds
) -> dict[str, float]:
    outcomes = np.empty(len(seen.warnings), np.int64)
    _conflicts(log.boxes, crashed, outcomes)
    known, raised = outcomes != UNKNOWN, seen.warnings > limits.warning_probability
    quiet = np.flatnonzero(~raised)
    warned_for = len(raised) - 1 - quiet[-1] if len(quiet) else len(raised)
    return {
        "warning_brier": _mean((seen.warnings[known] - (outcomes[known] == CONFLICT)) ** 2),
        "false_alarm_share": _mean(raised[outcomes == CLEAR]),
        "warning_lead_s": warned_for * DT if crashed else math.nan,
    }
