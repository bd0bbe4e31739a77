"""The interaction layer of IaKNN and SAKNN: from a host and its nearest vehicles to accelerations."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from predictors import cells
from predictors.constants import constant
from predictors.contract import Observation
from predictors.features import CAR_M, nearness, urgency
from predictors.paths import interpolated
from predictors.readings import FEATURES, Readings
from predictors.surroundings import SAME_LANE_M, least, offsets, others, take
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
        last, weight = NEIGHBOURS - 3, self.convolve.weight
        bands = [
            nn.functional.pad(weight, (PAIR_FEATURES * i, PAIR_FEATURES * (last - i)))
            for i in range(last + 1)
        ]
        social = nn.functional.linear(pairs.flatten(-2), torch.cat(bands), self.convolve.bias.tile(last + 1))
        mixed = self.mix(torch.cat([social.relu_(), own], -1))
        return (0.5 * mixed).add_(cells.outputs(self.encoder, mixed))

    def decode(
        self, code: Float[Tensor, "batch hidden"], knots: int = 0
    ) -> Float[Tensor, "knot batch hidden"]:
        """The decoder's states, or the first `knots` of them."""
        return cells.unrolled(self.decoder, code, knots or self.knots)

    def accelerations(self, states: Tensor, steps: int) -> Float[Tensor, "batch step 2"]:
        return interpolated((self.head(states) * constant(ACCELERATION_SCALE, states)).transpose(0, 1), steps)


def layer_inputs(readings: Readings, observation: Observation) -> tuple[Tensor, Tensor]:
    """The hosts' own features and those of their pairs, with the history first and the hosts next."""
    own, pairs = readings.features(observation), pair_features(readings, observation)
    return own.flatten(0, 1).transpose(0, 1).contiguous(), pairs.flatten(0, 1).permute(2, 0, 1, 3)


def nearest(
    position: Tensor, present: Tensor, slots: int | None
) -> tuple[Int[Tensor, "scene focus 5"], Bool[Tensor, "scene focus 5"]]:
    """The two vehicles ahead in the lane, then the nearest three of those in no such place."""
    (dx, dy), other = offsets(position, slots).unbind(-1), others(present, slots)
    in_lane = dy.abs() < SAME_LANE_M
    cost = torch.hypot(torch.where(dx > 0, dx, -REAR_STRETCH * dx), LATERAL_STRETCH * dy)
    ahead, rest = (
        least(dx, other & in_lane & (dx > 0), LEADERS),
        least(cost, other & ~in_lane, NEIGHBOURS - LEADERS),
    )
    return torch.cat([ahead[0], rest[0]], -1), torch.cat([ahead[1], rest[1]], -1)


def pair_features(readings: Readings, observation: Observation) -> Float[Tensor, "scene focus 5 history 12"]:
    """Distances, relative velocities, accelerations, sizes, and the force exp((v_i + v_j) dt - d_ij)."""
    slots = observation.focus
    index, exists = nearest(readings.position[:, :, -1], observation.present, slots)
    moving = torch.cat([readings.position, readings.velocity, readings.steady_velocity[..., :1]], -1)
    pushed = torch.stack([readings.acceleration[..., 0], readings.steady_acceleration[..., 0]], -1)
    # Features first, so that each is contiguous.
    other = take(torch.cat([moving, pushed], -1), index).movedim(-1, 0).contiguous()
    own = nn.functional.pad(moving[:, :slots, None], (0, 2)).movedim(-1, 0)
    apart = other - own
    (dx, dy, closing), speed = apart[: SPEED + 1], own[SPEED].abs()
    lengths = (take(observation.sizes[..., 0], index) + observation.sizes[:, :slots, :1])[..., None] / 2
    gap = (dx.abs() - lengths).clamp(min=0.0)
    force = (
        ((speed + other[SPEED].abs()) * observation.dt - torch.hypot(dx, dy)).clamp(*FORCE_EXPONENTS).exp()
    )
    headway, urgent = nearness(gap, speed), urgency(dx.sign(), closing, gap)
    scaled = squash(apart * constant(PAIR_SCALES, apart).view(-1, 1, 1, 1, 1))
    seen = take(readings.valid, index).to(gap.dtype)
    extra = torch.stack([force, 2.0 * headway, urgent, (lengths / CAR_M).expand_as(gap), seen])
    return torch.where(exists[..., None], torch.cat([scaled, extra]), 0.0).movedim(0, -1)
