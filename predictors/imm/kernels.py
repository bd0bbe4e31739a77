"""The filter and its forecast as CPU kernels. Hundreds of small torch operations cost many times more."""

import math

import numpy as np
from numba import njit

from predictors.imm.bank import MANOEUVRING, QUIET, Bank


@njit(cache=True, fastmath=True)
def run(
    bank: Bank, start: np.ndarray, z: np.ndarray, variances: np.ndarray, valid: np.ndarray, speeds: np.ndarray
) -> tuple:
    """Tracks lie along the last axis, so that every inner loop is vectorised."""
    tracks = z.shape[1]
    means, covariances = np.zeros((2, 3, tracks)), np.zeros((2, 3, 3, tracks))
    chances = np.empty((2, tracks))
    for model in range(2):
        means[model, :2], chances[model] = start, bank.start_probability[model]
        for entry in range(3):
            covariances[model, entry, entry] = bank.start_variance[entry]
    mixed_means, mixed_covariances = np.empty_like(means), np.empty_like(covariances)
    trace = np.empty((len(z), 4, tracks), np.float32)
    for step in range(len(z)):
        if step:
            _mix(bank.switching, means, covariances, chances, mixed_means, mixed_covariances)
            for model in range(2):
                mixed = (mixed_means[model], mixed_covariances[model])
                _predict(
                    bank.transitions[model], bank.noises[model], *mixed, means[model], covariances[model]
                )
        for entry in range(2 if speeds.shape[1] else 1):
            source = (speeds[0], speeds[1], speeds[2]) if entry else (z, variances, valid)
            measured, variance, seen = source[0][step], source[1][step], source[2][step]
            trusted = _weigh(
                means[:, entry], covariances[:, entry, entry], chances, measured, variance, seen, bank.gate
            )
            for model in range(2):
                _update(means[model], covariances[model], measured, trusted, seen, entry)
        _merge(means, covariances, chances[MANOEUVRING], trace[step])
    return means.astype(np.float32), covariances.astype(np.float32), chances.astype(np.float32), trace


@njit(cache=True, fastmath=True)
def _merge(means: np.ndarray, covariances: np.ndarray, shares: np.ndarray, out: np.ndarray) -> None:
    for i in range(3):
        for track, share in enumerate(shares):
            out[i, track] = (1.0 - share) * means[QUIET, i, track] + share * means[MANOEUVRING, i, track]
    for track, share in enumerate(shares):
        apart = means[MANOEUVRING, 1, track] - means[QUIET, 1, track]
        rest = (1.0 - share) * (covariances[QUIET, 1, 1, track] + share * apart * apart)
        out[3, track] = share * covariances[MANOEUVRING, 1, 1, track] + rest


@njit(cache=True, fastmath=True, error_model="numpy")
def _mix(
    switching: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    chances: np.ndarray,
    mixed_means: np.ndarray,
    mixed_covariances: np.ndarray,
) -> None:
    apart, before = means[MANOEUVRING] - means[QUIET], chances.copy()
    for model in range(2):
        arriving = switching[MANOEUVRING, model] * before[MANOEUVRING]
        chances[model] = switching[QUIET, model] * before[QUIET] + arriving
        shares = arriving / chances[model]
        for i in range(3):
            for track in range(len(shares)):
                mixed_means[model, i, track] = means[QUIET, i, track] + shares[track] * apart[i, track]
            for j in range(3):
                for track in range(len(shares)):
                    share = shares[track]
                    mixed_covariances[model, i, j, track] = share * covariances[MANOEUVRING, i, j, track] + (
                        1.0 - share
                    ) * (covariances[QUIET, i, j, track] + share * apart[i, track] * apart[j, track])


@njit(cache=True, fastmath=True)
def _predict(
    transition: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    next_mean: np.ndarray,
    next_covariance: np.ndarray,
) -> None:
    half = np.empty_like(mean)
    for i in range(3):
        _combine(transition[i], mean, 0.0, next_mean[i])
        for j in range(3):
            _combine(transition[i], covariance[j], 0.0, half[j])
        for j in range(3):
            _combine(transition[j], half, noise[i, j], next_covariance[i, j])


