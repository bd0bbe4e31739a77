"""Scores the vehicles that matter to a driver, as its sensor sees them: the driver is the one in slot 0."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from evaluation.data.windows import Windows
from evaluation.studies.score.metrics import Values
from scenarios.state import LENGTH, WIDTH, X, Y
from simenv.perception.mixtures import Mixtures
from simenv.risk import noticing

CONFLICT_S = 3
WATCHED_S = 2
"""A manoeuvre is watched for this long from its start, so that is the most that noticing it can take."""
SMOOTHING_S, NEAR_HEADWAY_S = 0.4, 3.0
LEAST_LOSS_MPS, LEAST_SHIFT_M = 4.0, 1.0
"""Within the time that it is watched."""

Mask = Bool[np.ndarray, "scene slot"]
PerSlot = Float[np.ndarray, "scene slot"]
Series = Float[np.ndarray, "scene slot time"]


class Threats(NamedTuple):
    critical: Mask
    """The driver would run into it within 3 s if it held its speed and lane."""
    braking: Mask
    entering: Mask
    """These two are near ahead, and began to brake in the driver's path or to move into it."""
    speed_before: PerSlot
    y_before: PerSlot
    direction: PerSlot

    @classmethod
    def of(cls, windows: Windows) -> "Threats":
        now, dt, (xs, ys) = windows.history - 1, windows.dt, np.moveaxis(windows.paths, -1, 0)
        lag, watched = max(round(SMOOTHING_S / dt), 1), round(WATCHED_S / dt)
        speeds = np.full_like(xs, np.nan)
        speeds[..., lag:-lag] = (xs[..., 2 * lag :] - xs[..., : -2 * lag]) / (2 * lag * dt)
        pace, reach = speeds[:, :1, now], (windows.sizes + windows.sizes[:, :1]) / 2
        gaps = xs[..., now:] - reach[..., LENGTH, None]
        in_path = np.abs(ys - ys[:, :1, now, None]) < reach[..., WIDTH, None]
        driven = pace[..., None] * dt * np.arange(gaps.shape[-1])
        caught = (in_path[..., now:] & (gaps < driven))[..., : round(CONFLICT_S / dt) + 1].any(-1)
        ahead = gaps[..., 0] > 0.0
        near = ahead & (gaps[..., 0] < NEAR_HEADWAY_S * pace)

        peak, y_before = np.fmax.reduce(speeds[..., : now + 1], -1), ys[..., 0]
        recent, later = _since_last(speeds >= peak[..., None] - noticing.BEGUN_MPS, speeds, now, watched)
        braking = near & in_path[..., now] & recent & (peak - later >= LEAST_LOSS_MPS)
        recent, later = _since_last(np.abs(ys - y_before[..., None]) <= noticing.BEGUN_M, ys, now, watched)
        direction = np.sign(ys[:, :1, now] - y_before)
        entering = near & ~in_path[..., 0] & in_path[..., now:].any(-1) & recent
        entering &= direction * (later - y_before) >= LEAST_SHIFT_M
        return cls(ahead & caught, braking, entering, peak, y_before, direction)

    @property
    def any(self) -> Mask:
        return self.critical | self.braking | self.entering


def has_room(windows: Windows) -> bool:
    """Whether the protocol looks far enough back and ahead."""
    ahead = windows.paths.shape[2] - windows.history
    return windows.history * windows.dt > WATCHED_S + SMOOTHING_S and ahead * windows.dt >= CONFLICT_S


def threat_errors(
    windows: Windows, threats: Threats, forecast: Mixtures, usable: Mask
) -> Iterator[tuple[float | None, np.ndarray, Values]]:
    """Each horizon, the scenes that the values belong to, and the values.

    Samples are spread evenly in time, so the share in which a manoeuvre is not yet shown gives the mean wait.
    """

    def step(seconds: int) -> int:
        return round(seconds / windows.dt) - 1

    at = np.nonzero(threats.critical & usable)
    likeliest = forecast.means[(*at, forecast.probabilities[at].argmax(-1))]
    for seconds in range(1, CONFLICT_S + 1):
        error = likeliest[:, step(seconds)] - windows.paths[at][:, windows.history + step(seconds)]
        yield float(seconds), at[0], {"rmse_critical": np.square(error).sum(-1)}
    at = np.nonzero((threats.braking | threats.entering) & usable)
    means, weights = forecast.means[at], forecast.probabilities[at]
    speeds = noticing.expected_speed(
        forecast.estimate[at][:, X], means[:, :, step(noticing.SPEED_AHEAD_S), X], weights
    )
    moved = means[:, :, step(noticing.LANE_AHEAD_S), Y] - threats.y_before[at][:, None]
    shown = np.where(
        threats.entering[at],
        noticing.shows_lane_change(threats.direction[at][:, None] * moved, weights),
        noticing.shows_braking(speeds, threats.speed_before[at]),
    )
    yield None, at[0], {"time_to_notice": float(WATCHED_S) * ~shown}


def _since_last(steady: np.ndarray, values: Series, now: int, watched: int) -> tuple[Mask, PerSlot]:
    """Whether it was last `steady` within the watched steps, and its value at their end."""
    age = steady[..., now::-1].argmax(-1)
    later = np.take_along_axis(values, (now - age + watched)[..., None], -1)[..., 0]
    return (age > 0) & (age <= watched), later
