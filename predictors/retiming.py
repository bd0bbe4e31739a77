"""Runs a model on a time step and window that it was not trained for, by interpolation."""

from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors.contract import Forecast, Observation, Predictor
from predictors.controls import Control, unwrapped
from predictors.model import Model
from predictors.timing import Timing

SLACK, WHOLLY_VALID = 1e-4, 1e-3


class Retimed(nn.Module):
    """History is interpolated within itself. Past the model's horizon its last step is extended."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def predict(self, observation: Observation) -> Forecast:
        own, given = self.model.timing, observation.valid.shape[-1]
        places = given - 1 + torch.arange(1 - own.history, 1) * (own.dt / observation.dt)
        inside = (places > -SLACK).to(observation.valid.device)
        valid = (_between((~observation.valid).float(), places, 2).abs() < WHOLLY_VALID) & inside
        positions, noise = (
            _between(torch.where(observation.valid[..., None], each, 0.0), places, 2)
            for each in (observation.positions, observation.noise_std)
        )
        speeds, speed_std = (
            None if each is None else _between(torch.where(observation.valid, each, 0.0), places, 2)
            for each in (observation.speeds, observation.speed_std)
        )
        observation = replace(observation, speeds=speeds, speed_std=speed_std)
        forecast = self.model.predict(
            replace(
                observation, positions=positions, valid=valid, noise_std=noise, dt=own.dt, horizon=own.horizon
            )
        )
        steps = torch.arange(1, observation.horizon + 1) * (observation.dt / own.dt)
        now = forecast.position[:, :, None, None].expand_as(forecast.means[:, :, :, :1])
        means = _between(torch.cat([now, forecast.means], 3), steps, 3)
        growth = (steps / own.horizon).clamp(min=1.0).to(now)[:, None, None] ** 3
        covariances = growth * _between(forecast.covariances, (steps - 1).clamp(0, own.horizon - 1), 3)
        return replace(forecast, means=means, covariances=covariances)


def retimed(predictor: Predictor) -> Predictor:
    """Controls stay on the outside, where they see the caller's timing."""
    if isinstance(predictor, Control):
        return type(predictor)(retimed(predictor.inner), predictor.strength)
    return Retimed(predictor) if isinstance(predictor, Model) else predictor


def _between(values: Tensor, places: Float[Tensor, " wanted"], axis: int) -> Tensor:
    """Linear along `axis`, and on past either end. As a matrix product, TF32 would round x by metres."""
    low = (places + SLACK).floor().clamp(0, values.shape[axis] - 2)
    part = (places - low).to(values).view(-1, *[1] * (values.dim() - 1 - axis))
    before, after = (values.index_select(axis, (low.long() + step).to(values.device)) for step in (0, 1))
    return before + part * (after - before)


def needs_retiming(predictor: Predictor, timing: Timing) -> bool:
    model = unwrapped(predictor)
    return isinstance(model, Model) and not model.any_timing and model.timing != timing