@njit(cache=True, fastmath=True)
def _combine(weights: np.ndarray, rows: np.ndarray, offset: float, out: np.ndarray) -> None:
    a, b, c = weights[0], weights[1], weights[2]
    for track in range(len(out)):
        out[track] = offset + a * rows[0, track] + b * rows[1, track] + c * rows[2, track]


@njit(cache=True, fastmath=True, error_model="numpy")
def _weigh(
    means: np.ndarray,
    spreads: np.ndarray,
    chances: np.ndarray,
    z: np.ndarray,
    variances: np.ndarray,
    valid: np.ndarray,
    gate: float,
) -> np.ndarray:
    """Weighs the models by their likelihoods, and returns each measurement's variance after the gate."""
    trusted = np.ones(len(z))
    for track in range(len(z)):
        if valid[track]:
            quiet, other = (
                (z[track] - means[QUIET, track]) ** 2,
                (z[track] - means[MANOEUVRING, track]) ** 2,
            )
            narrow, wide = spreads[QUIET, track], spreads[MANOEUVRING, track]
            trusted[track] = max(variances[track], min(quiet / gate**2 - narrow, other / gate**2 - wide))
            narrow, wide = narrow + trusted[track], wide + trusted[track]
            ratio = math.sqrt(narrow / wide) * math.exp(min(0.5 * (quiet / narrow - other / wide), 60.0))
            total = chances[QUIET, track] + chances[MANOEUVRING, track] * ratio
            chances[QUIET, track] /= total
            chances[MANOEUVRING, track] *= ratio / total
    return trusted


@njit(cache=True, fastmath=True, error_model="numpy")
def _update(
    mean: np.ndarray,
    covariance: np.ndarray,
    z: np.ndarray,
    variance: np.ndarray,
    valid: np.ndarray,
    entry: int,
) -> None:
    """In double precision the short form P - K H P is enough."""
    row, innovation = covariance[entry].copy(), z - mean[entry]
    scale = valid / (row[entry] + variance)
    for i in range(3):
        for track in range(len(z)):
            mean[i, track] += row[i, track] * scale[track] * innovation[track]
        for j in range(3):
            for track in range(len(z)):
                covariance[i, j, track] -= row[i, track] * row[j, track] * scale[track]


@njit(cache=True, fastmath=True)
def modes(along: tuple, across: tuple, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each axis is a belief followed by its outlook."""
    chances, steps = along[2], along[4].shape[1]
    means = np.empty((len(origin), 3, steps, 2), np.float32)
    covariances = np.zeros((len(origin), 3, steps, 2, 2), np.float32)
    for track in range(len(origin)):
        for model in range(2):
            x = before = along[0][model, 0, track]
            for step in range(steps):
                free, variance = _ahead(along, model, step, track)
                x, before = x + max(free - before, 0.0), free
                means[track, model, step, 0], covariances[track, model, step, 0, 0] = (
                    x + origin[track, 0],
                    variance,
                )
        share = chances[MANOEUVRING, track]
        for step in range(steps):
            apart = means[track, MANOEUVRING, step, 0] - means[track, QUIET, step, 0]
            means[track, 2, step, 0] = means[track, QUIET, step, 0] + share * apart
            rest = (1.0 - share) * (covariances[track, QUIET, step, 0, 0] + share * apart * apart)
            covariances[track, 2, step, 0, 0] = share * covariances[track, MANOEUVRING, step, 0, 0] + rest
            for model in range(2):
                y, variance = _ahead(across, model, step, track)
                for mode in range(2 * model, 2 + model):
                    means[track, mode, step, 1], covariances[track, mode, step, 1, 1] = (
                        y + origin[track, 1],
                        variance,
                    )
    return means, covariances


@njit(cache=True, fastmath=True, inline="always")
def _ahead(axis: tuple, model: int, step: int, track: int) -> tuple[float, float]:
    means, covariances, _, rows, added = axis
    mean, variance = 0.0, added[model, step]
    for i in range(3):
        mean += rows[model, step, i] * means[model, i, track]
        for j in range(3):
            variance += rows[model, step, i] * rows[model, step, j] * covariances[model, i, j, track]
    return mean, variance
