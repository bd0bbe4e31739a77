"""From measurements to tracks, for the models that have no filter of their own."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from predictors import fused
from predictors.contract import Observation
from predictors.filters.arrays import ALONG
from predictors.filters.multiple_models import Banks, traced
from predictors.imm.bank import Bank, for_kernel
from predictors.imm.model import Settings, banks, filtered
from predictors.tracks import MOST_MPS2, OPEN_START, Measurements, Speeds, Tracks, filled_history

TRACKER = Settings(
    cruise_std=1.0, manoeuvre_std=1.5, acceleration_s=2.5, keep_std=0.35, keep_s=1.5, change_std=2.6,
    change_s=5.0, quiet_s=6.0, manoeuvre_s=2.6, trust=1.2, gate=3.3,
)  # fmt: skip
"""Trained weights depend on these, so they do not follow the defaults of `imm`."""
FLOOR_M = 0.04


def adaptive(observation: Observation, slots: int | None = None) -> Tracks:
    """Interacting multiple models, which trade smoothing for speed when a vehicle brakes or turns."""
    if fused.applies(observation.positions, observation.noise_std):
        trace = traced(fused.seen_in(observation, slots), _kernel_banks(observation.dt))
        trace.acceleration.clip(-MOST_MPS2, MOST_MPS2, trace.acceleration)
        return _tracks(observation, slots, *map(torch.from_numpy, trace))
    measured = Measurements.causal(observation, slots)
    speeds, variances = Speeds.of(observation, slots), measured.variance * TRACKER.trust**2 + FLOOR_M**2
    axes = [
        filtered(models, measured, variances, speeds if axis == ALONG else None, axis).trace
        for axis, models in enumerate(_banks(observation.dt))
    ]
    position, velocity, acceleration, doubt = torch.stack(axes, -1).flatten(2).unbind(1)
    residual = (measured.z - position) * measured.valid
    parts = (position, velocity, acceleration.clamp(-MOST_MPS2, MOST_MPS2), doubt, residual)
    position, *rest = map(measured.unflatten, parts)
    return _tracks(observation, slots, position + measured.origin[:, :, None], *rest)


def raw(observation: Observation, slots: int | None = None) -> Tracks:
    """The measured points with their gaps filled, and backward differences, as the papers read them."""
    position, dt = filled_history(observation)[:, :slots], observation.dt
    velocity = _differences(position, dt)
    if (speeds := Speeds.of(observation, slots)) is not None:
        z, weight = (each.T.view(*position.shape[:2], 2, -1).mT for each in (speeds.z, speeds.valid))
        velocity = torch.lerp(velocity, z, weight)
    noise = torch.where(observation.valid[..., None], observation.noise_std, 1.0)[:, :slots]
    acceleration = _differences(velocity, dt).clamp(-MOST_MPS2, MOST_MPS2)
    doubt = 2.0 * (noise / dt).square()
    return _tracks(observation, slots, position, velocity, acceleration, doubt, torch.zeros_like(position))


FRONT_ENDS: dict[str, Callable[[Observation, int | None], Tracks]] = {
    "adaptive": adaptive,
    "raw": raw,
    "fixed": Tracks.of,
}


def read_tracks(front_end: str, observation: Observation, slots: int | None = None) -> Tracks:
    if front_end not in FRONT_ENDS:
        raise ValueError(f"Unknown front_end {front_end!r}. Choose from: {', '.join(FRONT_ENDS)}.")
    return FRONT_ENDS[front_end](observation, slots)


@lru_cache(maxsize=16)
def _banks(dt: float) -> list[Bank]:
    return [
        models._replace(start_variance=np.array(OPEN_START)[:, axis].copy())
        for axis, models in enumerate(banks(TRACKER, dt))
    ]


@lru_cache(maxsize=16)
def _kernel_banks(dt: float) -> Banks:
    return for_kernel(_banks(dt), TRACKER.trust, FLOOR_M, causal=True)


def _differences(series: Tensor, dt: float) -> Tensor:
    steps = series.diff(dim=2) / dt
    return torch.cat([steps[:, :, :1], steps], 2)


def _tracks(observation: Observation, slots: int | None, *motion: Tensor) -> Tracks:
    valid = observation.valid[:, :slots]
    sizes = torch.where(valid.any(-1, keepdim=True), observation.sizes[:, :slots], 0.0)
    position, velocity, acceleration, doubt, residual = motion
    return Tracks(position, velocity, acceleration, doubt, residual, valid, sizes)
