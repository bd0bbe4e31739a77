"""`imm`: a pair of motion models along the road and a pair across it, and three modes of forecast."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.filters.bank import Belief, for_kernel
from predictors.filters.imm import Settings, banks, filtered
from predictors.filters.kalman import ACCELERATION, POSITION, VELOCITY
from predictors.filters.measurements import Measurements
from predictors.kernels import fused, multiple_models
from predictors.kernels.arrays import ACROSS, ALONG, Outputs
from predictors.kernels.multiple_models import CHANGING, MANOEUVRING, QUIET, Banks, Outlook, Trace
from predictors.models.base import Model
from predictors.timing import DT


class IMM(Model):
    """Its modes: cruising, braking or speeding up, and changing lane. It has no weights."""

    Settings = Settings
    lone = any_timing = prefers_cpu = True

    def build(self) -> None:
        self.fitted = True

    def forward(self, observation: Observation) -> Forecast:
        if fused.applies(observation.positions, observation.noise_std):
            seen = fused.seen_in(observation, observation.focus)
            both, outlook = _kernel_settings(self.settings, observation.dt, observation.horizon)
            outputs, no_trace = (
                Outputs.zeros(seen.valid.shape[:2], CHANGING + 1, observation.horizon),
                Trace.of_shape((0, 0, 0, 0)),
            )
            multiple_models.run(seen, both, no_trace, outlook, outputs)
            return fused.as_forecast(outputs)
        measured, dt = Measurements.of(observation, observation.focus), observation.dt
        variances = measured.variance * self.settings.trust**2 + self.settings.floor_m**2
        along, across = (
            filtered(banks(self.settings, dt)[axis], measured, variances, axis) for axis in (ALONG, ACROSS)
        )
        outlooks = [_outlook(self.settings, dt, observation.horizon, axis) for axis in (ALONG, ACROSS)]
        means, covariances = _modes(along, across, outlooks)
        chances = torch.cat(
            [along.probabilities * across.probabilities[QUIET], across.probabilities[MANOEUVRING:]]
        )
        position, velocity, spread = torch.stack([_present(along), _present(across)], -1)
        means, position = means + measured.origin[:, :, None, None], position + measured.origin
        return Forecast(means, covariances, chances.movedim(0, -1), position, velocity, spread)


@lru_cache(maxsize=16)
def _outlook(settings: Settings, dt: float, horizon: int, axis: int) -> Outlook:
    transitions = banks(settings, dt)[axis].transitions
    rows = np.stack([np.linalg.matrix_power(transitions, k)[:, 0] for k in range(horizon + 1)], 1)
    std = (settings.along_std, settings.across_std)[axis]
    added = np.square(rows[:, :-1, :2] @ [dt * dt / 2, dt]).cumsum(1) * std**2 * DT / dt
    return Outlook(rows[:, 1:].copy(), added, float(settings.most_acceleration))


@lru_cache(maxsize=16)
def _kernel_settings(settings: Settings, dt: float, horizon: int) -> tuple[Banks, Outlook]:
    rows, added, most = zip(*(_outlook(settings, dt, horizon, axis) for axis in (ALONG, ACROSS)), strict=True)
    both = for_kernel(banks(settings, dt), settings.trust, settings.floor_m, causal=False)
    return both, Outlook(np.array(rows), np.array(added), most[ALONG])


def _modes(along: Belief, across: Belief, outlooks: list[Outlook]) -> tuple[Tensor, Tensor]:
    """Means and covariances. Along the road, the mode that changes lane blends the other two."""
    (xs, x_variances), (ys, y_variances) = _paths(along, outlooks[ALONG]), _paths(across, outlooks[ACROSS])
    rows, _, most = outlooks[ALONG]
    excess = (along.means[..., ACCELERATION, None] - most).clamp(min=0.0)
    xs = xs - excess * constant(rows, xs)[:, None, None, :, ACCELERATION]
    xs = _never_reversing(xs, along.means[..., POSITION, None])
    x, x_variance = _merged(xs, x_variances, along.probabilities[..., None])
    lateral = [QUIET, QUIET, MANOEUVRING]
    means = torch.stack([torch.cat([xs, x[None]]), ys[lateral]], -1)
    variances = torch.stack([torch.cat([x_variances, x_variance[None]]), y_variances[lateral]], -1)
    return means.movedim(0, 2), torch.diag_embed(variances.movedim(0, 2))


def _paths(belief: Belief, outlook: Outlook) -> tuple[Tensor, Tensor]:
    """Positions and their variances, [model, scene, vehicle, step]."""
    reads, added = constant(outlook.rows, belief.means), constant(outlook.added, belief.means)
    variances = torch.einsum("mti,msvij,mtj->msvt", reads, belief.covariances, reads)
    return torch.einsum("mti,msvi->msvt", reads, belief.means), variances + added[:, None, None]


def _never_reversing(xs: Tensor, now: Tensor) -> Tensor:
    return now + xs.diff(prepend=now).clamp(min=0.0).cumsum(-1)


def _merged(means: Tensor, variances: Tensor, chances: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of the mixture over models."""
    mean = (chances * means).sum(0)
    return mean, (chances * (variances + (means - mean).square())).sum(0)


def _present(belief: Belief) -> Tensor:
    position, variance = _merged(
        belief.means[..., POSITION], belief.covariances[..., POSITION, POSITION], belief.probabilities
    )
    return torch.stack([position, (belief.probabilities * belief.means[..., VELOCITY]).sum(0), variance])
