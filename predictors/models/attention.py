"""Attention from each vehicle to every other, on features of the pair."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from predictors.features import nearness, urgency
from predictors.surroundings import offsets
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
    (dx, dy), (dvx, dvy) = offsets(position, None).unbind(-1), offsets(velocity, None).unbind(-1)
    gap = (dx.abs() - (sizes[:, None, :, 0] + sizes[:, :, None, 0]) / 2).clamp(min=0.0)
    side, in_lane = dx.sign(), torch.sigmoid(LANE_EDGE_PER_M * (IN_LANE_M - dy.abs()))
    headway = nearness(gap, velocity[:, :, None, 0])
    urgent = urgency(side, dvx, gap)
    ahead = in_lane * (dx > 0)
    braking = trend[:, None, :, 0].expand_as(dx)
    soft = squash(torch.stack([dx / ALONG_M, dy / ACROSS_M, dvx / 2.0, 2.0 * dvy, braking], -1))
    return torch.cat(
        [soft, torch.stack([side, in_lane, headway, urgent, ahead, ahead * headway, ahead * urgent], -1)],
        -1,
    )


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
        edges = (own + self.pair.bias)[:, :, None] + other[:, None]
        edges = (
            edges.view(-1, edges.shape[-1])
            .addmm_(pairs.flatten(0, 2), self.pair.weight.T)
            .relu_()
            .view_as(edges)
        )
        # Each vehicle may also attend to nobody, with a score of 0, so that it copes with an empty road.
        scores = torch.addmm(self.score.bias[:, None], self.score.weight, edges.flatten(0, 2).T)
        raised = scores.clamp(max=MOST_SCORE).exp().view(HEADS, *linked.shape) * linked
        weights = raised / (1.0 + raised.sum(-1, keepdim=True))
        values = weights @ self.value(normed).unflatten(-1, (HEADS, -1)).movedim(2, 0)
        heard = (values.movedim(0, 2), weights.movedim(0, 2) @ edges)
        return nodes + self.merge(torch.cat([normed, *(each.flatten(2) for each in heard)], -1))
