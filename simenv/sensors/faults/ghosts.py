"""Tracks of vehicles that are not there."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from predictors.kernels.compiling import kernel
from scenarios.state import LENGTH, X, Y
from simenv.sensors.fault import MOST_SETTING, CheckedFault, scaled_rate
from simenv.sensors.scan import GHOST_SLOTS, NOBODY, Draws, Scan
from simenv.world.randomness import last_renewal, uniform

NEAREST_M, FARTHEST_M, WIDEST_M, CLOSING_MPS = 20.0, 90.0, 8.0, 5.0
THERE, AHEAD, CLOSING, ASIDE, LIKENESS, BLEND = range(1, 7)
"""A ghost's draws."""
MOST_BLEND = 0.05
"""A ghost's size differs from that of a real vehicle by at most this share."""
BIRTHS = 1_000_000
"""Ids repeat after this many steps."""


class Life(NamedTuple):
    rate: float
    renewal_chance: float
    dt: float


@dataclass(frozen=True)
class Ghosts(CheckedFault):
    """Each of two slots holds a false car for a share `rate` of the time. List it before the noise."""

    rate: float = 0.05
    mean_life_s: float = 0.6
    within_m: float = field(default=MOST_SETTING, repr=False)
    """One that would lie further away is not reported."""

    def apply(self, scan: Scan, scale: float) -> None:
        life = Life(scaled_rate(self.rate, scale), scan.renewal_chance(self.mean_life_s), scan.dt)
        draws, closing = scan.draws(), np.zeros(scan.distance.shape)
        _place(draws, life, scan.offset, scan.distance, closing)
        give_sizes(draws, scan.sizes)
        if scan.speed_error is not None:
            scan.speed_error -= closing
        there = scan.ids[:, -GHOST_SLOTS:] != NOBODY
        there &= scan.distance[:, -GHOST_SLOTS:] <= self.within_m
        scan.in_range[:, -GHOST_SLOTS:] = scan.detected[:, -GHOST_SLOTS:] = there


@kernel()
def _place(draws: Draws, life: Life, offset: np.ndarray, distance: np.ndarray, closing: np.ndarray) -> None:
    for frame in range(len(draws.keys)):
        for slot in range(GHOST_SLOTS):
            key, stream, column = draws.keys[frame], draws.stream, draws.ids.shape[1] - GHOST_SLOTS + slot
            born = last_renewal(key, stream, slot, draws.steps[frame, column], life.renewal_chance)
            if uniform(key, stream + THERE, slot, born) < life.rate:
                x = NEAREST_M + (FARTHEST_M - NEAREST_M) * uniform(key, stream + AHEAD, slot, born)
                age = draws.steps[frame, column] - born
                closing[frame, column] = CLOSING_MPS * uniform(key, stream + CLOSING, slot, born)
                x -= closing[frame, column] * age * life.dt
                y = WIDEST_M * (2.0 * uniform(key, stream + ASIDE, slot, born) - 1.0)
                offset[frame, column, X], offset[frame, column, Y], distance[frame, column] = (
                    x,
                    y,
                    math.hypot(x, y),
                )
                draws.ids[frame, column] = NOBODY - 1 - (born % BIRTHS) * GHOST_SLOTS - slot


@kernel()
def give_sizes(draws: Draws, sizes: np.ndarray) -> None:
    """Each ghost gets a size between those of a real vehicle and of the one most like that.

    So it neither stands out from the scene's sizes nor repeats one of them, unless they repeat themselves.
    """
    real = sizes.shape[1] - GHOST_SLOTS
    for frame in range(len(draws.keys)):
        key, ids, own = draws.keys[frame], draws.ids[frame], sizes[frame]
        for ghost in range(real, real + GHOST_SLOTS):
            if ids[ghost] == NOBODY:
                continue
            # The least draw picks the same vehicle in whatever column it is.
            model, least = 0, 1.0
            for column in range(1, real):
                draw = uniform(key, draws.stream + LIKENESS, ids[column], ids[ghost])
                if own[column, LENGTH] > 0.0 and draw < least:
                    model, least = column, draw
            likest, least = model, math.inf
            for column in range(real):
                apart = abs(own[column, LENGTH] - own[model, LENGTH])
                if column != model and own[column, LENGTH] > 0.0 and apart < least:
                    likest, least = column, apart
            share = uniform(key, draws.stream + BLEND, 0, ids[ghost])
            for side in range(2):
                most = MOST_BLEND * own[model, side]
                step = min(max(own[likest, side] - own[model, side], -most), most)
                own[ghost, side] = own[model, side] + share * step
