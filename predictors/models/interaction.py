"""The interaction layer of IaKNN and SAKNN: from a host and its nearest vehicles to accelerations."""

from typing import cast

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from predictors import cells
from predictors.batch_last import linear, through, through_joined
from predictors.constants import constant
from predictors.contract import Observation
from predictors.features import CAR_M, nearness, urgency
from predictors.paths import interpolated
from predictors.readings import FEATURES, Readings
from predictors.surroundings import SAME_LANE_M, axis_offsets, least, others
from predictors.tracks import squash

NEIGHBOURS, LEADERS = 5, 2
SPEED = 2
"""Among a vehicle's moving features, after its position."""
PAIR_FEATURES = 12
CHANNELS = 24
ACCELERATION_SCALE = (3.0, 1.0)
LATERAL_STRETCH, REAR_STRETCH = 6.0, 3.0
"""In judging who is nearest, a metre across the road or behind the host counts as this many ahead."""
PAIR_SCALES = (0.07, 0.4, 0.5, 1.0, 0.7, 0.4, 0.6)
"""Of the offset and the quick relative velocity, then the steady speed and both accelerations."""
FORCE_EXPONENTS = (-20.0, 1.0)


class InteractionLayer(nn.Module):
    def __init__(self, hidden: int, dropout: float, knots: int) -> None:
        super().__init__()
        self.knots = knots
        self.convolve = nn.Linear(3 * PAIR_FEATURES, CHANNELS)
        self.mix = nn.Sequential(
            nn.Linear((NEIGHBOURS - 2) * CHANNELS + FEATURES, 2 * hidden),
            nn.ReLU(inplace=True),
            nn.Dropout(dropout),
            nn.Linear(2 * hidden, hidden),
        )
        self.encoder = nn.LSTM(hidden, hidden)
        self.decoder = nn.LSTM(hidden, hidden)
        self.head = nn.Linear(hidden, 2)

    def encode(self, own: Tensor, pairs: Tensor) -> Float[Tensor, "history host hidden"]:
        # A convolution of width 3 across the neighbours, as one banded product because that is faster here.
        last, taps = NEIGHBOURS - 3, self.convolve.weight.unflatten(1, (3, PAIR_FEATURES)).mT
        bands = torch.cat([nn.functional.pad(taps, (i, last - i)) for i in range(last + 1)]).flatten(1)
        social = linear(pairs, bands, self.convolve.bias.tile(last + 1)).relu_()
        first, _, dropout, second = cast(list[nn.Linear], self.mix)
        mixed = through(second, dropout(through_joined(first, social, own).relu_()))
        return torch.add(cells.outputs(self.encoder, mixed), mixed, alpha=0.5)

    def decode(
        self, code: Float[Tensor, "*start host hidden"], knots: int = 0
    ) -> Float[Tensor, "knot *start host hidden"]:
        """The decoder's states, or the first `knots` of them."""
        return cells.unrolled(self.decoder, code, knots or self.knots)

    def accelerations(self, states: Tensor, steps: int) -> Float[Tensor, "*start host step 2"]:
        knots = through(self.head, states) * constant(ACCELERATION_SCALE, states)
        return interpolated(knots.movedim(0, -2), steps)


def layer_inputs(readings: Readings, observation: Observation) -> tuple[Tensor, Tensor]:
    """The hosts' own features and those of their pairs, as [history, host, feature] with the hosts last."""
    own = readings.features(observation).flatten(0, 1).permute(1, 2, 0).contiguous()
    return own.mT, pair_features(readings, observation).flatten(1, 2).mT


def nearest(
    position: Tensor, present: Tensor, slots: int | None
) -> tuple[Int[Tensor, "scene focus 5"], Bool[Tensor, "scene focus 5"]]:
    """The two vehicles ahead in the lane, then the nearest three of those in no such place."""
    (dx, dy), other = axis_offsets(position, slots), others(present, slots)
    in_lane = dy.abs() < SAME_LANE_M
    cost = torch.hypot(torch.where(dx > 0, dx, -REAR_STRETCH * dx), LATERAL_STRETCH * dy)
    ahead, rest = (
        least(dx, other & in_lane & (dx > 0), LEADERS),
        least(cost, other & ~in_lane, NEIGHBOURS - LEADERS),
    )
    return torch.cat([ahead[0], rest[0]], -1), torch.cat([ahead[1], rest[1]], -1)


def pair_features(readings: Readings, observation: Observation) -> Float[Tensor, "history 12 5 host"]:
    """Distances, relative velocities, accelerations, sizes, and the force exp((v_i + v_j) dt - d_ij)."""
    slots = observation.focus
    index, exists = nearest(readings.position[:, :, -1], observation.present, slots)
    moving = [*readings.position.unbind(-1), *readings.velocity.unbind(-1), readings.steady_velocity[..., 0]]
    pushed = [readings.acceleration[..., 0], readings.steady_acceleration[..., 0]]
    parts = [*moving, *pushed, readings.valid.to(moving[0].dtype)]
    series = torch.stack([each.permute(2, 0, 1) for each in parts], 1)
    places = index + series.shape[-1] * torch.arange(len(index), device=index.device)[:, None, None]
    places, exists = (each.flatten(0, 1).T.contiguous() for each in (places, exists))
    found = series.flatten(2).gather(2, places.view(-1).expand(*series.shape[:2], -1))
    other, seen = found.unflatten(2, places.shape).split([len(parts) - 1, 1], 1)
    own = nn.functional.pad(series[:, : len(moving), :, :slots].flatten(2), (0, 0, 0, len(pushed)))[
        :, :, None
    ]
    apart = other - own
    (dx, dy, closing), speed = apart[:, : SPEED + 1].unbind(1), own[:, SPEED].abs()
    lengths = (observation.sizes[..., 0].flatten()[places] + observation.sizes[:, :slots, 0].flatten()) / 2
    gap, distance = (dx.abs() - lengths).clamp(min=0.0), (dx * dx + dy * dy).sqrt()
    force = ((speed + other[:, SPEED].abs()) * observation.dt - distance).clamp(*FORCE_EXPONENTS).exp()
    headway, urgent = nearness(gap, speed), urgency(dx.sign(), closing, gap)
    scaled = squash(apart * constant(PAIR_SCALES, apart)[:, None, None])
    extra = (force, 2.0 * headway, urgent, (lengths / CAR_M).expand_as(gap))
    return torch.cat([scaled, *(each[:, None] for each in extra), seen], 1).masked_fill_(~exists, 0.0)
