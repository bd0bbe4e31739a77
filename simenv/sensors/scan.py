"""A batch of sensor frames, which faults change in turn, and their keyed random draws."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from predictors.kernels.compiling import kernel
from scenarios.state import X, Y
from simenv.world.randomness import last_renewal, normal_pair, uniform

GHOST_SLOTS = 2
NOBODY = -1
"""The id of an empty column. Ghosts have lower ids, which no predictor sees."""
MIN_RENEWAL_CHANCE = 1e-3
KNOTS_PER_CORRELATION_TIME = 0.9385
"""The lag, in knots, at which the correlation of `Scan.drift` falls to 1/e."""
KEPT_DRAWS = 16
"""So many draws of `Scan.per_episode` are kept, as each step asks for the same ones."""


class Draws(NamedTuple):
    """What keys the random draws of a scan."""

    keys: Int[np.ndarray, " frame"]
    stream: int
    ids: Int[np.ndarray, "frame vehicle"]
    steps: Int[np.ndarray, "frame vehicle"]
    wanted: Bool[np.ndarray, "frame vehicle"]


@dataclass
class Scan:
    """Column 0 carries the sensor. The last `GHOST_SLOTS` columns are free for false tracks."""

    offset: Float[np.ndarray, "frame vehicle 2"]
    """The true position relative to column 0."""
    velocity: Float[np.ndarray, "frame vehicle 2"]
    """The true velocity relative to column 0."""
    distance: Float[np.ndarray, "frame vehicle"]
    sizes: Float[np.ndarray, "frame vehicle 2"]
    """They are 0 for a vehicle that is not in the scene."""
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
    delayed: bool = False
    """Whether the true positions are those of a moment ago, by all of the sensor's latency."""

    def __post_init__(self) -> None:
        self._own_steps = self.steps.repeat(self.ids.shape[1]).reshape(self.ids.shape)

    def normal(self, draw: int = 0, steps: np.ndarray | None = None) -> Float[np.ndarray, "frame vehicle 2"]:
        """Standard normals. Another `draw` gives independent ones; `steps` [frame, vehicle] other times'."""
        return _standard_normals(self.draws(draw, steps))

    def uniform(self, draw: int = 0, steps: np.ndarray | None = None) -> Float[np.ndarray, "frame vehicle"]:
        values = np.empty(self.ids.shape)
        _uniforms(self.draws(draw, steps), values)
        return values

    def per_episode(self, draw: int = 0) -> Float[np.ndarray, "frame 1 2"]:
        """Standard normals that all vehicles and steps of an episode share."""
        return _per_episode(self.keys.tobytes(), self.keys.dtype, self.stream + draw).copy()

    def bursts(self, share: float, mean_s: float) -> Bool[np.ndarray, "frame vehicle"]:
        """A two-state Markov chain per vehicle: on for `share` of the time, for `mean_s` at a stretch."""
        return self.held(share, self.renewal_chance(mean_s * (1.0 - share)))

    def held(
        self, share: float | np.ndarray, chance: float | np.ndarray
    ) -> Bool[np.ndarray, "frame vehicle"]:
        """A coin that comes up for `share` of its throws, and is thrown anew with `chance` at each step."""
        chances, values = np.empty(self.ids.shape), np.empty(self.ids.shape)
        chances[:] = chance
        _held(self.draws(), chances, values)
        return values < share

    def drift(self, correlation_s: float, draw: int = 0) -> Float[np.ndarray, "frame vehicle 2"]:
        """Standard normals that change smoothly. It uses this draw and the next."""
        knots_per_step = KNOTS_PER_CORRELATION_TIME * self.dt / max(correlation_s, 1e-3)
        values = np.zeros((*self.ids.shape, 2))
        _drift(self.draws(draw), knots_per_step, values)
        return values

    def renewal_chance(self, mean_s: float) -> float:
        return max(self.dt / max(mean_s, self.dt), MIN_RENEWAL_CHANCE)

    def draws(self, draw: int = 0, steps: np.ndarray | None = None) -> Draws:
        steps = self._own_steps if steps is None else steps
        return Draws(self.keys, self.stream + draw, self.ids, steps, self.in_range)


def drift_correlation(lags_s: np.ndarray, correlation_s: float) -> np.ndarray:
    """The autocorrelation of `Scan.drift` with this `correlation_s`, at these `lags_s`."""
    knots = np.minimum(KNOTS_PER_CORRELATION_TIME * lags_s / correlation_s, 2.0)
    return (1.0 - knots / 2) * np.cos(np.pi / 2 * knots) + np.sin(np.pi / 2 * knots) / np.pi


@lru_cache(KEPT_DRAWS)
def _per_episode(keys: bytes, kind: np.dtype, stream: int) -> np.ndarray:
    own = np.frombuffer(keys, kind).copy()
    zeros = np.zeros((len(own), 1), np.int64)
    return _standard_normals(Draws(own, stream, zeros, zeros, zeros == 0))


def _standard_normals(draws: Draws) -> np.ndarray:
    values = np.zeros((*draws.ids.shape, 2))
    _normals(draws, values)
    return values


@kernel()
def _normals(draws: Draws, values: np.ndarray) -> None:
    for frame in range(len(draws.keys)):
        for column in range(draws.ids.shape[1]):
            if draws.wanted[frame, column]:
                vehicle, step = draws.ids[frame, column], draws.steps[frame, column]
                pair = normal_pair(draws.keys[frame], draws.stream, vehicle, step)
                values[frame, column, X], values[frame, column, Y] = pair


@kernel()
def _uniforms(draws: Draws, values: np.ndarray) -> None:
    for frame in range(len(draws.keys)):
        for column in range(draws.ids.shape[1]):
            values[frame, column] = 1.0
            if draws.wanted[frame, column]:
                vehicle, step = draws.ids[frame, column], draws.steps[frame, column]
                values[frame, column] = uniform(draws.keys[frame], draws.stream, vehicle, step)


@kernel()
def _held(draws: Draws, chances: np.ndarray, values: np.ndarray) -> None:
    for frame in range(len(draws.keys)):
        for column in range(draws.ids.shape[1]):
            values[frame, column] = 1.0
            if draws.wanted[frame, column]:
                key, vehicle = draws.keys[frame], draws.ids[frame, column]
                chance = max(chances[frame, column], MIN_RENEWAL_CHANCE)
                thrown = last_renewal(key, draws.stream, vehicle, draws.steps[frame, column], chance)
                values[frame, column] = uniform(key, draws.stream + 1, vehicle, thrown)


@kernel()
def _drift(draws: Draws, knots_per_step: float, values: np.ndarray) -> None:
    for frame in range(len(draws.keys)):
        for column in range(draws.ids.shape[1]):
            if draws.wanted[frame, column]:
                key, vehicle = draws.keys[frame], draws.ids[frame, column]
                time = draws.steps[frame, column] * knots_per_step + uniform(
                    key, draws.stream + 1, vehicle, 0
                )
                knot = math.floor(time)
                # Weights of cos and sin keep the variance the same between knots.
                angle = np.float32((time - knot) * (math.pi / 2))
                x, y = normal_pair(key, draws.stream, vehicle, knot)
                next_x, next_y = normal_pair(key, draws.stream, vehicle, knot + 1)
                values[frame, column, X] = math.cos(angle) * x + math.sin(angle) * next_x
                values[frame, column, Y] = math.cos(angle) * y + math.sin(angle) * next_y
