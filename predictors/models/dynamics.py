"""Klempka and Danès's learned prior dynamics: a manoeuvre classifier and a Gaussian per manoeuvre."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from predictors import fused, kalman
from predictors.compiling import kernel
from predictors.constants import constant
from predictors.contract import Observation
from predictors.elementary import tanh
from predictors.features import crawling, nearness, opening_rate, pace
from predictors.filters.arrays import ACROSS, ALONG
from predictors.kalman import ACCELERATION, POSITION, VELOCITY
from predictors.models.noise_models import alarm, factors
from predictors.surroundings import SAME_LANE_M, axis_offsets, lane_features, least, others, take

States = Float[Tensor, "3 2 vehicle particle"]
"""Position, velocity and acceleration, along and across, of the vehicles of all scenes."""
Cues = Float[Tensor, "3 2 vehicle particle"]
"""As `Cloud.cues` gives them. They are 0 for a true state."""

ROLES, MANOEUVRES = 8, 3
OPENING_S = 4.0
COMMAND = 3
"""The noise that follows those of the state."""
INPUTS, OUTPUTS = 21 + 6 * ROLES, 6
ALONGSIDE_M, SIGHT_M = 6.0, 70.0
PUSH_SCALE = ((2.0, 0.8), (8.0, 3.0))
"""Of the two means that a network gives per axis: an acceleration beyond the state's, and a jerk."""
TYPICAL_NOISE = ((5e-4, 2e-4), (0.1, 0.03), (8.0, 1.5), (2.0, 0.1))
"""Per second, the variances of position, velocity and acceleration. Then that of a forecast's command."""
SPEED_WEIGHT, OFFSET_WEIGHT, ACCELERATION_WEIGHT = 0.3, 0.3, 0.4
MOST_INPUT = 4.0
"""These bring the inputs to about 1."""
QUIET_START, NOISE_GAIN = 0.1, 4.0


class Surroundings(NamedTuple):
    """What the networks read besides the states. It changes slowly, so several steps can share it."""

    neighbours: Int[Tensor, "8 vehicle"]
    exists: Float[Tensor, "8 vehicle 1"]
    contact: Float[Tensor, "8 vehicle 1"]
    """The distance between centres at which the two would touch."""
    lane_centre: Float[Tensor, "vehicle 1"]
    lanes: Float[Tensor, "3 vehicle 1"]

    @classmethod
    def of(cls, position: Tensor, present: Tensor, observation: Observation) -> "Surroundings":
        index, exists = neighbour_roles(position, present)
        lengths = observation.sizes[..., 0]
        contact = torch.where(exists, (take(lengths, index) + lengths[..., None]) / 2, 0.0)
        index = index + position.shape[1] * torch.arange(len(index), device=index.device)[:, None, None]
        parts = (index, exists.to(position.dtype), contact, lane_features(observation, position))
        index, exists, contact, lanes = (each.flatten(0, 1).T.contiguous()[..., None] for each in parts)
        return cls(index[..., 0], exists, contact, position[..., 1].reshape(-1, 1) - lanes[0], lanes[1:])

    def some(self, vehicles: slice) -> "Surroundings":
        index, exists, contact, lanes = (each[:, vehicles] for each in (*self[:3], self.lanes))
        return Surroundings(index, exists, contact, self.lane_centre[vehicles], lanes)


class Transition(NamedTuple):
    """The next state is F x + `push`, with the variances `noise`."""

    push: States
    noise: States
    command_noise: Float[Tensor, "2 vehicle particle"]


def neighbour_roles(
    position: Tensor, present: Tensor
) -> tuple[Int[Tensor, "scene vehicle 8"], Bool[Tensor, "scene vehicle 8"]]:
    """Two ahead and two behind in the lane; on each side the one ahead and the one alongside."""
    (dx, dy), other = axis_offsets(position, None), others(present, None)
    same, left, right = ((dy - side * 2 * SAME_LANE_M).abs() < SAME_LANE_M for side in (0, 1, -1))
    ahead, beside = dx > ALONGSIDE_M, dx.abs() <= ALONGSIDE_M
    groups = torch.stack(
        [same & (dx > 0), same & (dx <= 0), left & ahead, left & beside, right & ahead, right & beside], 2
    )
    index, exists = least(dx.abs()[:, :, None], groups & other[:, :, None], 2)
    picks = [0, 1, 2, 3, 4, 6, 8, 10]
    return index.flatten(2)[..., picks], exists.flatten(2)[..., picks]


class Networks(nn.Module):
    """Several networks of one shape, with tanh. The batch is the last axis, as in the Kalman core."""

    def __init__(self, count: int, widths: list[int], dropout: float = 0.0) -> None:
        super().__init__()
        shapes, self.dropout = list(pairwise(widths)), dropout
        self.weights = nn.ParameterList(
            torch.randn(count, wide, before) / (2 * before) ** 0.5 for before, wide in shapes
        )
        self.biases = nn.ParameterList(torch.zeros(count, wide, 1) for _, wide in shapes)
        self.weights[-1].data *= QUIET_START

    def forward(self, values: Float[Tensor, "feature batch"]) -> Float[Tensor, "network output batch"]:
        layers = list(zip(self.weights.parameters(), self.biases.parameters(), strict=True))
        (weight, bias), fusing = layers[0], not self.training and fused.applies(values, *layers[0])
        values = (weight.flatten(0, 1) @ values).unflatten(0, weight.shape[:2])
        for weight, next_bias in layers[1:]:
            if fusing:
                _activate(values.flatten(0, 1).numpy(), bias.numpy(force=True).reshape(-1))
            else:
                values = nn.functional.dropout((values + bias).tanh(), self.dropout, self.training)
            values, bias = weight @ values, next_bias
        return values + bias


