"""The last two measured points, extended."""

import torch
from torch import Tensor

from predictors.contract import Observation
from predictors.model import PointModel, Schedule
from predictors.tracks import first_and_last, pick


class ConstantVelocity(PointModel):
    schedule = Schedule(steps=0)
    lone = any_timing = True

    def points(self, observation: Observation) -> tuple[Tensor, Tensor, Tensor]:
        position, velocity = last_two_points(observation)
        return position[:, :, None] + velocity[:, :, None] * observation.times[:, None], position, velocity


def last_two_points(observation: Observation) -> tuple[Tensor, Tensor]:
    """The present position and velocity. A track of one point is taken to move like the ego."""
    valid = observation.valid
    positions = torch.where(valid[..., None], observation.positions, 0.0)
    steps = torch.arange(valid.shape[-1], device=valid.device)
    last = first_and_last(valid)[1]
    earlier = valid & (steps < last[..., None])
    before, has_two = first_and_last(earlier)[1], earlier.any(-1, keepdim=True)
    elapsed = (last - before).clamp(min=1)[..., None] * observation.dt
    velocity = (pick(positions, last) - pick(positions, before)) / elapsed * has_two
    velocity = torch.where(has_two, velocity, velocity[:, :1] * velocity.new_tensor([1.0, 0.0]))
    return pick(positions, last) + velocity * ((steps[-1] - last)[..., None] * observation.dt), velocity
