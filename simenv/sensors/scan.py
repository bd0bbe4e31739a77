"""A batch of sensor frames, which faults change in turn, and their keyed random draws."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from numba import njit

from simenv.randomness import last_renewal, normal_pair, uniform

GHOST_SLOTS = 2
NOBODY = -1
"""The id of an empty column. Ghosts have lower ids."""
MIN_RENEWAL_CHANCE = 1e-3
KNOTS_PER_CORRELATION_TIME = 0.9385
"""The lag, in knots, at which the correlation of `Scan.drift` falls to 1/e."""


@dataclass
class Scan:
    """Column 0 carries the sensor. The last `GHOST_SLOTS` columns are free for false tracks."""

    offset: Float[np.ndarray, "frame vehicle 2"]
    """The true position relative to column 0."""
    velocity: Float[np.ndarray, "frame vehicle 2"]
    """The true velocity relative to column 0."""
    distance: Float[np.ndarray, "frame vehicle"]
    sizes: Float[np.ndarray, "frame vehicle 2"]
    ids: Int[np.ndarray, "frame vehicle"]
    in_range: Bool[np.ndarray, "frame vehicle"]
    keys: Int[np.ndarray, " frame"]
    steps: Int[np.ndarray, " frame"]
    dt: float
    error: Float[np.ndarray, "frame vehicle 2"]
    """What faults add to the true position."""
    variance: Float[np.ndarray, "frame vehicle 2"]
    """The error variance that the sensor reports."""
    detected: Bool[np.ndarray, "frame vehicle"]
    stream: int = 0
    """Set for each fault in turn, so that no two share their draws."""
    speed_error: Float[np.ndarray, "frame vehicle"] | None = None
    """Of the speed along the road, if the sensor measures that."""
    speed_variance: Float[np.ndarray, "frame vehicle"] | None = None

    def normal(self, draw: int = 0, steps: np.ndarray | None = None) -> Float[np.ndarray, "frame vehicle 2"]:
        """Standard normals. Another `draw` gives independent ones; `steps` [frame, vehicle] other times'."""
        return _normals(self.keys, self.stream + draw, self.ids, self._steps(steps), self.in_range)

    def uniform(self, draw: int = 0, steps: np.ndarray | None = None) -> Float[np.ndarray, "frame vehicle"]:
        return _uniforms(self.keys, self.stream + draw, self.ids, self._steps(steps), self.in_range)

    def per_episode(self, draw: int = 0) -> Float[np.ndarray, "frame 1 2"]:
        """Standard normals that all vehicles and steps of an episode share."""
        zeros = np.zeros((len(self.keys), 1), np.int64)
        return _normals(self.keys, self.stream + draw, zeros, zeros, zeros == 0)

    def bursts(self, share: float, mean_s: float) -> Bool[np.ndarray, "frame vehicle"]:
        """A two-state Markov chain per vehicle: on for `share` of the time, for `mean_s` at a stretch."""
        return self.held(share, self.renewal_chance(mean_s * (1.0 - share)))

    def held(
        self, share: float | np.ndarray, chance: float | np.ndarray
    ) -> Bool[np.ndarray, "frame vehicle"]:
        """A coin that comes up for `share` of its throws, and is thrown anew with `chance` at each step."""
        chances = np.full(self.ids.shape, np.maximum(chance, MIN_RENEWAL_CHANCE))
        return (
            self.uniform(1, _renewals(self.keys, self.stream, self.ids, self.steps, self.in_range, chances))
            < share
        )

    def drift(self, correlation_s: float, draw: int = 0) -> Float[np.ndarray, "frame vehicle 2"]:
        """Standard normals that change smoothly. It uses this draw and the next."""
        knots_per_step = KNOTS_PER_CORRELATION_TIME * self.dt / max(correlation_s, 1e-3)
        time = self.steps[:, None] * knots_per_step + self.uniform(draw + 1, np.zeros_like(self.ids))
        knot = np.floor(time).astype(np.int64)
        # Weights of cos and sin keep the variance the same between knots.
        angle = ((time - knot) * (np.pi / 2)).astype(np.float32)[..., None]
        return np.cos(angle) * self.normal(draw, knot) + np.sin(angle) * self.normal(draw, knot + 1)

    def renewal_chance(self, mean_s: float) -> float:
        return max(self.dt / max(mean_s, self.dt), MIN_RENEWAL_CHANCE)

    def _steps(self, steps: np.ndarray | None) -> np.ndarray:
        return self.steps.repeat(self.ids.shape[1]).reshape(self.ids.shape) if steps is None else steps


@njit(cache=True)
def _normals(
    keys: np.ndarray, stream: int, ids: np.ndarray, steps: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    values = np.zeros((*ids.shape, 2))
    for frame, column in np.ndindex(ids.shape):
        if wanted[frame, column]:
            pair = normal_pair(keys[frame], stream, ids[frame, column], steps[frame, column])
            values[frame, column, 0], values[frame, column, 1] = pair
    return values


@njit(cache=True)
def _uniforms(
    keys: np.ndarray, stream: int, ids: np.ndarray, steps: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    values = np.ones(ids.shape)
    for frame, column in np.ndindex(ids.shape):
        if wanted[frame, column]:
            values[frame, column] = uniform(keys[frame], stream, ids[frame, column], steps[frame, column])
    return values


@njit(cache=True)
def _renewals(
    keys: np.ndarray, stream: int, ids: np.ndarray, steps: np.ndarray, wanted: np.ndarray, chances: np.ndarray
) -> np.ndarray:
    values = np.zeros(ids.shape, np.int64)
    for frame, column in np.ndindex(ids.shape):
        if wanted[frame, column]:
            values[frame, column] = last_renewal(
                keys[frame], stream, ids[frame, column], steps[frame], chances[frame, column]
            )
    return values
