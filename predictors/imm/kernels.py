"""The filter and its forecast as CPU kernels. Hundreds of small torch operations cost many times more."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numba import njit

from predictors.fused import ACROSS, ALONG, Evidence
from predictors.imm.bank import DOUBT, MANOEUVRING, QUIET, Bank
from predictors.kalman import ACCELERATION, POSITION, VELOCITY

CHANGING = 2
"""The mode after those of the two models."""
MOST_LOG_RATIO = 60.0


class Models(NamedTuple):
    """Both models' beliefs about each track."""

    means: Float[np.ndarray, "model 3 track"]
    covariances: Float[np.ndarray, "model 3 3 track"]
    chances: Float[np.ndarray, "model track"]


class Outlook(NamedTuple):
    """Per model and step: the row of Fᵏ that gives the position, and the variance that noise adds by then."""

    rows: Float[np.ndarray, "model step 3"]
    added: Float[np.ndarray, "model step"]


class Axis(NamedTuple):
    models: Models
    outlook: Outlook


@njit(cache=True, fastmath=True)
def run(bank: Bank, start: np.ndarray, positions: Evidence, speeds: Evidence) -> tuple[np.ndarray, ...]:
    """Tracks lie along the last axis, so that every inner loop is vectorised."""
    steps, tracks = positions.z.shape
    means, covariances = np.zeros((2, 3, tracks)), np.zeros((2, 3, 3, tracks))
    chances = np.empty((2, tracks))
    for model in range(2):
        means[model, : len(start)], chances[model] = start, bank.start_probability[model]
        for entry in range(3):
            covariances[model, entry, entry] = bank.start_variance[entry]
    now = Models(means, covariances, chances)
    mixed = Models(np.empty_like(means), np.empty_like(covariances), chances)
    trace = np.empty((steps, DOUBT + 1, tracks), np.float32)
    for step in range(steps):
        if step:
            _mix(bank.switching, now, mixed)
            for model in range(2):
                _predict(bank, model, mixed, now)
        for entry in range(2 if len(speeds.z) else 1):
            evidence = speeds if entry == VELOCITY else positions
            trusted = _weigh(now, entry, evidence, step, bank.gate)
            for model in range(2):
                _update(
                    means[model], covariances[model], evidence.z[step], trusted, evidence.valid[step], entry
                )
        _merge(means, covariances, chances[MANOEUVRING], trace[step])
    return means.astype(np.float32), covariances.astype(np.float32), chances.astype(np.float32), trace


@njit(cache=True, fastmath=True)
def _merge(means: np.ndarray, covariances: np.ndarray, shares: np.ndarray, out: np.ndarray) -> None:
    for i in range(3):
        for track, share in enumerate(shares):
            out[i, track] = (1.0 - share) * means[QUIET, i, track] + share * means[MANOEUVRING, i, track]
    for track, share in enumerate(shares):
        apart = means[MANOEUVRING, VELOCITY, track] - means[QUIET, VELOCITY, track]
        rest = (1.0 - share) * (covariances[QUIET, VELOCITY, VELOCITY, track] + share * apart * apart)
        out[DOUBT, track] = share * covariances[MANOEUVRING, VELOCITY, VELOCITY, track] + rest


@njit(cache=True, fastmath=True, error_model="numpy")
def _mix(switching: np.ndarray, now: Models, mixed: Models) -> None:
    means, covariances, chances = now
    apart, before = means[MANOEUVRING] - means[QUIET], chances.copy()
    for model in range(2):
        arriving = switching[MANOEUVRING, model] * before[MANOEUVRING]
        chances[model] = switching[QUIET, model] * before[QUIET] + arriving
        shares = arriving / chances[model]
        for i in range(3):
            for track in range(len(shares)):
                mixed.means[model, i, track] = means[QUIET, i, track] + shares[track] * apart[i, track]
            for j in range(3):
                for track in range(len(shares)):
                    share = shares[track]
                    quiet = covariances[QUIET, i, j, track] + share * apart[i, track] * apart[j, track]
                    other = covariances[MANOEUVRING, i, j, track]
                    mixed.covariances[model, i, j, track] = share * other + (1.0 - share) * quiet


