"""Runs a model on a time step and window that it was not trained for, by interpolation."""

from dataclasses import replace
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from predictors.contract import Forecast, Observation
from predictors.controls import Control
from predictors.model import Model


class Retimed:
    """History is interpolated within itself. Past the model's horizon its last step is extended."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, observation: Observation) -> Forecast:
        own, given = self.model.timing, observation.valid.shape[-1]
        places = given - 1 + torch.arange(1 - own.history, 1) * (own.dt / observation.dt)
        weights = _interpolation(places, given).to(observation.positions)
        inside = (places > -1e-4).to(observation.valid.device)
        valid = ((~observation.valid).to(weights.dtype) @ weights.abs().T < 1e-3) & inside
        positions, noise = (
            weights @ torch.where(observation.valid[..., None], each, 0.0)
            for each in (observation.positions, observation.noise_std)
        )
        speeds, speed_std = (
            None if each is None else torch.where(observation.valid, each, 0.0) @ weights.T
            for each in (observation.speeds, observation.speed_std)
        )
        observation = replace(observation, speeds=speeds, speed_std=speed_std)
        forecast = self.model.predict(
            replace(
                observation, positions=positions, valid=valid, noise_std=noise, dt=own.dt, horizon=own.horizon
            )
        )
        steps = observation.times.cpu() / own.dt
        now = forecast.position[:, :, None, None].expand_as(forecast.means[:, :, :, :1])
        means = _interpolation(steps, own.horizon + 1).to(now) @ torch.cat([now, forecast.means], 3)
        held = _interpolation((steps - 1).clamp(0, own.horizon - 1), own.horizon).to(now)
        growth = (steps / own.horizon).clamp(min=1.0).to(now)[:, None] ** 3
        covariances = (growth * (held @ forecast.covariances.flatten(-2))).unflatten(-1, (2, 2))
        return replace(forecast, means=means, covariances=covariances)


def retimed(predictor: Any) -> Any:
    """Controls stay on the outside, where they see the caller's timing."""
    if isinstance(predictor, Control):
        return type(predictor)(retimed(predictor.inner), predictor.strength)
    return Retimed(predictor)


def _interpolation(places: Float[Tensor, " wanted"], points: int) -> Float[Tensor, "wanted point"]:
    """Linear weights, which extrapolate past either end."""
    low = (places + 1e-4).floor().clamp(0, points - 2)[:, None]
    index, part = torch.arange(points), places[:, None] - low
    return (index == low) * (1.0 - part) + (index == low + 1) * part
