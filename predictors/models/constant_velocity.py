"""The last two measured points, extended."""

from torch import Tensor

from predictors.contract import Observation
from predictors.model import PointModel, Schedule
from predictors.tracks import last_two_points


class ConstantVelocity(PointModel):
    schedule = Schedule(steps=0)
    lone = any_timing = True

    def points(self, observation: Observation) -> tuple[Tensor, Tensor, Tensor]:
        position, velocity = last_two_points(observation)
        return position[:, :, None] + velocity[:, :, None] * observation.times[:, None], position, velocity
