"""The observation as one short vector of numbers from -1 to 1, for learning.

It begins with the ego and the lanes. Nine places for neighbours follow, each with the present state of its
vehicle, and then each place's forecast. An empty place is all 0. docs/policies.md lists the entries.
"""

import numpy as np
from gymnasium import spaces
from jaxtyping import Bool, Float, Int
from scipy import special

from predictors.timing import DT, steps_in
from scenarios.state import LENGTH, X, Y
from simenv.spaces.observation import EGO, LANE, VX, VY, XX, YY, Arrays, as_records, with_batch
from simenv.world.bicycle import MAX_SPEED

FULL, COMPACT, NO_FORECAST = OBSERVATIONS = ("full", "compact", "compact-no-forecast")
PLACES = ((1, 0), (1, 1), (-1, 0))
"""In each lane: the nearest vehicle ahead, the one ahead of that, and the nearest behind."""
SIDES = np.array([0, -1, 1])
"""The ego's lane, the one to its left and the one to its right, as steps in the index of a lane."""
FORECAST_STEPS = np.array([steps_in(each) - 1 for each in (1.0, 3.0, 5.0)])
OF_EGO = 13
OF_NEIGHBOUR = 7
OF_FORECAST = 3 * len(FORECAST_STEPS) + 2
SIZES = {NO_FORECAST: OF_EGO + len(PLACES) * len(SIDES) * OF_NEIGHBOUR}
SIZES[COMPACT] = SIZES[NO_FORECAST] + len(PLACES) * len(SIDES) * OF_FORECAST
HALF_LANE_M = 1.85
NEAR_M = 30.0
ENDING_M = 100.0
SPEED_MPS = 8.0
ACCELERATION_MPS2 = 4.0
LATERAL_MPS = 1.5
LORRY_M = 12.0
URGENT_S = 3.0
"""These eight are the sizes at which an entry is about 1, before it is bounded."""


def compact_space(kind: str) -> spaces.Box:
    """The space of the observation of this `kind`, which is the same for every predictor."""
    return spaces.Box(-1.0, 1.0, (SIZES[kind],), np.float32)


def compact(observation: Arrays, kind: str = COMPACT) -> Float[np.ndarray, "*scene entry"]:
    """The vector of this `kind` for a full `observation`, or one for each of a batch."""
    batch = with_batch(observation)
    ego, lanes = as_records(batch["ego"], EGO), as_records(batch["lanes"], LANE)
    own = _lane_of(lanes, ego["y"][:, None])
    slots, taken = _neighbours(batch, lanes, own)
    at = (np.arange(len(ego))[:, None], slots)
    parts = [_of_neighbours(ego, batch["estimate"][at], batch["sizes"][at]) * taken[..., None]]
    parts += [_of_forecasts(batch, at) * taken[..., None]] if kind == COMPACT else []
    whole = np.hstack([_of_ego(ego, lanes, own), *(each.reshape(len(ego), -1) for each in parts)])
    return whole.astype(np.float32) if batch is observation else whole[0].astype(np.float32)


def _lane_of(lanes: np.ndarray, y: Float[np.ndarray, "scene n"]) -> Int[np.ndarray, "scene n"]:
    centres = np.where(lanes["width"] > 0.0, lanes["centre"], np.inf)
    return np.abs(y[..., None] - centres[:, None]).argmin(-1)


