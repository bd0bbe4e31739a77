"""Losses that several models share."""

import math
from dataclasses import replace

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from predictors.contract import Forecast
from predictors.model import Batch, Model

HUBER_M = 6.0


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    return torch.where(mask, values, 0.0).sum() / mask.sum().clamp(min=1)


def gaussian_nll(error: Float[Tensor, "... 2"], covariance: Float[Tensor, "... 2 2"]) -> Float[Tensor, "..."]:
    """In nats, with its 1/2 and ln 2π."""
    xx, xy, _, yy = covariance.flatten(-2).unbind(-1)
    dx, dy = error.unbind(-1)
    determinant = xx * yy - xy * xy
    distance = (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / determinant
    return 0.5 * (distance + determinant.log()) + math.log(2.0 * math.pi)


def mode_nll(forecast: Forecast, batch: Batch) -> Float[Tensor, "scene vehicle mode step"]:
    slots = batch.future.shape[1]
    error = torch.where(
        batch.future_valid[:, :, None, :, None], forecast.means[:, :slots] - batch.future[:, :, None], 0.0
    )
    return gaussian_nll(error, forecast.covariances[:, :slots])


def nll_loss(forecast: Forecast, batch: Batch) -> Tensor:
    """The mixture's NLL at each step, averaged."""
    weights = forecast.probabilities[:, : batch.future.shape[1], :, None].clamp(min=1e-12).log()
    return masked_mean(-(weights - mode_nll(forecast, batch)).logsumexp(2), batch.future_valid)


def best_inflation(model: Model, batches: list[Batch]) -> float:
    """The factor on a model's covariances that gives the least NLL."""
    with torch.no_grad():
        forecasts = [model(batch.observation) for batch in batches]

    def loss(factor: float) -> float:
        scaled = (replace(each, covariances=each.covariances * factor) for each in forecasts)
        return sum(float(nll_loss(each, batch)) for each, batch in zip(scaled, batches, strict=True))

    return min((1.15**power for power in range(-5, 9)), key=loss)


def squared_error(points: Tensor, truth: Tensor, mask: Bool[Tensor, "..."]) -> Tensor:
    """Mean squared distance, turning linear past `HUBER_M` so that swaps and crashes do not take over."""
    square = torch.where(mask[..., None], points - truth, 0.0).square().sum(-1)
    return masked_mean(2.0 * HUBER_M * ((square + HUBER_M**2).sqrt() - HUBER_M), mask)


def warm_nll_loss(forecast: Forecast, batch: Batch, warming: bool) -> Tensor:
    """MSE first, then NLL, for a forecast of one mode."""
    if warming:
        return squared_error(forecast.means[:, :, 0], batch.future, batch.future_valid)
    return nll_loss(forecast, batch)
