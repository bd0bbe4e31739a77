"""Mercat et al., section IV: a constant-acceleration Kalman filter whose jerk an LSTM cell commands."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from predictors import kalman
from predictors.contract import Forecast, Observation
from predictors.losses import nll_loss, squared_error
from predictors.model import Batch, Model, Schedule
from predictors.tracks import START_POSITION_VARIANCE, Measurements, squash

COMMAND_SCALE = (1.5, 0.4)
"""The cell names an acceleration, and the jerk command steers towards it, which keeps training stable."""
RECENT_SHARE = 0.15


@dataclass(frozen=True)
class KalmanRNNSettings:
    hidden: int = 48
    error_weight: float = 0.15
    """Of a squared error beside the NLL."""


class KalmanRNN(Model):
    Settings = KalmanRNNSettings
    schedule = Schedule(steps=900, scenes=128, focus=2, learning_rate=1e-2)
    paper = {"error_weight": 0.0, "weight_decay": 0.0}  # noqa: RUF012
    lone = True

    def build(self) -> None:
        self.cell = nn.LSTMCell(14, self.settings.hidden)
        self.head = nn.Linear(self.settings.hidden, 4)
        self.head.weight.data *= 0.3
        # Rows, per axis: the variance of a measurement, and of the starting velocity and acceleration.
        self.log_variances = nn.Parameter(torch.tensor([[2e-3, 1e-3], [25.0, 0.2], [1.0, 0.1]]).log())
        # Rows, per axis: the typical jerk noise in the history, and in the forecast.
        self.log_factors = nn.Parameter(torch.tensor([[6.0, 3.0], [5.0, 0.8]]).log())
        self.logit_response = nn.Parameter(torch.zeros(()))

    def forward(self, observation: Observation) -> Forecast:
        measured, dt = Measurements.of(observation, observation.focus), observation.dt
        motion = kalman.Motion.kinematic(3, dt, measured.z)
        noise, *start = measured.per_axis(self.log_variances.exp())
        mean = torch.cat([measured.start, torch.zeros_like(noise)[None]])
        spread = torch.stack([torch.full_like(noise, START_POSITION_VARIANCE), *start])
        state = kalman.Gaussian.diagonal(mean, spread)
        scale, factors = (
            measured.per_axis(noise.new_tensor(COMMAND_SCALE)),
            measured.per_axis(self.log_factors),
        )
        # The command's part that is linear in the state, -k a, goes into F, so that it damps P as well.
        response = torch.sigmoid(self.logit_response) / dt
        steered = motion.transition - response * motion.control * noise.new_tensor([0.0, 0.0, 1.0])
        forecasting = kalman.Motion(steered, motion.control, torch.kron(steered, steered))
        output, memory, recent = noise.new_zeros(len(noise) // 2, 4), None, mean[1]
        history = len(measured.z)
        states: list[kalman.Gaussian] = []
        for step in range(history + observation.horizon):
            ahead = step >= history
            if step:
                recent = torch.lerp(recent, state.mean[1].detach(), max(1.0 / step, RECENT_SHARE))
                doubt = states[min(step, history) - 1].covariance[1, 1]
                memory = self.cell(torch.cat([_reading(state.mean, recent, doubt, ahead), output], 1), memory)
                output = self.head(memory[0])
                factor = (output[:, 2:].flatten() + factors[int(ahead)]).clamp(-5.0, 4.0).exp()
                # Through the history the cell only warms up; its command acts in the forecast alone.
                jerk = response * scale * output[:, :2].flatten() if ahead else None
                state = kalman.predict(
                    state, forecasting if ahead else motion, motion.noise(factor * factor), jerk
                )
            if not ahead:
                variance = noise + measured.variance[step]
                state = kalman.update(state, measured.z[step], variance, measured.valid[step])
            states.append(state)
        means = measured.unflatten(torch.stack([each.mean[0] for each in states[history - 1 :]]))
        means = means + measured.origin[:, :, None]
        variances = measured.unflatten(torch.stack([each.covariance[0, 0] for each in states[history - 1 :]]))
        velocity = states[history - 1].mean[1].view_as(measured.origin)
        return Forecast.single(
            means[:, :, 1:], variances[:, :, 1:] + 1e-4, means[:, :, 0], velocity, variances[:, :, 0]
        )

    def loss(self, batch: Batch) -> Tensor:
        forecast = self(batch.observation)
        error = squared_error(forecast.means[:, :, 0], batch.future, batch.future_valid)
        return nll_loss(forecast, batch) + self.settings.error_weight * error


def _reading(mean: Tensor, recent: Tensor, doubt: Tensor, ahead: bool) -> Tensor:
    """What the cell sees of the state. Position along the road says nothing that the speed does not."""
    position, velocity, acceleration = mean.detach().view(3, -1, 2)
    trend, speed = velocity - recent.view(-1, 2), velocity[:, :1] / 12.0 - 1.2
    motion = squash(torch.cat([position[:, 1:], 2.0 * velocity[:, 1:], trend, 0.5 * acceleration], 1))
    level = doubt.detach().view(-1, 2).clamp(1e-3, 100.0).log() / 2.0
    return torch.cat([motion, speed, level, torch.full_like(speed, float(ahead))], 1)
