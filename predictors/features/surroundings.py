"""Who is near whom, and where the lanes are. Every choice is independent of the order of the slots."""

import math

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from predictors.contract import Observation
from predictors.kernels import fused
from predictors.kernels.compiling import kernel

FAR_M = 1e4
SAME_LANE_M = 1.9
MOST_OFFSET_M = 3.0
ENDING_M = 60.0
LANE_FEATURES = 4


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
    if fused.applies(cost):
        shape = (*eligible.shape[:-1], count)
        places, lowest = np.zeros(shape, np.int64), np.full(shape, FAR_M, np.float32)
        parts = (*fused.arrays(cost.expand_as(eligible), eligible), places, lowest)
        _least(*(each.reshape(-1, each.shape[-1]) for each in parts))
        return torch.from_numpy(places), torch.from_numpy(lowest < FAR_M)
    cost = torch.nn.functional.pad(torch.where(eligible, cost, FAR_M), (0, count), value=FAR_M)
    values, index = cost.topk(count, largest=False)
    return index.clamp(max=eligible.shape[-1] - 1), values < FAR_M


@kernel()
def _least(cost: np.ndarray, eligible: np.ndarray, index: np.ndarray, lowest: np.ndarray) -> None:
    for row in range(len(cost)):
        for entry in range(cost.shape[1]):
            if eligible[row, entry] and cost[row, entry] < lowest[row, -1]:
                place = index.shape[1] - 1
                while place and cost[row, entry] < lowest[row, place - 1]:
                    index[row, place], lowest[row, place] = index[row, place - 1], lowest[row, place - 1]
                    place -= 1
                index[row, place], lowest[row, place] = entry, cost[row, entry]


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
    if fused.applies(position, observation.lane_edges, observation.lane_extents):
        found = np.empty((*position.shape[:2], LANE_FEATURES), np.float32)
        edges, extents, points = fused.arrays(observation.lane_edges, observation.lane_extents, position)
        _lane_features(edges, extents, points, found)
        return torch.from_numpy(found)
    x, y = position[..., :1], position[..., 1:]
    (left, right), (start, end) = (
        observation.lane_edges[:, None].unbind(-1),
        observation.lane_extents[:, None].unbind(-1),
    )
    beside, apart = (left > right) & (start <= x) & (x <= end), (left + right) / 2 - y
    ending = ((y <= left) & (y > right)) * torch.exp(-(end - x).clamp(min=0.0) / ENDING_M)
    sides = [(beside & (sign * apart > SAME_LANE_M)).any(-1).to(x.dtype) for sign in (1.0, -1.0)]
    return torch.stack([lane_offset(observation.lane_edges, y[..., 0]), *sides, ending.amax(-1)], -1)


@kernel()
def _lane_features(edges: np.ndarray, extents: np.ndarray, position: np.ndarray, found: np.ndarray) -> None:
    for scene in range(len(position)):
        for slot in range(position.shape[1]):
            x, y = position[scene, slot]
            offset, to_left, to_right, ending = y - FAR_M, 0.0, 0.0, 0.0
            for lane in range(edges.shape[1]):
                (left, right), (start, end) = edges[scene, lane], extents[scene, lane]
                apart = np.float32(0.5) * (left + right) - y
                if left > right and abs(apart) < abs(offset):
                    offset = -apart
                if left > right and start <= x <= end:
                    to_left = 1.0 if apart > SAME_LANE_M else to_left
                    to_right = 1.0 if -apart > SAME_LANE_M else to_right
                if right < y <= left:
                    ending = max(ending, math.exp(-max(end - x, 0.0) / ENDING_M))
            offset = min(max(offset, -MOST_OFFSET_M), MOST_OFFSET_M)
            for place, value in enumerate((offset, to_left, to_right, ending)):
                found[scene, slot, place] = value
