"""The forecast as it was inside the loop: its error, its consistency and its warnings."""

import math

import numpy as np

from predictors.kernels.compiling import kernel
from predictors.timing import DT, steps_in
from scenarios.state import X, Y
from simenv.risk.conduct import CLEAR, CONFLICT, UNKNOWN, conflict_ahead
from simenv.risk.log import CONSISTENCY_S, HORIZONS_S, KEPT_STEPS, Boxes, EpisodeLog, ForecastLog, Thresholds
from simenv.risk.mixtures import POINTS, Mixture, place
from simenv.world.timing import STRIDE

SCORED_EVERY = steps_in(1.0)
"""Errors are taken once a second, since successive forecasts say nearly the same."""
EARLIER, LATER = HORIZONS_S.index(CONSISTENCY_S), len(HORIZONS_S)
"""The kept steps at which one forecast and the next speak of the same instant."""
BOTH_FORECAST = 1.5
"""Their probabilities add up to more than this."""
COVERED = 0.9
ERRORS = ("rmse", "fde", "nll", "miss_rate", "coverage_90")
AHEAD = np.dtype([(name, "f8") for name in ("samples", *ERRORS)], align=True)
PRESENT = np.dtype([(name, "f8") for name in ("samples", "measured", "estimates", "estimated")], align=True)
"""Sums over an episode. Those of a root mean square are of squares."""


def forecast_measures(log: EpisodeLog, crashed: bool, limits: Thresholds = Thresholds()) -> dict[str, float]:
    """Means over the episode. `samples_*` say how many values each stands for."""
    if log.forecasts is None:
        return {}
    seen = log.forecasts
    now, ahead = np.zeros(1, PRESENT), np.zeros(len(HORIZONS_S), AHEAD)
    _sum_present(log.states, seen, now[0])
    _sum_ahead(log.states, seen, limits.miss_m, np.empty(POINTS), ahead)
    samples, measured, estimates, estimated = now[0].item()
    measures = {
        "samples_now": samples,
        "measurement_rmse": math.sqrt(_ratio(measured, samples)),
        "estimate_rmse": math.sqrt(_ratio(estimated, estimates)),
        **_warning_quality(log, seen, crashed, limits),
        "forecast_shift": _consistency(seen),
    }
    for horizon, (samples, *sums) in zip(HORIZONS_S, ahead.tolist(), strict=True):
        means = {name: _ratio(total, samples) for name, total in zip(ERRORS, sums, strict=True)}
        means["rmse"] = math.sqrt(means["rmse"])
        measures |= {f"{name}_{horizon}s": value for name, value in ({"samples": samples} | means).items()}
    return measures


def _ratio(total: float, count: float) -> float:
    return total / count if count else math.nan


def _mean(values: np.ndarray) -> float:
    return _ratio(float(values.sum()), len(values))


@kernel()
def _sum_present(states: np.ndarray, seen: ForecastLog, sums: np.record) -> None:
    """On the steps with a detection, so that the two errors compare."""
    for decision in range(len(seen.vehicles)):
        for slot in range(seen.vehicles.shape[1]):
            vehicle, measured = seen.vehicles[decision, slot], seen.measured[decision, slot]
            if vehicle > 0 and not math.isnan(measured[X]):
                truth = states[decision * STRIDE, vehicle]
                sums.samples, sums.measured = sums.samples + 1, sums.measured + _square(measured, truth)
                if _has_forecast(seen.probabilities[decision, slot]):
                    sums.estimates += 1
                    sums.estimated += _square(seen.estimated[decision, slot], truth)


@kernel()
def _sum_ahead(
    states: np.ndarray, seen: ForecastLog, miss_m: float, room: np.ndarray, sums: np.ndarray
) -> None:
    for decision in range(0, len(seen.vehicles), SCORED_EVERY):
        for slot in range(seen.vehicles.shape[1]):
            vehicle, weights = seen.vehicles[decision, slot], seen.probabilities[decision, slot]
            for kept in range(len(sums) if vehicle > 0 and _has_forecast(weights) else 0):
                step = (decision + KEPT_STEPS[kept] + 1) * STRIDE
                if step < len(states) and not math.isnan(states[step, vehicle, X]):
                    means, covariances = (
                        seen.means[decision, slot, :, kept],
                        seen.covariances[decision, slot, :, kept],
                    )
                    _add(
                        sums[kept], states[step, vehicle], Mixture(means, covariances, weights), miss_m, room
                    )


@kernel()
def _add(sums: np.record, truth: np.ndarray, mixture: Mixture, miss_m: float, room: np.ndarray) -> None:
    nll, mass = place(truth[X], truth[Y], mixture, COVERED, room)
    weight, likeliest, closest = -1.0, 0.0, math.inf
    for mode in range(len(mixture.weights)):
        square = _square(mixture.means[mode], truth)
        closest = min(closest, square)
        if mixture.weights[mode] > weight:
            weight, likeliest = mixture.weights[mode], square
    sums.samples += 1
    sums.rmse += likeliest
    sums.fde += math.sqrt(likeliest)
    sums.nll += nll
    sums.miss_rate += closest > miss_m * miss_m
    sums.coverage_90 += mass <= COVERED


@kernel()
def _has_forecast(weights: np.ndarray) -> bool:
    total = 0.0
    for weight in weights:
        total += weight
    return total > 0.0


@kernel()
def _square(point: np.ndarray, truth: np.ndarray) -> float:
    dx, dy = point[X] - truth[X], point[Y] - truth[Y]
    return dx * dx + dy * dy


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
