"""Mercat et al., section IV: a constant-acceleration Kalman filter whose jerk an LSTM cell commands."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from predictors import kalman
from predictors.contract import Forecast, Observation
from predictors.losses import nll_loss, squared_error
from predictors.model import Batch, Model, Schedule
from predictors.tracks import START_POSITION_VARIANCE, Measurements, squash

JERK_SCALE = (4.0, 1.5)
ERROR_WEIGHT = 0.05


@dataclass(frozen=True)
class KalmanRNNSettings:
    hidden: int = 48
    error_weight: float = ERROR_WEIGHT
    """Of a squared error beside the NLL."""


class KalmanRNN(Model):
    Settings = KalmanRNNSettings
    schedule = Schedule(steps=900, scenes=128, focus=2, learning_rate=1e-2)
    paper = {"error_weight": 0.0, "weight_decay": 0.0}  # noqa: RUF012
    lone = True

    def build(self) -> None:
        self.cell = nn.LSTMCell(12, self.settings.hidden)
        self.head = nn.Linear(self.settings.hidden, 4)
        self.head.weight.data *= 0.1
        # Rows, per axis: the variance of a measurement, and of the starting velocity and acceleration.
        self.log_variances = nn.Parameter(torch.tensor([[2e-3, 1e-3], [25.0, 0.2], [1.0, 0.1]]).log())

    def forward(self, observation: Observation) -> Forecast:
        measured = Measurements.of(observation, observation.focus)
        motion = kalman.Motion.kinematic(3, observation.dt, measured.z)
        noise, *start = measured.per_axis(self.log_variances.exp())
        mean = torch.cat([measured.start, torch.zeros_like(noise)[None]])
        state = kalman.Gaussian.diagonal(
            mean, torch.stack([torch.full_like(noise, START_POSITION_VARIANCE), *start])
        )
        scale = measured.per_axis(noise.new_tensor(JERK_SCALE))
        output, memory = noise.new_zeros(len(noise) // 2, 4), None
        history, states = len(measured.z), []
        for step in range(history + observation.horizon):
            if step:
                output, memory = self._command(state, output, memory)
                jerk, factor = (
                    output[:, :2].flatten() * scale,
                    output[:, 2:].flatten().clamp(-6.0, 3.0).exp() * scale,
                )
                # Through the history the cell only warms up; its command acts in the forecast alone.
                state = kalman.predict(
                    state, motion, motion.noise(factor * factor), jerk if step >= history else None
                )
            if step < history:
                state = kalman.update(
                    state, measured.z[step], noise + measured.variance[step], measured.valid[step]
                )
            states.append(state)
        means = (
            measured.unflatten(torch.stack([each.mean[0] for each in states[history - 1 :]]))
            + measured.origin[:, :, None]
        )
        variances = measured.unflatten(torch.stack([each.covariance[0, 0] for each in states[history - 1 :]]))
        velocity = states[history - 1].mean[1].view_as(measured.origin)
        return Forecast.single(
            means[:, :, 1:], variances[:, :, 1:] + 1e-4, means[:, :, 0], velocity, variances[:, :, 0]
        )

    def _command(
        self, state: kalman.Gaussian, last: Tensor, memory: tuple[Tensor, Tensor] | None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        position, velocity, acceleration = state.mean.view(3, -1, 2)
        doubt = state.covariance[1, 1].detach().view(-1, 2).clamp(1e-3, 100.0).log() / 3.0
        speeds = velocity * velocity.new_tensor([1 / 15.0, 1.0]) - velocity.new_tensor([1.0, 0.0])
        # Position along the road says nothing that the speed does not, so only the lateral one is read.
        lateral = position * position.new_tensor([0.0, 1.0])
        memory = self.cell(
            torch.cat([squash(torch.cat([lateral, speeds, acceleration], 1)), doubt, last], 1), memory
        )
        return self.head(memory[0]), memory

    def loss(self, batch: Batch) -> Tensor:
        forecast = self(batch.observation)
        error = squared_error(forecast.means[:, :, 0], batch.future, batch.future_valid)
        return nll_loss(forecast, batch) + self.settings.error_weight * error
