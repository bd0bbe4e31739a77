"""Ju et al., Socially Aware Kalman Neural Networks: learned accelerations drive a filter and smoother."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import kalman
from predictors.batch_last import joined, through
from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.gaussian_model import GaussianModel, forecast_loss
from predictors.losses import masked_mean, true_motion
from predictors.model import Batch, Schedule
from predictors.models.interaction import InteractionLayer, layer_inputs
from predictors.models.noise_models import NoiseLSTM, Noises, Run, factors, filter_present
from predictors.paths import interpolated, without_reversing
from predictors.readings import FEATURES, Readings
from predictors.tracks import Measurements, Speeds

SOFT_SIGN_MPS2 = 0.7
TYPICAL_JOLT = (2.0, 0.1)
"""The variance of the acceleration's error in a coming step, along and across."""
SMOOTHING_FLOOR_M = 0.2
PENALTY_SCALE = 20.0
"""The shared forecast loss counts in typical errors. This brings it to about the paper's square metres."""
NOISE_GAIN = 5.0


@dataclass(frozen=True)
class SAKNNSettings:
    hidden: int = 48
    dropout: float = 0.0
    smoothing_weight: float = 0.2
    fitting_weight: float = 0.7
    penalty_weight: float = 0.1
    knots: int = 8
    """How many accelerations the decoder gives. 0 is one for every step."""
    plain_loss: bool = False


class Pass(NamedTuple):
    measured: Measurements
    run: Run
    motion: kalman.Motion
    accelerations: Float[Tensor, "scene focus step 2"]
    forecast: Forecast


class SAKNN(GaussianModel):
    Settings = SAKNNSettings
    schedule = Schedule(steps=2000, scenes=64, focus=6, learning_rate=6e-3)
    paper = {  # noqa: RUF012
        "hidden": 32, "knots": 0, "plain_loss": True,
        "optimiser": "adamw", "learning_rate": 1e-3, "weight_decay": 0.0,
    }  # fmt: skip

    def build(self) -> None:
        settings, hidden = self.settings, self.settings.hidden
        self.interaction = InteractionLayer(hidden, settings.dropout, settings.knots or self.timing.horizon)
        self.process = NoiseLSTM(FEATURES + hidden, hidden // 3 + 1, 2)
        self.measurement = NoiseLSTM(FEATURES, hidden // 3 + 1, 3)
        self.coming_noise = nn.Linear(hidden, 2)

    def forward(self, observation: Observation) -> Forecast:
        return self.run(observation).forecast

    def run(self, observation: Observation) -> Pass:
        measured, speeds, layer = Measurements.causal(observation), Speeds.of(observation), self.interaction
        own, pairs = layer_inputs(Readings.of(observation, measured, speeds), observation)
        if observation.focus:
            measured = Measurements.causal(observation, observation.focus)
            speeds = Speeds.of(observation, observation.focus)
        code = layer.encode(own, pairs)
        # The filter's control is the first acceleration of the forecast that each step would have made.
        first = layer.accelerations(layer.decode(code[:-1], 1), 1)
        controls = nn.functional.pad(first.reshape(len(code) - 1, -1), (0, 0, 1, 0))
        noises = Noises.of(self.process(joined(own, code)), self.measurement(own), measured, speeds)
        motion = kalman.Motion.kinematic(2, observation.dt, code)
        run = filter_present(measured, speeds, controls, noises, motion)
        states, horizon = layer.decode(code[-1]), observation.horizon
        accelerations = layer.accelerations(states, horizon)
        jolts = factors(NOISE_GAIN * through(self.coming_noise, states).transpose(0, 1)) * constant(
            TYPICAL_JOLT, code
        )
        inputs = (each.transpose(0, 1).flatten(1) for each in (accelerations, interpolated(jolts, horizon)))
        path, variances = map(measured.unflatten, kalman.positions_ahead(run.filtered[-1], motion, *inputs))
        path, velocity = path + measured.origin[:, :, None], run.filtered[-1].mean[1].view_as(measured.origin)
        means = without_reversing(path, observation.dt)
        forecast = self.gaussian(means, variances[:, :, 1:], path[:, :, 0], velocity, variances[:, :, 0])
        return Pass(measured, run, motion, accelerations.reshape(means.shape), forecast)

    def loss(self, batch: Batch) -> Tensor:
        found, weights = self.run(batch.observation), self.settings
        penalty = forecast_loss(found.forecast, batch, weights.plain_loss)
        return (
            weights.smoothing_weight * smoothing_error(found, batch)
            + weights.fitting_weight * _soft_sign_error(found.accelerations, batch)
            + weights.penalty_weight * penalty * (1.0 if weights.plain_loss else PENALTY_SCALE)
        )


def smoothing_error(found: Pass, batch: Batch) -> Tensor:
    """The smoothed positions against the raw ones, in units of the sensor's noise."""
    measured, states = found.measured, kalman.smooth(found.run.filtered, found.run.predicted, found.motion)
    squares = (torch.stack([each.mean[0] for each in states]) - measured.z).square()
    misfit = measured.unflatten((squares / (measured.variance + SMOOTHING_FLOOR_M**2)).log1p()).sum(-1)
    return masked_mean(misfit, batch.observation.valid[:, : batch.past.shape[1]] & batch.past_valid)


def _soft_sign_error(accelerations: Tensor, batch: Batch) -> Tensor:
    true = true_motion(batch)
    error = torch.tanh(accelerations[:, :, : true.known.shape[2]] / SOFT_SIGN_MPS2) - torch.tanh(
        true.acceleration / SOFT_SIGN_MPS2
    )
    return masked_mean(error.square().sum(-1), true.known)
