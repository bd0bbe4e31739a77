"""The forecast of filters/young_tracks.py, for the few tracks that are young."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from predictors.kernels.arrays import ACROSS, ALONG, UNKNOWN_STD, Outputs, Seen
from predictors.kernels.compiling import kernel


class Assumptions(NamedTuple):
    """The constants of that file. `recent` counts the points that the traffic's speed is taken over."""

    young_points: int
    recent: int
    nearness_m: tuple[float, float]
    speed_std_mps: float
    drift_mps: tuple[float, float]
    floor_m: float


@kernel()
def forecast(seen: Seen, tracks: Int[np.ndarray, "track 2"], assumed: Assumptions, out: Outputs) -> None:
    """Forecast the `tracks` of `seen`, each a scene and a slot, as `assumed`. They are the slots of `out`."""
    history = seen.valid.shape[2]
    for track in range(len(tracks)):
        scene, slot = tracks[track, 0], tracks[track, 1]
        _, last, points = _extent(seen, scene, slot, 0)
        out.probabilities[0, track, 0] = history - 1 - last < points
        usual_speed = _traffic_speed(seen, scene, slot, last, assumed)
        for axis in range(2):
            centre, variance, age, speed, speed_variance = _fit(seen, scene, slot, axis, usual_speed, assumed)
            out.position[0, track, axis], out.velocity[0, track, axis] = centre + age * speed, speed
            out.position_variance[0, track, axis] = variance + age * age * speed_variance
            for step in range(out.means.shape[3]):
                time = seen.dt * (step + 1)
                since, drift = age + time, time * assumed.drift_mps[axis]
                out.means[0, track, 0, step, axis] = centre + since * speed
                spread = variance + since * since * speed_variance + drift * drift
                out.covariances[0, track, 0, step, axis, axis] = spread


@kernel()
def _extent(seen: Seen, scene: int, slot: int, start: int) -> tuple[int, int, int]:
    """A track's first and last valid step from `start` on, and how many there are."""
    first = last = points = 0
    for step in range(start, seen.valid.shape[2]):
        if seen.valid[scene, slot, step]:
            first, last, points = first if points else step, step, points + 1
    return first, last, points


@kernel()
def _traffic_speed(seen: Seen, scene: int, slot: int, step: int, assumed: Assumptions) -> float:
    """A softmax in one pass: the sums are scaled down whenever a nearer vehicle is met."""
    at, least, total, weights = seen.positions, math.inf, 0.0, 0.0
    for other in range(seen.valid.shape[1]):
        first, last, points = _extent(seen, scene, other, max(seen.valid.shape[2] - assumed.recent, 0))
        if points > assumed.young_points:
            speed = (at[scene, other, last, ALONG] - at[scene, other, first, ALONG]) / (
                (last - first) * seen.dt
            )
            remoteness = 0.0
            for axis in (ALONG, ACROSS):
                remoteness += (
                    abs(at[scene, other, last, axis] - at[scene, slot, step, axis]) / assumed.nearness_m[axis]
                )
            nearest = min(least, remoteness)
            kept, weight = math.exp(nearest - least), math.exp(nearest - remoteness)
            least, total, weights = nearest, kept * total + weight * speed, kept * weights + weight
    return total / weights if weights else 0.0


@kernel()
def _fit(
    seen: Seen, scene: int, slot: int, axis: int, usual_speed: float, assumed: Assumptions
) -> tuple[float, float, float, float, float]:
    """The fields of its `Motion`, for one axis. Across the road the speed is 0, beyond doubt."""
    weights = ages = places = ages_squared = products = 0.0
    for step in range(seen.valid.shape[2]):
        if seen.valid[scene, slot, step]:
            std, place = seen.noise_std[scene, slot, step, axis], seen.positions[scene, slot, step, axis]
            weight = 1.0 / (std * std + assumed.floor_m * assumed.floor_m)
            age = seen.dt * (seen.valid.shape[2] - 1 - step)
            weights, ages, places = weights + weight, ages + weight * age, places + weight * place
            ages_squared, products = ages_squared + weight * age * age, products + weight * age * place
    weights = max(weights, 1.0 / (UNKNOWN_STD * UNKNOWN_STD))
    centre, age = places / weights, ages / weights
    if axis == ACROSS:
        return centre, 1.0 / weights, age, 0.0, 0.0
    prior = 1.0 / (assumed.speed_std_mps * assumed.speed_std_mps)
    precision = ages_squared - age * ages + prior
    speed = (age * places - products + usual_speed * prior) / precision
    return centre, 1.0 / weights, age, max(speed, 0.0), 1.0 / precision
