"""The filter on raw measurements that IaKNN and SAKNN share, with its Q and R from two LSTMs."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import cells, kalman
from predictors.batch_last import linear
from predictors.constants import constant
from predictors.tracks import OPEN_START, Measurements, Speeds

TYPICAL_PROCESS = ((1e-4, 1e-4), (0.1, 0.02))
"""Variances per step, of position and of velocity, along and across."""
TYPICAL_FLOOR = (2e-3, 1e-3)
SURPRISE_SHARES = (0.55, 0.2)
"""Of the newest innovation, in a quick and in a steady mean."""
ALARM_SCALE, MOST_LEANING = 4.0, 4.0
LOG_RANGE = (-7.0, 9.0)

Series = Float[Tensor, "history batch"]
QUIET_START, NOISE_GAIN, LEAST_FLOOR = 0.1, 3.0, 0.01


class NoiseLSTM(nn.Module):
    """Reads a sequence, and gives some values for each axis at each of its steps. They start at 0."""

    def __init__(self, inputs: int, hidden: int, values: int) -> None:
        super().__init__()
        self.lstm, self.head = nn.LSTM(inputs, hidden), nn.Linear(hidden, 2 * values)
        self.head.weight.data *= QUIET_START
        self.head.bias.data *= 0.0

    def forward(self, inputs: Float[Tensor, "history host inputs"]) -> Float[Tensor, "value history batch"]:
        states = cells.outputs(self.lstm, inputs)
        values = linear(states, NOISE_GAIN * self.head.weight, NOISE_GAIN * self.head.bias).mT
        return torch.stack(values.unflatten(1, (-1, 2)).transpose(0, 1).unbind(2), -1).flatten(2)


class Noises(NamedTuple):
    process: Float[Tensor, "history 2 batch"]
    """The diagonal of Q."""
    position: Series
    speed: Series | None
    """These two are the diagonal of R."""

    @classmethod
    def of(cls, log_q: Tensor, log_r: Tensor, measured: Measurements, speeds: Speeds | None) -> "Noises":
        """From the first two values of the process LSTM and the first three of the measurement LSTM.

        R is what the sensor reports, times a factor, plus a floor.
        """
        factor, floor, speed_factor = factors(log_r[:3])
        process = factors(log_q[:2]).transpose(0, 1) * measured.per_axis(constant(TYPICAL_PROCESS, factor))
        position = factor * measured.variance + (floor + LEAST_FLOOR) * measured.per_axis(
            constant(TYPICAL_FLOOR, factor)
        )
        return cls(process, position, None if speeds is None else speed_factor * speeds.variance)


class Run(NamedTuple):
    predicted: list[kalman.Gaussian]
    filtered: list[kalman.Gaussian]


def factors(logarithms: Tensor) -> Tensor:
    return logarithms.clamp(*LOG_RANGE).exp()


def alarm(quick: Tensor, steady: Tensor, log_gains: Float[Tensor, "side ..."]) -> Tensor:
    """Further noise, in units of the typical, while two fading means of the innovations lean one way.

    Hard braking is too rare in training for a network to learn this soon enough.
    """
    leaning = (quick * steady).clamp(0.0, MOST_LEANING)
    below, above = log_gains.exp()
    return ALARM_SCALE * leaning * torch.where(steady < 0.0, below, above)


def filter_present(
    measured: Measurements, speeds: Speeds | None, controls: Series, noises: Noises, motion: kalman.Motion
) -> Run:
    """Position and velocity at each step. `controls[t]` acts between steps t - 1 and t."""
    state = kalman.Gaussian.diagonal(measured.start, measured.per_axis(constant(OPEN_START[:2], controls)))
    run, begun = Run([], []), (measured.valid.cumsum(0) > measured.valid).to(controls.dtype)
    process = kalman.diagonal_matrix(noises.process.transpose(0, 1).flatten(1)).unflatten(2, begun.shape)
    steps = zip(controls * begun, (process * begun).unbind(2), noises.position, strict=True)
    speed_noises = () if noises.speed is None else noises.speed.unbind()
    for step, (control, noise, variance) in enumerate(steps):
        state = kalman.predict(state, motion, noise, control) if step else state
        run.predicted.append(state)
        state = kalman.update(state, measured.z[step], variance, measured.valid[step])
        if speeds is not None:
            state = kalman.update(state, speeds.z[step], speed_noises[step], speeds.valid[step], entry=1)
        run.filtered.append(state)
    return run
