"""`imm`: a pair of motion models along the road and a pair across it, and three modes of forecast."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from predictors import fused
from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.filters import multiple_models
from predictors.filters.arrays import ACROSS, ALONG, Outputs
from predictors.filters.multiple_models import CHANGING, MANOEUVRING, QUIET, Banks, Outlook, Trace
from predictors.imm import bank
from predictors.imm.bank import Bank, Belief, for_kernel, process_noise, transition
from predictors.kalman import POSITION, VELOCITY
from predictors.model import Model
from predictors.timing import DT
from predictors.tracks import START_POSITION_VARIANCE, START_VELOCITY_VARIANCE, Measurements, Speeds

MIN_STD_M = 0.03
"""Of a measurement, whatever the sensor reports."""
START_ACCELERATION_VARIANCE = (1.0, 0.1)


@dataclass(frozen=True)
class Settings:
    """Standard deviations are in m/s², per step of 0.2 s."""

    cruise_std: float = 1.3
    manoeuvre_std: float = 1.5
    """Of the change in acceleration, while braking or speeding up."""
    acceleration_s: float = 2.5
    """The time in which an acceleration fades."""
    keep_std: float = 0.35
    keep_s: float = 0.7
    """The time in which lateral speed fades within a lane."""
    change_std: float = 2.6
    change_s: float = 5.0
    quiet_s: float = 6.0
    """The mean time until a manoeuvre begins."""
    manoeuvre_s: float = 2.6
    trust: float = 1.4
    """Multiplies the standard deviation that the sensor reports."""
    gate: float = 3.3
    along_std: float = 2.0
    across_std: float = 0.3
    """These two widen the forecast, in place of each model's own noise."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            if not getattr(self, spec.name) > 0.0:
                raise ValueError(f"{spec.name} must be above 0, not {getattr(self, spec.name)!r}.")


class IMM(Model):
    """Its modes: cruising, braking or speeding up, and changing lane. It has no weights."""

    Settings = Settings
    lone = any_timing = True

    def build(self) -> None:
        self.fitted = True

    def beliefs(self, measured: Measurements, speeds: Speeds | None, dt: float) -> list[Belief]:
        """One for each axis."""
        variances = measured.variance * self.settings.trust**2 + MIN_STD_M**2
        return [
            filtered(models, measured, variances, speeds if axis == ALONG else None, axis)
            for axis, models in enumerate(banks(self.settings, dt))
        ]

    def forward(self, observation: Observation) -> Forecast:
        if fused.applies(observation.positions, observation.noise_std):
            seen = fused.seen_in(observation, observation.focus)
            both, outlook = _kernel_settings(self.settings, observation.dt, observation.horizon)
            outputs, no_trace = (
                Outputs.zeros(seen, CHANGING + 1, observation.horizon),
                Trace.of_shape((0, 0, 0, 0)),
            )
            multiple_models.run(seen, both, no_trace, outlook, outputs)
            return fused.as_forecast(outputs)
        measured = Measurements.of(observation, observation.focus)
        along, across = self.beliefs(measured, Speeds.of(observation, observation.focus), observation.dt)
        outlooks = [
            _outlook(self.settings, observation.dt, observation.horizon, axis) for axis in (ALONG, ACROSS)
        ]
        origin = measured.origin.flatten(0, 1)
        means, covariances = _modes(along, across, outlooks, origin)
        chances = torch.cat(
            [along.probabilities * across.probabilities[QUIET], across.probabilities[MANOEUVRING:]]
        )
        position, velocity, spread = torch.stack([_present(along), _present(across)], -1)
        parts = (means, covariances, chances.T, position + origin, velocity, spread)
        return Forecast(*(each.unflatten(0, measured.origin.shape[:2]) for each in parts))


def filtered(
    models: Bank, measured: Measurements, variances: Tensor, speeds: Speeds | None, axis: int
) -> Belief:
    start, z, variances, valid = (
        part[:, axis::2] for part in (measured.start, measured.z, variances, measured.valid)
    )
    rates = None if speeds is None else tuple(part[:, axis::2] for part in speeds)
    return bank.run(models, start, z, variances, valid, rates)