def _of_ego(ego: np.ndarray, lanes: np.ndarray, own: np.ndarray) -> Float[np.ndarray, "scene entry"]:
    wanted = own + SIDES
    near = np.take_along_axis(lanes, wanted.clip(0, lanes.shape[1] - 1), 1)
    there = (wanted >= 0) & (wanted < lanes.shape[1]) & (near["width"] > 0.0)
    there &= (near["start"] <= 0.0) & (near["end"] >= 0.0)
    unbounded = [
        (ego["speed"] - ego["speed_limit"]) / SPEED_MPS,
        ego["acceleration"] / ACCELERATION_MPS2,
        (ego["y"] - near["centre"][:, 0]) / HALF_LANE_M,
        ego["speed"] * ego["heading"] / LATERAL_MPS,
        ego["speed"] ** 2 * ego["steering"] / ego["length"] / ACCELERATION_MPS2,
    ]
    speeds = [(2.0 * ego[name] / MAX_SPEED - 1.0).clip(-1.0, 1.0) for name in ("speed", "speed_limit")]
    endings = there * np.exp(-near["end"].clip(0.0) / ENDING_M)
    return np.column_stack([*speeds, *np.tanh(unbounded), there, endings])


def _neighbours(
    batch: Arrays, lanes: np.ndarray, own: np.ndarray
) -> tuple[Int[np.ndarray, "scene place"], Bool[np.ndarray, "scene place"]]:
    """The slot of the vehicle in each place, by the predictor's estimates, and whether there is one."""
    estimate, known = batch["estimate"], batch["forecast_probability"].max(-1) > 0.0
    known[:, 0] = False
    in_lane = known[:, None] & (_lane_of(lanes, estimate[..., Y])[:, None] == (own + SIDES)[..., None])
    ways, ranks = np.array(PLACES).T
    x = estimate[:, None, None, :, X]
    distances = np.where(in_lane[:, :, None] & ((x >= 0.0) == (ways > 0)[:, None]), np.abs(x), np.inf)
    # With fewer slots than a place's rank, the padding is what it finds.
    distances = np.pad(distances, [(0, 0)] * 3 + [(0, ranks.max())], constant_values=np.inf)
    slots = distances.argsort(-1, kind="stable")[:, :, np.arange(len(ranks)), ranks]
    taken = np.isfinite(np.take_along_axis(distances, slots[..., None], -1)[..., 0])
    return (slots * taken).reshape(len(own), -1), taken.reshape(len(own), -1)


def _of_neighbours(ego: np.ndarray, estimate: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    ego = ego[:, None]
    gap = (np.abs(estimate[..., X]) - (sizes[..., LENGTH] + ego["length"]) / 2).clip(0.0)
    faster = estimate[..., VX] - ego["speed"]
    unbounded = [
        faster / SPEED_MPS,
        -URGENT_S * np.sign(estimate[..., X]) * faster / (gap + 1.0),
        (estimate[..., Y] - ego["y"]) / (2 * HALF_LANE_M),
        estimate[..., VY] / LATERAL_MPS,
        sizes[..., LENGTH] / LORRY_M,
    ]
    return np.stack([np.ones_like(gap), np.exp(-gap / NEAR_M), *np.tanh(unbounded)], -1)


def _of_forecasts(batch: Arrays, at: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The mixture's mean against steady motion, its spread along the road, and its chances of a new lane."""
    estimate, weights = batch["estimate"][at][:, :, None, None], batch["forecast_probability"][at][..., None]
    means, covariances = (
        batch[name][:, :, :, FORECAST_STEPS][at] for name in ("forecast_mean", "forecast_covariance")
    )
    times = DT * (FORECAST_STEPS + 1)
    gained = means[..., X] - estimate[..., X] - estimate[..., VX] * times
    aside = means[..., Y] - estimate[..., Y]
    mean = (weights * gained).sum(2)
    variance = (weights * (covariances[..., XX] + (gained - mean[:, :, None]) ** 2)).sum(2)
    # A steady acceleration of 2 m/s² gains the square of the time.
    unbounded = [mean / times**2, (weights * aside).sum(2) / HALF_LANE_M, np.sqrt(variance) / times**2]
    stds = np.sqrt(covariances[..., -1:, YY].clip(1e-6))
    chances = [
        (weights * special.ndtr((way * aside[..., -1:] - HALF_LANE_M) / stds)).sum(2) for way in (1, -1)
    ]
    return np.concatenate([*np.tanh(unbounded), *np.clip(chances, 0.0, 1.0)], -1)
