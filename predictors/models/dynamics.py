"""Klempka and Danès's learned prior dynamics: a manoeuvre classifier and a Gaussian per manoeuvre."""

from itertools import pairwise

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from predictors.surroundings import SAME_LANE_M, lane_offset, least, offsets, others

State = Float[Tensor, "... 4"]
"""x, y, vx, vy."""

ROLES, MANOEUVRES = 8, 3
INPUTS = 4 + 4 * ROLES
ALONGSIDE_M = 6.0


def neighbour_roles(
    position: Tensor, present: Tensor
) -> tuple[Int[Tensor, "scene vehicle 8"], Bool[Tensor, "scene vehicle 8"]]:
    """Two ahead and two behind in the lane; on each side the one ahead and the one alongside."""
    (dx, dy), other = offsets(position, None).unbind(-1), others(present, None)
    same, left, right = ((dy - side * 2 * SAME_LANE_M).abs() < SAME_LANE_M for side in (0, 1, -1))
    ahead, beside = dx > ALONGSIDE_M, dx.abs() <= ALONGSIDE_M
    groups = torch.stack(
        [same & (dx > 0), same & (dx <= 0), left & ahead, left & beside, right & ahead, right & beside], 2
    )
    index, exists = least(dx.abs()[:, :, None], groups & other[:, :, None], 2)
    picks = [0, 1, 2, 3, 4, 6, 8, 10]
    return index.flatten(2)[..., picks], exists.flatten(2)[..., picks]


def _network(widths: list[int], dropout: float = 0.0) -> nn.Sequential:
    hidden = [
        each for pair in pairwise(widths[:-1]) for each in (nn.Linear(*pair), nn.Tanh(), nn.Dropout(dropout))
    ]
    return nn.Sequential(*hidden, nn.Linear(*widths[-2:]))


class Dynamics(nn.Module):
    def __init__(self, classifier_width: int, transition_width: int, dropout: float) -> None:
        super().__init__()
        self.classifier = _network([INPUTS, *[classifier_width] * 3, MANOEUVRES], dropout)
        self.transitions = nn.ModuleList(
            _network([INPUTS, *[transition_width] * 2, 8]) for _ in range(MANOEUVRES)
        )

    def mixture(
        self, own: State, neighbours: Float[Tensor, "... 8 4"], exists: Tensor, edges: Tensor, dt: float
    ) -> tuple[Float[Tensor, "... 3"], Float[Tensor, "... 3 4"], Float[Tensor, "... 3 4"]]:
        """Equations (4), (6), (7) and (9): log weights, and each mode's change of state and its variance."""
        apart = neighbours - own[..., None, :]
        # A missing neighbour is far away and moves like the vehicle itself, which makes its features 0.
        nearness = torch.exp(apart[..., :1].abs() * (-1 / 30.0))
        relative = (apart[..., 1:] * own.new_tensor([0.3, 0.3, 1.0])).clamp(-4.0, 4.0) * nearness.sqrt()
        around = (torch.cat([2.0 * nearness, relative], -1) * exists[..., None]).flatten(-2)
        offset = lane_offset(edges, own[..., 1].flatten(1)).view(own.shape[:-1])
        alone = torch.stack(
            [
                own[..., 2] / 15.0 - 1.0,
                own[..., 3].clamp(-4.0, 4.0),
                offset,
                torch.full_like(offset, 5.0 * dt - 1.0),
            ],
            -1,
        )
        inputs = torch.cat([alone.expand(*around.shape[:-1], -1), around], -1)
        outputs = torch.stack([network(inputs) for network in self.transitions], -2)
        scale = own.new_tensor([dt * dt, dt * dt / 2, 2 * dt, dt])
        coasting = nn.functional.pad(own[..., None, 2:] * dt, (0, 2))
        variance = (2.0 * outputs[..., 4:].clamp(-3.0, 2.5)).exp() * (0.5 * scale).square()
        return self.classifier(inputs).log_softmax(-1), coasting + outputs[..., :4] * scale, variance

    def forward(
        self, own: State, neighbours: Tensor, exists: Tensor, edges: Tensor, dt: float
    ) -> tuple[State, State]:
        """Equation (14): the next state's mean and variance, by matching the mixture's moments."""
        log_weights, change, variance = self.mixture(own, neighbours, exists, edges, dt)
        weights = log_weights.exp()[..., None]
        mean = (weights * change).sum(-2)
        return own + mean, (weights * (variance + (change - mean[..., None, :]).square())).sum(-2)
