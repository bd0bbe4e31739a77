"""The two motion models of one axis, and the filter that runs them side by side."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from predictors import kalman
from predictors.constants import constant
from predictors.filters.multiple_models import MANOEUVRING, Banks
from predictors.kalman import POSITION, VELOCITY


class Bank(NamedTuple):
    """A state is position, velocity and acceleration."""

    transitions: Float[np.ndarray, "model 3 3"]
    noises: Float[np.ndarray, "model 3 3"]
    switching: Float[np.ndarray, "model model"]
    """The chance of going from the row's model to the column's in one step."""
    start_variance: Float[np.ndarray, " 3"]
    start_probability: Float[np.ndarray, " model"]
    gate: float
    """A measurement further than this many standard deviations from every model is trusted less."""


class Belief(NamedTuple):
    means: Float[Tensor, "model 3 track"]
    covariances: Float[Tensor, "model 3 3 track"]
    probabilities: Float[Tensor, "model track"]
    trace: Float[Tensor, "history 4 track"]
    """Over both models at each step: position, velocity, acceleration, and the velocity's variance."""


def for_kernel(banks: Sequence[Bank], trust: float, floor_m: float, causal: bool) -> Banks:
    *arrays, (gate, _) = zip(*banks, strict=True)
    transitions, noises, switching, variance, probability = map(np.array, arrays)
    return Banks(
        transitions, noises, switching, variance, probability, float(gate), float(trust), floor_m, causal
    )


def transition(dt: float, acceleration_s: float, velocity_s: float = math.inf) -> Float[np.ndarray, "3 3"]:
    """Acceleration and velocity fade with these time constants. At 0 the acceleration is white."""
    kept = math.exp(-dt / acceleration_s) if acceleration_s else 0.0
    matrix = np.array([[1.0, dt, 0.0], [0.0, math.exp(-dt / velocity_s), 0.0], [0.0, 0.0, 0.0]])
    matrix[:, 2] = kept * _effect(dt)
    return matrix


def process_noise(dt: float, variance: float) -> Float[np.ndarray, "3 3"]:
    """Of a random change in acceleration at the start of each step."""
    return variance * np.outer(_effect(dt), _effect(dt))


def _effect(dt: float) -> np.ndarray:
    return np.array([dt * dt / 2, dt, 1.0])


def run(
    bank: Bank,
    start: Float[Tensor, "2 track"],
    z: Float[Tensor, "history track"],
    variances: Float[Tensor, "history track"],
    valid: Float[Tensor, "history track"],
    speeds: tuple[Tensor, ...] | None = None,
) -> Belief:
    """Blom and Bar-Shalom's cycle at each step: mix, predict, update, and weigh by the likelihood.

    `speeds` are measured speeds, with their variances and validity. They follow each step's position.
    """
    transitions, noises, switching, spread, chances = (constant(part, z) for part in bank[:-1])
    motions = [kalman.Motion(each, each[:, 2:], torch.kron(each, each)) for each in transitions]
    first = kalman.Gaussian.diagonal(torch.cat([start, torch.zeros_like(start[:1])]), spread[:, None])
    states, chances = [first, first], chances[:, None].expand(-1, z.shape[1])
    trace = []
    for step, (measured, variance, seen) in enumerate(zip(z, variances, valid, strict=True)):
        if step:
            mixed, chances = _mix(states, chances, switching)
            states = [kalman.predict(*each) for each in zip(mixed, motions, noises[..., None], strict=True)]
        states, chances = _measure(states, chances, measured, variance, seen, bank.gate, POSITION)
        if speeds is not None:
            measured, variance, seen = (each[step] for each in speeds)
            states, chances = _measure(states, chances, measured, variance, seen, bank.gate, VELOCITY)
        trace.append(_merged(states, chances[MANOEUVRING]))
    means, covariances = (torch.stack(part) for part in zip(*states, strict=True))
    return Belief(means, covariances, chances, torch.stack(trace))


def _merged(states: list[kalman.Gaussian], share: Tensor) -> Float[Tensor, "4 track"]:
    quiet, manoeuvring = states
    apart = manoeuvring.mean - quiet.mean
    doubt = torch.lerp(
        quiet.covariance[VELOCITY, VELOCITY], manoeuvring.covariance[VELOCITY, VELOCITY], share
    )
    return torch.cat(
        [quiet.mean + share * apart, (doubt + share * (1.0 - share) * apart[VELOCITY] ** 2)[None]]
    )


def _mix(
    states: list[kalman.Gaussian], chances: Tensor, switching: Tensor
) -> tuple[list[kalman.Gaussian], Tensor]:
    quiet, manoeuvring = states
    apart, predicted = manoeuvring.mean - quiet.mean, switching.T @ chances
    mixed = [
        kalman.Gaussian(
            quiet.mean + share * apart,
            torch.lerp(quiet.covariance, manoeuvring.covariance, share)
            + share * (1.0 - share) * apart[:, None] * apart,
        )
        for share in switching[MANOEUVRING, :, None] * chances[MANOEUVRING] / predicted
    ]
    return mixed, predicted


def _measure(
    states: list[kalman.Gaussian],
    chances: Tensor,
    z: Tensor,
    variance: Tensor,
    seen: Tensor,
    gate: float,
    entry: int,
) -> tuple[list[kalman.Gaussian], Tensor]:
    squares = torch.stack([z - state.mean[entry] for state in states]).square()
    spreads = torch.stack([state.covariance[entry, entry] for state in states])
    variance = torch.maximum(variance, (squares / gate**2 - spreads).amin(0))
    totals = spreads + variance
    weighed = chances.log() - 0.5 * seen * (squares / totals + totals.log())
    return [kalman.update(state, z, variance, seen, entry) for state in states], weighed.softmax(0)