@kernel(fastmath=True)
def _activate(values: Float[np.ndarray, "unit batch"], bias: np.ndarray) -> None:
    for unit in range(len(values)):
        row, shift = values[unit], bias[unit]
        for at in range(len(row)):
            row[at] = tanh(row[at] + shift)


class Dynamics(nn.Module):
    def __init__(
        self, classifier_width: int, transition_width: int, dropout: float, acceleration: bool
    ) -> None:
        super().__init__()
        self.classifier = Networks(1, [INPUTS, *[classifier_width] * 3, MANOEUVRES], dropout)
        self.transitions = Networks(MANOEUVRES, [INPUTS, *[transition_width] * 2, 2 * OUTPUTS])
        self.acceleration = float(acceleration)
        # For misses to either side, for each entry of the state, and per axis.
        self.log_alarm = nn.Parameter(torch.zeros(2, 3, 2, 1, 1))

    def typical_noise(self, dt: float, like: Tensor) -> Float[Tensor, "4 2 1 1"]:
        lasting = constant([[dt], [dt], [self.acceleration * dt + 1e-9], [1.0]], like)
        return (constant(TYPICAL_NOISE, like) * lasting)[..., None, None]

    def alarm(self, cues: Cues, dt: float) -> States:
        quick, steady, _ = cues
        return alarm(quick, steady, self.log_alarm) * self.typical_noise(dt, cues)[:COMMAND]

    def mixture(
        self,
        own: States,
        cues: Cues,
        neighbours: Float[Tensor, "3 2 8 vehicle particle"],
        around: Surroundings,
        dt: float,
    ) -> tuple[Float[Tensor, "3 vehicle particle"], Transition]:
        """Equations (4), (6), (7) and (9): log weights, and a transition with the manoeuvres first."""
        inputs, batch = _inputs(own, cues, neighbours, around).flatten(1), own.shape[2:]
        outputs = self.transitions(inputs).unflatten(1, (OUTPUTS, 2))
        kept = self.acceleration
        effect = constant([[dt * dt / 2, kept * dt**3 / 6], [dt, kept * dt * dt / 2], [0.0, kept * dt]], own)
        push = effect @ (outputs[:, :2] * constant(PUSH_SCALE, own)[..., None]).flatten(2)
        noise = factors(NOISE_GAIN * outputs[:, 2:]).unflatten(3, batch) * self.typical_noise(dt, own)
        log_weights = self.classifier(inputs)[0].log_softmax(0).unflatten(1, batch)
        return log_weights, Transition(push.unflatten(2, (2, *batch)), noise[:, :COMMAND], noise[:, COMMAND])

    def forward(
        self, own: States, cues: Cues, neighbours: Tensor, around: Surroundings, dt: float
    ) -> Transition:
        """Equation (14): one Gaussian with the mixture's moments."""
        log_weights, modes = self.mixture(own, cues, neighbours, around, dt)
        weights = log_weights.exp()[:, None, None]
        push = (weights * modes.push).sum(0)
        noise = (weights * (modes.noise + (modes.push - push).square())).sum(0)
        return Transition(push, noise, (weights[:, 0] * modes.command_noise).sum(0))


def coasted(states: States, motion: kalman.Motion) -> States:
    return (motion.transition @ states.flatten(1)).view_as(states)


def _inputs(own: States, cues: Cues, neighbours: Tensor, around: Surroundings) -> Tensor:
    """A missing neighbour is far away and moves like the vehicle itself, which makes its features 0."""
    ((_, y), (speed, vy), (ax, ay)), apart = own, neighbours[:2] - own[:2, :, None]
    gap = (apart[POSITION, ALONG].abs() - around.contact).clamp(min=0.0)
    fade, closing = torch.exp(gap / -SIGHT_M) * around.exists, apart[VELOCITY, ALONG]
    headway = nearness(gap, speed) * around.exists
    relative = [
        OFFSET_WEIGHT * apart[POSITION, ACROSS],
        SPEED_WEIGHT * closing,
        apart[VELOCITY, ACROSS],
        ACCELERATION_WEIGHT * neighbours[ACCELERATION, ALONG],
        OPENING_S * opening_rate(closing, gap),
    ]
    alone = [
        pace(speed),
        crawling(speed.clamp(min=0.0)),
        vy,
        ACCELERATION_WEIGHT * ax,
        ay,
        y - around.lane_centre,
    ]
    near = (torch.stack(relative).clamp(-MOST_INPUT, MOST_INPUT) * fade).flatten(0, 1)
    lanes = around.lanes.expand(-1, *speed.shape)
    # tanh is odd, and noise goes by size and not by sign.
    sizes = (
        torch.cat([cues[0], cues[1], ACCELERATION_WEIGHT * ax[None], vy[None]]).abs().clamp(max=MOST_INPUT)
        - 0.5
    )
    return torch.cat(
        [torch.stack(alone).clamp(-MOST_INPUT, MOST_INPUT), *cues, sizes, lanes, 2.0 * headway, near]
    )