@lru_cache(maxsize=16)
def banks(settings: Settings, dt: float) -> tuple[Bank, Bank]:
    """White noise per step grows with 1 / dt, and a random walk with dt."""
    white, walk = DT / dt, dt / DT
    begin, end = (1.0 - math.exp(-dt / mean_s) for mean_s in (settings.quiet_s, settings.manoeuvre_s))
    motions = (
        (transition(dt, 0.0), transition(dt, settings.acceleration_s)),
        (transition(dt, 0.0, settings.keep_s), transition(dt, 0.0, settings.change_s)),
    )
    variances = (
        (settings.cruise_std**2 * white, settings.manoeuvre_std**2 * walk),
        (settings.keep_std**2 * white, settings.change_std**2 * white),
    )
    along, across = (
        Bank(
            np.array(motions[axis]),
            np.array([process_noise(dt, each) for each in variances[axis]]),
            np.array([[1.0 - begin, begin], [end, 1.0 - end]]),
            np.array(
                [START_POSITION_VARIANCE, START_VELOCITY_VARIANCE[axis], START_ACCELERATION_VARIANCE[axis]]
            ),
            np.array([end, begin]) / (begin + end),
            settings.gate,
        )
        for axis in (ALONG, ACROSS)
    )
    return along, across


@lru_cache(maxsize=16)
def _outlook(settings: Settings, dt: float, horizon: int, axis: int) -> Outlook:
    transitions = banks(settings, dt)[axis].transitions
    rows = np.stack([np.linalg.matrix_power(transitions, k)[:, 0] for k in range(horizon + 1)], 1)
    std = (settings.along_std, settings.across_std)[axis]
    added = np.square(rows[:, :-1, :2] @ [dt * dt / 2, dt]).cumsum(1) * std**2 * DT / dt
    return Outlook(rows[:, 1:].copy(), added)


@lru_cache(maxsize=16)
def _kernel_settings(settings: Settings, dt: float, horizon: int) -> tuple[Banks, Outlook]:
    outlooks = (_outlook(settings, dt, horizon, axis) for axis in (ALONG, ACROSS))
    both = for_kernel(banks(settings, dt), settings.trust, MIN_STD_M, causal=False)
    return both, Outlook(*map(np.array, zip(*outlooks, strict=True)))


def _modes(along: Belief, across: Belief, outlooks: list[Outlook], origin: Tensor) -> tuple[Tensor, Tensor]:
    """Means and covariances. Along the road, the mode that changes lane blends the other two."""
    (xs, x_variances), (ys, y_variances) = _paths(along, *outlooks[ALONG]), _paths(across, *outlooks[ACROSS])
    xs = _never_reversing(xs, along.means[:, POSITION, :, None])
    x, x_variance = _merged(xs, x_variances, along.probabilities[..., None])
    lateral = [QUIET, QUIET, MANOEUVRING]
    means = torch.stack([torch.cat([xs, x[None]]), ys[lateral]], -1) + origin[:, None]
    variances = torch.stack([torch.cat([x_variances, x_variance[None]]), y_variances[lateral]], -1)
    return means.transpose(0, 1), torch.diag_embed(variances.transpose(0, 1))


def _paths(belief: Belief, rows: np.ndarray, added: np.ndarray) -> tuple[Tensor, Tensor]:
    """Positions and their variances, [model, track, step]."""
    reads = constant(rows, belief.means).mT
    squared = (reads[:, :, None] * reads[:, None]).flatten(1, 2)
    return belief.means.mT @ reads, belief.covariances.flatten(1, 2).mT @ squared + constant(added, reads)[
        :, None
    ]


def _never_reversing(xs: Tensor, now: Tensor) -> Tensor:
    return now + xs.diff(prepend=now).clamp(min=0.0).cumsum(-1)


def _merged(means: Tensor, variances: Tensor, chances: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of the mixture over models."""
    mean = (chances * means).sum(0)
    return mean, (chances * (variances + (means - mean).square())).sum(0)


def _present(belief: Belief) -> Tensor:
    position, variance = _merged(
        belief.means[:, POSITION], belief.covariances[:, POSITION, POSITION], belief.probabilities
    )
    return torch.stack([position, (belief.probabilities * belief.means[:, VELOCITY]).sum(0), variance])
