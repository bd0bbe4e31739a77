"""The forecast of a track that is too young for any model to read, which all our predictors share.

Such a track starts at the speed of the traffic around it, and its few points move that speed as far as their
noise allows. The doubt that is left widens the forecast. A track that is missed before it has been confirmed
is most likely a false detection, and gets no forecast until it is seen again.
"""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from predictors.constants import constant
from predictors.contract import Forecast, Observation
from predictors.filters.measurements import first_and_last, pick
from predictors.kernels import fused, young_tracks
from predictors.kernels.arrays import ACROSS, ALONG, UNKNOWN_STD, Outputs

YOUNG_POINTS = 2
"""A track with no more points than this, and no measured speed, is young. Trackers confirm at the third."""
RECENT_S = 1.2
"""The traffic's speed is taken over this much of the history."""
NEARNESS_M = (50.0, 2.0)
"""A vehicle's say in that speed falls by a factor of e over these distances, along and across. Assumed."""
SPEED_STD_MPS = 10.0
"""Of a new track about that speed. It is wide, so that two sharp points can show a standing vehicle."""
DRIFT_MPS = (0.8, 0.2)
"""How fast any vehicle strays from steady motion, along and across. It is about a good forecast's error."""
FLOOR_M = 0.05
"""Of a measurement's standard deviation."""

Array = TypeVar("Array", Tensor, np.ndarray)


class Motion(NamedTuple):
    """What a few points tell of a vehicle that holds its speed and its place in the lane."""

    centre: Float[Tensor, "track 2"]
    """The weighted mean of the points, which has `variance` and lies `age` seconds back."""
    variance: Float[Tensor, "track 2"]
    age: Float[Tensor, " track"]
    speed: Float[Tensor, " track"]
    speed_variance: Float[Tensor, " track"]


def with_young_tracks(forecast: Forecast, observation: Observation) -> Forecast:
    """`forecast`, with the shared forecast in place of its own for the young tracks of `observation`."""
    slots = forecast.means.shape[1]
    if fused.applies(forecast.means, observation.positions, observation.noise_std):
        return _by_kernel(forecast, observation)
    young = _is_young(observation.valid, observation.speed_std)[:, :slots]
    # To pick out the few young tracks, a GPU would have to be waited for. So all are worked out.
    at = _every_index(young)
    motion = _fit(observation, at, traffic_speed(observation, at))
    times = torch.nn.functional.pad(observation.times, (1, 0))
    since, along = (motion.age[:, None] + times)[..., None], constant([1.0, 0.0], times)
    path = motion.centre[:, None] + since * motion.speed[:, None, None] * along
    variances = motion.variance[:, None] + since.square() * motion.speed_variance[:, None, None] * along
    ahead = variances[:, 1:] + (observation.times[:, None] * constant(DRIFT_MPS, times)).square()
    own = {
        "means": path[:, None, 1:],
        "covariances": torch.diag_embed(ahead)[:, None],
        "probabilities": forecast.probabilities[at] * ~_is_unconfirmed(observation.valid[at])[:, None],
        "position": path[:, 0],
        "velocity": motion.speed[:, None] * along,
        "position_variance": variances[:, 0],
    }
    changed = {
        name: old.index_put(at, torch.where(young[at].view(-1, *[1] * (old.dim() - 2)), own[name], old[at]))
        for name, old in vars(forecast).items()
        if old is not None
    }
    return replace(forecast, **changed)


def traffic_speed(observation: Observation, at: tuple[Int[Tensor, " track"], ...]) -> Float[Tensor, " track"]:
    """The mean speed of the older tracks of `observation` near those `at` these scenes and slots."""
    (scenes, slots), recent = at, _recent_points(observation.dt)
    valid = observation.valid[scenes, :, -recent:]
    positions = torch.where(valid[..., None], observation.positions[scenes, :, -recent:], 0.0)
    first, last = first_and_last(valid)
    latest = pick(positions, last)
    speeds = (latest - pick(positions, first))[..., ALONG] / ((last - first).clamp(min=1) * observation.dt)
    own = pick(observation.positions[scenes, slots], first_and_last(observation.valid[scenes, slots])[1])
    remoteness = ((latest - own[:, None]).abs() / constant(NEARNESS_M, own)).sum(-1)
    older = valid.sum(-1) > YOUNG_POINTS
    weights = torch.where(older, -remoteness, torch.finfo(own.dtype).min).softmax(-1)
    return (weights * speeds * older).sum(-1)


def _is_young(valid: Array, speed_std: Array | None) -> Array:
    """For each scene and vehicle."""
    points = valid.sum(-1)
    young = (points > 0) & (points <= YOUNG_POINTS)
    return young if speed_std is None else young & ~(valid & (speed_std < UNKNOWN_STD)).any(-1)


def _recent_points(dt: float) -> int:
    return max(round(RECENT_S / dt), 1) + 1


def _fit(observation: Observation, at: tuple[Tensor, ...], usual_speed: Float[Tensor, " track"]) -> Motion:
    """Weighted least squares, with a prior on the speed."""
    valid = observation.valid[at][..., None]
    points = torch.where(valid, observation.positions[at], 0.0)
    weights = torch.where(valid, 1.0 / (observation.noise_std[at].square() + FLOOR_M**2), 0.0)
    ages = observation.dt * torch.arange(valid.shape[1] - 1, -1, -1, device=valid.device)
    variance = 1.0 / weights.sum(1).clamp(min=1.0 / UNKNOWN_STD**2)
    centre, along = (weights * points).sum(1) * variance, weights[..., ALONG]
    age = (along * ages).sum(1) * variance[:, ALONG]
    later, further = age[:, None] - ages, points[..., ALONG] - centre[:, ALONG:ACROSS]
    precision = (along * later.square()).sum(1) + SPEED_STD_MPS**-2
    speed = ((along * later * further).sum(1) + usual_speed * SPEED_STD_MPS**-2) / precision
    return Motion(centre, variance, age, speed.clamp(min=0.0), 1.0 / precision)


def _is_unconfirmed(valid: Bool[Tensor, "track history"]) -> Bool[Tensor, " track"]:
    """It has been missed since for as many steps as it has points."""
    return valid.shape[-1] - 1 - first_and_last(valid)[1] >= valid.sum(-1)


def _every_index(like: Bool[Tensor, "scene vehicle"]) -> tuple[Tensor, Tensor]:
    flat = torch.arange(like.numel(), device=like.device)
    return flat // like.shape[1], flat % like.shape[1]


def _by_kernel(forecast: Forecast, observation: Observation) -> Forecast:
    speed_std = None if observation.speed_std is None else observation.speed_std.numpy(force=True)
    at = _is_young(observation.valid.numpy(), speed_std)[:, : forecast.means.shape[1]].nonzero()
    if not len(at[0]):
        return forecast
    own, recent = Outputs.zeros((1, len(at[0])), 1, observation.horizon), _recent_points(observation.dt)
    assumed = young_tracks.Assumptions(YOUNG_POINTS, recent, NEARNESS_M, SPEED_STD_MPS, DRIFT_MPS, FLOOR_M)
    young_tracks.forecast(fused.seen_in(observation, None), np.array(at).T.copy(), assumed, own)
    changed = []
    # Copies, as the model may have kept what it gave.
    for name, old, new in zip(own._fields, forecast.tensors(), own, strict=False):
        values = fused.as_array(old).copy()
        values[at] = values[at] * new[0] if name == "probabilities" else new[0]
        changed.append(torch.from_numpy(values))
    return Forecast(*changed)
