"""One step of the GRU policy of models/gail_gru.py, for all the drivers of a scene."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from predictors.kernels.beams import FEATURES, LATERAL_SCALE
from predictors.kernels.compiling import kernel
from predictors.kernels.elementary import exp, sigmoid, tanh
from predictors.kernels.products import product
from predictors.kernels.vectors import WIDTH

ACTION_SCALES = (1.0, LATERAL_SCALE)
"""Of the accelerations along and across the road, in m/s²."""
MIDDLE_LOG_STD = -1.5
LOG_STD_REACH = 2.0
"""An action's standard deviation lies between 0.03 and 1.6 of its scale. Assumed."""
RESET, UPDATE, FROM_INPUT, FROM_MEMORY = range(4)
"""The GRU's two gates, and the two parts of its candidate."""


class Weights(NamedTuple):
    """Flat matrices, whose last row is the bias."""

    encoder: Float[np.ndarray, " (feature+1)*width"]
    gates: Float[np.ndarray, " (width+hidden+1)*4*hidden"]
    head: Float[np.ndarray, " (width+hidden+1)*16"]
    width: int
    hidden: int


class Room(NamedTuple):
    """Working memory, with a row for each driver."""

    features: Float[np.ndarray, "driver feature+1"]
    state: Float[np.ndarray, "driver width+hidden+1"]
    """The encoded features, the GRU's memory, and a 1."""
    flat_features: np.ndarray
    flat_state: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, weights: Weights, drivers: int) -> "Room":
        """For so many `drivers`, with these `weights`."""
        features = np.ones((drivers, FEATURES + 1), np.float32)
        state = np.ones((drivers, weights.width + weights.hidden + 1), np.float32)
        sums = np.zeros(drivers * max(weights.width, 4 * weights.hidden), np.float32)
        return cls(features, state, features.ravel(), state.ravel(), sums)


@kernel(fastmath=True)
def think(weights: Weights, room: Room, drivers: int) -> None:
    """Run the first `drivers` rows of `room` through these `weights`. `action` reads the result."""
    width, hidden, sums = weights.width, weights.hidden, room.sums
    product(sums, room.flat_features, weights.encoder, drivers, FEATURES + 1, width)
    _squash(sums[: drivers * width])
    for row in range(drivers):
        encoded, found = room.state[row], sums[row * width :]
        for unit in range(width):
            encoded[unit] = found[unit]
    product(sums, room.flat_state, weights.gates, drivers, width + hidden + 1, 4 * hidden)
    for row in range(drivers):
        _update(room.state[row, width : width + hidden], sums[row * 4 * hidden :])
    product(sums, room.flat_state, weights.head, drivers, width + hidden + 1, WIDTH)


@kernel(fastmath=True, inline=True)
def action(room: Room, row: int, axis: int, draw: float) -> float:
    """In m/s² along this `axis`, for the driver in this `row` of `room` and a standard normal `draw`."""
    mean, spread = room.sums[row * WIDTH + axis], room.sums[row * WIDTH + 2 + axis]
    return ACTION_SCALES[axis] * (
        mean + draw * exp(np.float32(MIDDLE_LOG_STD + LOG_STD_REACH * tanh(spread)))
    )


@kernel(fastmath=True, inline=True)
def _squash(values: np.ndarray) -> None:
    for place in range(len(values)):
        values[place] = tanh(values[place])


@kernel(fastmath=True, inline=True)
def _update(memory: np.ndarray, sums: np.ndarray) -> None:
    hidden = len(memory)
    reset, update = sums[RESET * hidden :], sums[UPDATE * hidden :]
    from_input, from_memory = sums[FROM_INPUT * hidden :], sums[FROM_MEMORY * hidden :]
    for unit in range(hidden):
        candidate = tanh(from_input[unit] + sigmoid(reset[unit]) * from_memory[unit])
        memory[unit] = candidate + sigmoid(update[unit]) * (memory[unit] - candidate)
