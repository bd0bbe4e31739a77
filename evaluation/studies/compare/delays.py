"""How long each predictor takes, for `delay="measured"`."""

import statistics
import time
from contextlib import suppress

import numpy as np

from evaluation.studies.compare.description import Compare
from predictors.motions import example_observation
from simenv.loop.simulation import MOST_DELAY_S
from simenv.perception.forecasting import Forecaster, PredictorError

TIMED_FORECASTS, DIGITS = 7, 4
MANY_FORECASTS = 30
FEWEST_FORECASTS, ENOUGH_S = 3, 0.3
"""A slow predictor is timed less often. The first forecast loads its kernels, and does not count."""


def measure_delay(study: Compare, label: str) -> float:
    """The median time of one forecast for a full scene on this machine. The oracle is a bound, and free."""
    return round(min(statistics.median(_timed(study, label, TIMED_FORECASTS)), MOST_DELAY_S), DIGITS)


def least_time(study: Compare, label: str) -> float:
    """The least of many such times, which other work on the machine hardly changes."""
    return min(_timed(study, label, MANY_FORECASTS))


def _timed(study: Compare, label: str, count: int) -> list[float]:
    forecaster, seconds = Forecaster(study.predictor_called(label), study.device, label, 1), []
    if forecaster.privileged:
        return [0.0]
    observation = example_observation(1, study.loop.tracks)
    for _ in range(1 + count):
        start = time.perf_counter()
        with suppress(PredictorError):
            forecaster(observation, np.zeros(1, np.float32), looping=True)
        seconds.append(time.perf_counter() - start)
        if len(seconds) > FEWEST_FORECASTS and sum(seconds[1:]) > ENOUGH_S:
            break
    return seconds[1:]
