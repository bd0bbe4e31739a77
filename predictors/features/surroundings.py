"""Who is near whom, and where the lanes are. Every choice is independent of the order of the slots."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from predictors.contract import Observation

FAR_M = 1e4
SAME_LANE_M = 1.9
MOST_OFFSET_M = 3.0
ENDING_M = 60.0


def offsets(
    position: Float[Tensor, "scene vehicle 2"], slots: int | None
) -> Float[Tensor, "scene focus vehicle 2"]:
    """From each of the first `slots` vehicles to every vehicle."""
    return position[:, None] - position[:, :slots, None]


def axis_offsets(position: Tensor, slots: int | None) -> tuple[Tensor, ...]:
    """`offsets` along and across, each in one piece. torch is slow over a last axis of 2."""
    axes = position.movedim(-1, 0).contiguous()
    return (axes[:, :, None] - axes[:, :, :slots, None]).unbind()


def others(present: Bool[Tensor, "scene vehicle"], slots: int | None) -> Bool[Tensor, "scene focus vehicle"]:
    """For each of the first `slots` vehicles, which other ones are `present`."""
    return present[:, None] & ~torch.eye(present.shape[1], dtype=torch.bool, device=present.device)[:slots]


def least(
    cost: Tensor, eligible: Tensor, count: int
) -> tuple[Int[Tensor, "... count"], Bool[Tensor, "... count"]]:
    """The `count` eligible entries of least cost along the last axis, and whether each exists."""
    cost = torch.nn.functional.pad(torch.where(eligible, cost, FAR_M), (0, count), value=FAR_M)
    values, index = cost.topk(count, largest=False)
    return index.clamp(max=eligible.shape[-1] - 1), values < FAR_M


def leaders(position: Tensor, present: Tensor, slots: int | None, count: int) -> tuple[Tensor, Tensor]:
    """The vehicles ahead in the same lane, nearest first."""
    dx, dy = axis_offsets(position, slots)
    return least(dx, present[:, None] & (dx > 0) & (dy.abs() < SAME_LANE_M), count)


def take(values: Float[Tensor, "scene vehicle ..."], index: Int[Tensor, "scene ..."]) -> Tensor:
    """`values` of the vehicles that `index` names within each scene."""
    starts = (
        torch.arange(len(values), device=index.device).view(-1, *[1] * (index.dim() - 1)) * values.shape[1]
    )
    return values.flatten(0, 1).index_select(0, (index + starts).flatten()).unflatten(0, index.shape)


def lane_offset(
    edges: Float[Tensor, "scene lane 2"], y: Float[Tensor, "scene n"]
) -> Float[Tensor, "scene n"]:
    """From the centre of the nearest lane, in metres to the left."""
    apart = y[..., None] - torch.where(edges[..., 0] > edges[..., 1], edges.mean(-1), FAR_M)[:, None]
    return apart.gather(-1, apart.abs().argmin(-1, keepdim=True))[..., 0].clamp(-MOST_OFFSET_M, MOST_OFFSET_M)


def lane_features(
    observation: Observation, position: Float[Tensor, "scene n 2"]
) -> Float[Tensor, "scene n 4"]:
    """The offset in the lane, whether there is a lane to either side, and how near the own lane's end is."""
    x, y = position[..., :1], position[..., 1:]
    (left, right), (start, end) = (
        observation.lane_edges[:, None].unbind(-1),
        observation.lane_extents[:, None].unbind(-1),
    )
    beside, apart = (left > right) & (start <= x) & (x <= end), (left + right) / 2 - y
    ending = ((y <= left) & (y > right)) * torch.exp(-(end - x).clamp(min=0.0) / ENDING_M)
    sides = [(beside & (sign * apart > SAME_LANE_M)).any(-1).to(x.dtype) for sign in (1.0, -1.0)]
    return torch.stack([lane_offset(observation.lane_edges, y[..., 0]), *sides, ending.amax(-1)], -1)
