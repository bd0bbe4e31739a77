"""Whether a forecast foresees a lane change before the vehicle has begun to drift."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from evaluation.data.windows import Windows
from evaluation.results.result import LANE_CHANGE_S
from scenarios.state import X, Y
from simenv.perception.mixtures import Mixtures
from simenv.spaces.observation import YY

AVERAGE_PRECISION = "lane_change_ap"
BASE_RATE = "lane_change_base_rate"
DRIFT_S = 1.0
"""Drift is the movement across the road within this time."""
MOST_DRIFT_M = 0.15
"""Drivers who keep their lane on the southbound A39 move by less, nine times in ten."""
MOST_OFFSET_M = 0.6
"""A vehicle further from its lane's centre has drifted already. It is two of those drivers' deviations."""
LOG_ODDS_STEP = 0.02
"""Probabilities are rounded to this, so that a run keeps counts and no samples."""
LEAST_CHANCE = 1e-15
"""Probabilities that are nearer to 0 or 1 than this count as equal."""


def foresight(
    windows: Windows, forecast: Mixtures, usable: Bool[np.ndarray, " scene"]
) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"], Bool[np.ndarray, " n"]]:
    """The `usable` scenes whose vehicle in slot 0 has not begun to drift, and what became of it.

    Returns:
        Their indices, the log-odds that `forecast` gives of another lane at 5 s, and whether it was in one.
    """
    now, back, step = windows.history - 1, round(DRIFT_S / windows.dt), round(LANE_CHANGE_S / windows.dt)
    if now + step >= windows.paths.shape[2]:
        return np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool)
    before, present, later = (windows.paths[:, 0, each] for each in (now - back, now, now + step))
    roads = windows.roads
    there = (roads["width"] > 0) & (roads["start"] < later[:, X, None]) & (roads["end"] > 0.0)
    offsets = np.where(there, roads["centre"] - present[:, Y, None], np.inf)
    own = np.take_along_axis(offsets, np.abs(offsets).argmin(1)[:, None], 1)
    steady = (np.abs(present[:, Y] - before[:, Y]) < MOST_DRIFT_M) & (np.abs(own[:, 0]) < MOST_OFFSET_M)
    scenes = np.flatnonzero(usable & steady & (there.sum(1) > 1))
    offsets, own, y = offsets[scenes], own[scenes], present[scenes, Y, None]
    # A border lies midway to the next lane's centre. Without a lane on that side there is none.
    left = y + (own + np.where(offsets > own, offsets, np.inf).min(1, keepdims=True)) / 2
    right = y + (own + np.where(offsets < own, offsets, -np.inf).max(1, keepdims=True)) / 2
    means = forecast.means[scenes, 0, :, step - 1, Y].astype(float)
    stds = np.sqrt(np.maximum(forecast.covariances[scenes, 0, :, step - 1, YY].astype(float), 1e-12))
    outside = special.ndtr((means - left) / stds) + special.ndtr((right - means) / stds)
    chances = (forecast.probabilities[scenes, 0] * outside).sum(1).clip(LEAST_CHANCE, 1.0 - LEAST_CHANCE)
    changed = (later[scenes, Y] > left[:, 0]) | (later[scenes, Y] < right[:, 0])
    return scenes, np.round(special.logit(chances) / LOG_ODDS_STEP) * LOG_ODDS_STEP, changed
