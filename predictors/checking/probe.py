"""Knows a user's predictor again by its forecasts, whatever file its weights or helpers came from."""

import math
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from predictors.adapters.points import UserPoints
from predictors.adapters.wrapper import unwrapped
from predictors.checking.running import expected_path, forecast_of, mixture_std
from predictors.contract import Observation, Predictor
from predictors.loading.checkpoints import checksum
from predictors.loading.weights import module_of
from predictors.motions import LANE_M, TIMES, observed
from predictors.timing import HISTORY

SCENES = 8
VEHICLES = 6
KEPT_STEPS = [2, 12, 24]
DIGITS = 5
ROUNDING_M = 1e-3
"""Another processor may move a forecast by this much."""
DRAWS = 16
"""Of a predictor whose random draws cannot be seeded from outside."""
MOST_SURPRISE = 25.0
"""Two such are the same while their means' squared distance is under this many times what chance gives.

If a single draw moves the whole forecast, that ratio has F(1, 30), and passes this once in 40,000 times.
"""

Probe = dict[str, Any]


def probe(predictor: Predictor) -> Probe:
    """Its forecasts of fixed scenes, their variance if it draws at random, and a checksum of its modules."""
    weights = checksum(dict(module_of(unwrapped(predictor)).named_parameters()))
    scenes = _scenes()
    draws = [_values(predictor, scenes) for _ in range(2)]
    if np.abs(draws[0] - draws[1]).max() > 0.0:
        draws += [_values(predictor, scenes) for _ in range(DRAWS - len(draws))]
    variance = float(np.var(draws, 0, ddof=1).mean() / len(draws))
    return {"weights": weights, "variance": variance, "values": np.mean(draws, 0).round(DIGITS).tolist()}


def same_behaviour(first: Probe, second: Probe) -> bool:
    """Whether two probes are of one predictor."""
    if first["weights"] != second["weights"] or len(first["values"]) != len(second["values"]):
        return False
    apart, chance = np.subtract(first["values"], second["values"]), first["variance"] + second["variance"]
    return bool(np.abs(apart).max() <= ROUNDING_M or np.square(apart).mean() <= MOST_SURPRISE * chance)


def keeps_no_state(predictor: Predictor) -> bool:
    """Whether the forecast of `predictor` is the same whatever it saw before, and with any padding."""
    if hasattr(predictor.inner if isinstance(predictor, UserPoints) else predictor, "reset"):
        return False
    scenes, kept = _scenes(), VEHICLES - 2
    valid = scenes.valid & (torch.arange(VEHICLES) < kept)[:, None]
    padded = replace(scenes, valid=valid, positions=scenes.positions * valid[..., None])
    others = scenes.map(lambda each: each.flip(0))
    calls = (padded, others, padded, padded.with_slots(slice(kept)).map(lambda each: each[1::2]))
    first, _, again, fewer = (expected_path(forecast_of(predictor, each))[:, :kept] for each in calls)
    return all(
        torch.allclose(*pair, rtol=0.0, atol=ROUNDING_M) for pair in ((first, again), (first[1::2], fewer))
    )


def _scenes() -> Observation:
    """From a standstill to 35 m/s, with braking, lane changes, noise, gaps and young tracks.

    Sines stand in for random numbers, whose streams may change with a library's version.
    """

    def scattered(*shape: int) -> torch.Tensor:
        return (torch.arange(1.0, math.prod(shape) + 1, dtype=torch.float64) ** 2).sin().view(shape).float()

    slots, (spacing, pace, braking, drift) = (
        torch.arange(VEHICLES)[:, None],
        scattered(4, SCENES, VEHICLES, 1),
    )
    speed, since = (
        torch.linspace(0.0, 35.0, SCENES)[:, None, None] * (1 + 0.1 * pace),
        (TIMES + 1.5).clamp(min=0),
    )
    x = slots * (10.0 + 0.3 * speed + 3.0 * spacing) + speed * (
        TIMES - 0.06 * braking.clamp(min=-0.3) * since**2
    )
    y = -LANE_M * (slots % 3) + drift**5 * since
    exact = observed(torch.stack([x, y], -1))
    noise = (0.3 * (slots > 0) * (torch.arange(SCENES) % 2)[:, None, None])[..., None].expand_as(
        exact.positions
    )
    seen = (scattered(SCENES, VEHICLES, HISTORY) > -0.95) & (
        torch.arange(HISTORY) >= 3 * slots * (slots > 3) - 1
    )
    valid = seen | (noise[..., 0] == 0) | (torch.arange(HISTORY) == HISTORY - 1)
    positions = exact.positions + noise * scattered(*noise.shape)
    return replace(exact, positions=positions * valid[..., None], valid=valid, noise_std=noise.clone())


def _values(predictor: Predictor, scenes: Observation) -> np.ndarray:
    with seeded():
        forecast = forecast_of(predictor, scenes)
    paths = [each[:, :, KEPT_STEPS].flatten() for each in (expected_path(forecast), mixture_std(forecast))]
    return (
        torch.cat([*paths, forecast.probabilities.amax(-1).flatten()])
        .nan_to_num(0.0, 0.0, 0.0)
        .double()
        .numpy()
    )


@contextmanager
def seeded(seed: int = 0) -> Iterator[None]:
    """Seeds the global generators of Python, NumPy and torch's CPU, and puts them back afterwards."""
    python, numpy = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]):
        random.seed(seed)
        np.random.seed(seed % 2**32)
        torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)
