"""CPU kernels for the front ends of tracks.py. They serve inference; torch trains, and runs on GPUs."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from numba import njit
from torch import Tensor

from predictors.kalman import POSITION, VELOCITY

ALONG, ACROSS = range(2)


class Evidence(NamedTuple):
    """Measurements of one entry of the state. Where a sensor gives none, there are no steps."""

    z: Float[np.ndarray, "step batch"]
    variance: Float[np.ndarray, "step batch"]
    valid: Float[np.ndarray, "step batch"]

    @classmethod
    def of(cls, parts: tuple[Tensor, ...] | None) -> "Evidence":
        return cls(*(np.zeros((3, 0, 0), np.float32) if parts is None else arrays(*parts)))


class Prior(NamedTuple):
    start: Float[np.ndarray, "2 batch"]
    spread: Float[np.ndarray, "2 batch"]
    acceleration: Float[np.ndarray, " batch"]
    """The variance of each step's."""


def applies(*tensors: Tensor) -> bool:
    """Whether these are plain float32 tensors on the CPU, of which no gradient is wanted."""
    return all(
        type(each) is Tensor
        and each.device.type == "cpu"
        and each.dtype == torch.float32
        and not (each.requires_grad and torch.is_grad_enabled())
        for each in tensors
    )


def arrays(*tensors: Tensor) -> list[np.ndarray]:
    """Contiguous, so that each kernel is compiled once."""
    return [each.detach().contiguous().numpy() for each in tensors]


@njit(cache=True)
def lay_out(
    positions: np.ndarray, valid: np.ndarray, noise_std: np.ndarray, dt: float
) -> tuple[np.ndarray, ...]:
    """The fields of `Measurements`."""
    scenes, slots, steps = valid.shape
    z, variance, weight = np.zeros((3, steps, scenes * slots * 2), np.float32)
    origin, start = np.zeros((scenes, slots, 2), np.float32), np.zeros((2, scenes * slots * 2), np.float32)
    speed = 0.0
    for scene, slot in np.ndindex((scenes, slots)):
        first, last = steps, -1
        for step in range(steps):
            if valid[scene, slot, step]:
                first, last = min(first, step), step
        if slot == 0:
            travelled = (
                positions[scene, 0, last, ALONG] - positions[scene, 0, first, ALONG] if last >= 0 else 0.0
            )
            speed = travelled / (max(last - first, 1) * dt)
        column = 2 * (scene * slots + slot)
        start[VELOCITY, column] = speed
        for axis in range(2 if last >= 0 else 0):
            end = origin[scene, slot, axis] = positions[scene, slot, last, axis]
            for step in range(first, last + 1):
                if valid[scene, slot, step]:
                    z[step, column + axis] = positions[scene, slot, step, axis] - end
                    variance[step, column + axis] = noise_std[scene, slot, step, axis] ** 2
                    weight[step, column + axis] = 1.0
            start[POSITION, column + axis] = (
                z[first, column + axis] - start[VELOCITY, column + axis] * first * dt
            )
    return z, variance, weight, origin, start


@njit(cache=True, fastmath=True, error_model="numpy")
def filter_velocity(
    prior: Prior, positions: Evidence, speeds: Evidence, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The constant-velocity filter's means [step, 2, batch] and covariances [step, 2, 2, batch]."""
    (z, variance, valid), (start, spread, acceleration) = positions, prior
    steps, count = z.shape
    means, covariances = np.empty((steps, 2, count), np.float32), np.empty((steps, 2, 2, count), np.float32)
    p, v = start[POSITION].astype(np.float64), start[VELOCITY].astype(np.float64)
    pp, pv, vv = spread[POSITION].astype(np.float64), np.zeros(count), spread[VELOCITY].astype(np.float64)
    for step in range(steps):
        h = dt if step else 0.0
        for i in range(count):
            p[i] += h * v[i]
            pp[i] += h * (2.0 * pv[i] + h * vv[i]) + acceleration[i] * h**4 / 4.0
            pv[i] += h * vv[i] + acceleration[i] * h**3 / 2.0
            vv[i] += acceleration[i] * h * h
        for i in range(count):
            scale, miss = valid[step, i] / (pp[i] + variance[step, i]), z[step, i] - p[i]
            p[i], v[i] = p[i] + pp[i] * scale * miss, v[i] + pv[i] * scale * miss
            vv[i] -= pv[i] * pv[i] * scale
            pp[i], pv[i] = pp[i] * (1.0 - pp[i] * scale), pv[i] * (1.0 - pp[i] * scale)
        for i in range(count if len(speeds.z) else 0):
            scale, miss = speeds.valid[step, i] / (vv[i] + speeds.variance[step, i]), speeds.z[step, i] - v[i]
            p[i], v[i] = p[i] + pv[i] * scale * miss, v[i] + vv[i] * scale * miss
            pp[i] -= pv[i] * pv[i] * scale
            pv[i], vv[i] = pv[i] * (1.0 - vv[i] * scale), vv[i] * (1.0 - vv[i] * scale)
        for i in range(count):
            means[step, POSITION, i], means[step, VELOCITY, i] = p[i], v[i]
            covariances[step, POSITION, POSITION, i], covariances[step, VELOCITY, VELOCITY, i] = pp[i], vv[i]
            covariances[step, POSITION, VELOCITY, i] = covariances[step, VELOCITY, POSITION, i] = pv[i]
    return means, covariances
