"""The best and the worst that a predictor can be."""

from dataclasses import replace

import torch

from predictors.constants import constant
from predictors.contract import Forecast, Observation

ORACLE_STD_M = 0.05


class Oracle:
    """The true future of every tracked vehicle. It is the one predictor that sees the truth."""

    privileged = True

    def predict(self, observation: Observation) -> Forecast:
        if observation.truth is None:
            raise ValueError("The oracle needs the true future, and this observation has none.")
        known = observation.truth[:, :, 0, :1].isfinite()
        truth = observation.truth.nan_to_num()
        velocity = (truth[:, :, 1] - truth[:, :, 0]) / observation.dt
        variance = constant(ORACLE_STD_M**2, truth)
        exact = Forecast.single(truth[:, :, 1:], variance, truth[:, :, 0], velocity)
        return replace(exact, probabilities=known.to(truth.dtype))


class Blind:
    """No forecast at all: the planner sees an empty road."""

    def predict(self, observation: Observation) -> Forecast:
        zero = torch.zeros_like(observation.sizes)
        means = zero[:, :, None].expand(-1, -1, observation.horizon, -1)
        empty = Forecast.single(means, zero.new_ones(()), zero, zero)
        return replace(empty, probabilities=zero[..., :1])
