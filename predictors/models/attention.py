"""Attention from each vehicle to every other, on features of the pair."""

import math

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from predictors import fused
from predictors.compiling import kernel
from predictors.elementary import squashed
from predictors.features import nearness, nearness_of_one, urgency, urgency_of_one
from predictors.surroundings import axis_offsets
from predictors.tracks import squash

HEADS = 4
PAIR_INPUTS = 12
LANE_EDGE_PER_M, IN_LANE_M = 3.0, 2.0
ALONG_M, ACROSS_M = 15.0, 2.5
"""These bring the inputs to about 1."""
MOST_SCORE = 15.0


def pair_features(
    position: Tensor, velocity: Tensor, trend: Tensor, sizes: Tensor
) -> Float[Tensor, "scene vehicle vehicle 12"]:
    """`trend` is each vehicle's recent acceleration."""
    if fused.applies(position, velocity, trend, sizes):
        found = np.empty((*position.shape[:2], position.shape[1], PAIR_INPUTS), np.float32)
        vehicles = torch.cat([position, velocity, trend[..., :1], sizes[..., :1]], -1)
        _pair_features(vehicles.numpy(force=True), found)
        return torch.from_numpy(found)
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


@kernel()
def _pair_features(vehicles: Float[np.ndarray, "scene vehicle 6"], found: np.ndarray) -> None:
    for scene in range(len(vehicles)):
        for own in range(vehicles.shape[1]):
            for other in range(vehicles.shape[1]):
                _of_pair(vehicles[scene, own], vehicles[scene, other], found[scene, own, other])


@kernel(inline=True)
def _of_pair(own: np.ndarray, other: np.ndarray, found: np.ndarray) -> None:
    x, y, vx, vy, _, length = own
    other_x, other_y, other_vx, other_vy, braking, other_length = other
    dx, dy, dvx, dvy = other_x - x, other_y - y, other_vx - vx, other_vy - vy
    gap, side = max(abs(dx) - (length + other_length) / 2, 0.0), 1.0 * (dx > 0) - (dx < 0)
    in_lane = 1.0 / (1.0 + math.exp(LANE_EDGE_PER_M * (abs(dy) - IN_LANE_M)))
    headway, urgent, ahead = nearness_of_one(gap, vx), urgency_of_one(side, dvx, gap), in_lane * (dx > 0)
    soft = (dx / ALONG_M, dy / ACROSS_M, dvx / 2.0, 2.0 * dvy, 1.0 * braking)
    for place, value in enumerate(soft):
        found[place] = squashed(np.float32(value))
    for place, value in enumerate((side, in_lane, headway, urgent, ahead, ahead * headway, ahead * urgent)):
        found[len(soft) + place] = value


class PairAttention(nn.Module):
    def __init__(self, width: int, pair_width: int, dropout: float) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.pair, self.ends = nn.Linear(PAIR_INPUTS, pair_width), nn.Linear(width, 2 * pair_width)
        self.score, self.value = nn.Linear(pair_width, HEADS), nn.Linear(width, width // 2)
        self.merge = nn.Sequential(
            nn.Linear(width + width // 2 + HEADS * pair_width, width),
            nn.SiLU(),
            nn.Dropout(dropout),
            nn.Linear(width, width),
        )

    def forward(
        self,
        nodes: Float[Tensor, "scene vehicle width"],
        pairs: Tensor,
        linked: Bool[Tensor, "scene vehicle vehicle"],
    ) -> Tensor:
        normed = self.norm(nodes)
        own, other = self.ends(normed).chunk(2, -1)
        edges = (self.pair(pairs) + own[:, :, None]).add_(other[:, None]).relu_()
        # Each vehicle may also attend to nobody, with a score of 0, so that it copes with an empty road.
        scores = torch.addmm(self.score.bias[:, None], self.score.weight, edges.flatten(0, 2).T)
        raised = scores.clamp(max=MOST_SCORE).exp().view(HEADS, *linked.shape) * linked
        weights = raised / (1.0 + raised.sum(-1, keepdim=True))
        values = weights @ self.value(normed).unflatten(-1, (HEADS, -1)).movedim(2, 0)
        heard = (values.movedim(0, 2), weights.movedim(0, 2) @ edges)
        return nodes + self.merge(torch.cat([normed, *(each.flatten(2) for each in heard)], -1))