@njit(cache=True, fastmath=True)
def _predict(bank: Bank, model: int, mixed: Models, now: Models) -> None:
    transition, noise = bank.transitions[model], bank.noises[model]
    mean, covariance = mixed.means[model], mixed.covariances[model]
    half = np.empty_like(mean)
    for i in range(3):
        _combine(transition[i], mean, 0.0, now.means[model, i])
        for j in range(3):
            _combine(transition[i], covariance[j], 0.0, half[j])
        for j in range(3):
            _combine(transition[j], half, noise[i, j], now.covariances[model, i, j])


@njit(cache=True, fastmath=True)
def _combine(weights: np.ndarray, rows: np.ndarray, offset: float, out: np.ndarray) -> None:
    a, b, c = weights[POSITION], weights[VELOCITY], weights[ACCELERATION]
    for track in range(len(out)):
        out[track] = (
            offset + a * rows[POSITION, track] + b * rows[VELOCITY, track] + c * rows[ACCELERATION, track]
        )


@njit(cache=True, fastmath=True, error_model="numpy")
def _weigh(now: Models, entry: int, evidence: Evidence, step: int, gate: float) -> np.ndarray:
    """Weighs the models by their likelihoods, and returns each measurement's variance after the gate."""
    means, spreads, chances = now.means[:, entry], now.covariances[:, entry, entry], now.chances
    z, variances, valid = evidence.z[step], evidence.variance[step], evidence.valid[step]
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
            ratio = math.sqrt(narrow / wide) * math.exp(
                min(0.5 * (quiet / narrow - other / wide), MOST_LOG_RATIO)
            )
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
def modes(along: Axis, across: Axis, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = along.outlook.added.shape[1]
    all_means = np.empty((len(origin), CHANGING + 1, steps, 2), np.float32)
    all_covariances = np.zeros((len(origin), CHANGING + 1, steps, 2, 2), np.float32)
    for track in range(len(origin)):
        means, covariances = all_means[track], all_covariances[track]
        for model in range(2):
            x = before = along.models.means[model, POSITION, track]
            for step in range(steps):
                free, variance = _ahead(along, model, step, track)
                x, before = x + max(free - before, 0.0), free
                means[model, step, ALONG] = x + origin[track, ALONG]
                covariances[model, step, ALONG, ALONG] = variance
        share = along.models.chances[MANOEUVRING, track]
        for step in range(steps):
            apart = means[MANOEUVRING, step, ALONG] - means[QUIET, step, ALONG]
            means[CHANGING, step, ALONG] = means[QUIET, step, ALONG] + share * apart
            rest = (1.0 - share) * (covariances[QUIET, step, ALONG, ALONG] + share * apart * apart)
            covariances[CHANGING, step, ALONG, ALONG] = (
                share * covariances[MANOEUVRING, step, ALONG, ALONG] + rest
            )
            for mode in range(CHANGING + 1):
                y, variance = _ahead(across, MANOEUVRING if mode == CHANGING else QUIET, step, track)
                means[mode, step, ACROSS], covariances[mode, step, ACROSS, ACROSS] = (
                    y + origin[track, ACROSS],
                    variance,
                )
    return all_means, all_covariances


@njit(cache=True, fastmath=True, inline="always")
def _ahead(axis: Axis, model: int, step: int, track: int) -> tuple[float, float]:
    rows, mean, variance = axis.outlook.rows, 0.0, axis.outlook.added[model, step]
    for i in range(3):
        mean += rows[model, step, i] * axis.models.means[model, i, track]
        for j in range(3):
            variance += (
                rows[model, step, i] * rows[model, step, j] * axis.models.covariances[model, i, j, track]
            )
    return mean, variance
