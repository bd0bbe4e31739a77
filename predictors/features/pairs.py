"""What a network reads of each pair of vehicles. Trained weights depend on these figures."""

import torch
from jaxtyping import Float
from torch import Tensor

from predictors.features.scales import nearness, squash, urgency
from predictors.features.surroundings import axis_offsets

PAIR_INPUTS = 12
LANE_EDGE_PER_M = 3.0
IN_LANE_M = 2.0
ALONG_M = 15.0
ACROSS_M = 2.5
"""These bring the inputs to about 1."""


def pair_features(
    position: Tensor, velocity: Tensor, trend: Tensor, sizes: Tensor
) -> Float[Tensor, "scene vehicle vehicle 12"]:
    """What each vehicle sees of each other one, from their `position`, `velocity` and `sizes`.

    `trend` is each vehicle's recent acceleration.
    """
    dx, dy, dvx, dvy = axis_offsets(torch.cat([position, velocity], -1), None)
    length = sizes[..., 0].contiguous()
    gap = (dx.abs() - (length[:, None] + length[..., None]) / 2).clamp(min=0.0)
    side, in_lane = dx.sign(), torch.sigmoid(LANE_EDGE_PER_M * (IN_LANE_M - dy.abs()))
    headway = nearness(gap, velocity[:, :, None, 0])
    urgent = urgency(side, dvx, gap)
    ahead = in_lane * (dx > 0)
    braking = trend[:, None, :, 0].expand_as(dx)
    soft = squash(torch.stack([dx / ALONG_M, dy / ACROSS_M, dvx / 2.0, 2.0 * dvy, braking]))
    rest = torch.stack([side, in_lane, headway, urgent, ahead, ahead * headway, ahead * urgent])
    return torch.cat([soft, rest]).movedim(0, -1)
