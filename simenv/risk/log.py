"""What an episode leaves behind. Every risk measure is a pure function of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from predictors.timing import DT, HORIZON, steps_in
from scenarios.road import Road
from scenarios.state import X, Y
from simenv.risk.weights import CostWeights

HORIZONS_S = tuple(range(1, round(HORIZON * DT) + 1))
CONSISTENCY_S = 3
KEPT_STEPS = (*(steps_in(each) - 1 for each in HORIZONS_S), steps_in(CONSISTENCY_S) - 2)
"""The forecast steps that are logged: the horizons, then where the next forecast meets this one's 3 s."""


@dataclass(frozen=True)
class Thresholds:
    """The limits that the risk measures use, in SI units."""

    critical_ttc_s: float = 1.5
    exposure_ttc_s: float = 2.0
    score_ttc_s: float = 0.95
    max_ttc_s: float = 10.0
    critical_drac: float = 3.4
    cut_in_blame_s: float = 3.0
    standstill_mps: float = 0.05
    phantom_braking: float = 3.0
    rss_response_s: float = 1.0
    rss_acceleration: float = 3.5
    rss_min_braking: float = 4.0
    rss_max_braking: float = 8.0
    comfort_acceleration: tuple[float, float] = (-4.05, 2.40)
    comfort_lateral: float = 4.89
    comfort_jerk: float = 4.13
    min_progress: float = 0.2
    speeding_mps: float = 0.5
    warning_probability: float = 0.5
    miss_m: float = 2.0


class ForecastLog(NamedTuple):
    """One entry per decision; decision k is made at step 2k of the episode."""

    means: Float[np.ndarray, "decision slot mode kept 2"]
    covariances: Float[np.ndarray, "decision slot mode kept 3"]
    probabilities: Float[np.ndarray, "decision slot mode"]
    estimated: Float[np.ndarray, "decision slot 2"]
    measured: Float[np.ndarray, "decision slot 2"]
    """NaN where the track had no detection."""
    vehicles: Int[np.ndarray, "decision slot"]
    warnings: Float[np.ndarray, " decision"]


class Boxes(NamedTuple):
    """The true traffic of an episode, as the kernels read it."""

    states: Float[np.ndarray, "step vehicle 4"]
    sizes: Float[np.ndarray, "vehicle 2"]
    scored: Bool[np.ndarray, "step vehicle"]


@dataclass(frozen=True)
class EpisodeLog:
    """All that happened in one episode. Every measure is a function of it."""

    states: Float[np.ndarray, "step vehicle 4"]
    """x, y, heading and speed at 10 Hz from time 0. Vehicle 0 is the ego; x is NaN while absent."""
    sizes: Float[np.ndarray, "vehicle 2"]
    road: Road
    reference_m: float
    excused: Bool[np.ndarray, "step vehicle"] | None = None
    """Overlaps that the recording itself has."""
    left_road: bool = False
    forecasts: ForecastLog | None = None
    duration_s: float | None = None
    """How long the episode would have lasted without a crash. None: as long as the log."""
    settling_s: float = 0.0
    """Comfort and margin are scored from this time on."""
    cost_weights: CostWeights = CostWeights()
    recorded_ego: Float[np.ndarray, "step 4"] | None = None
    """In a replay, the states of the driver whom the ego replaced."""
    origin_x: float = 0.0
    """Where x = 0 of the states lies on the `road`."""

    @property
    def ego(self) -> Float[np.ndarray, "step 4"]:
        return self.states[:, 0]

    @cached_property
    def scored(self) -> Bool[np.ndarray, "step vehicle"]:
        """The other vehicles that count at each step."""
        present = ~np.isnan(self.states[..., X])
        present[:, 0] = False
        return present if self.excused is None else present & ~self.excused

    @property
    def boxes(self) -> Boxes:
        return Boxes(self.states, self.sizes, self.scored)

    @cached_property
    def lanes(self) -> Int[np.ndarray, "step vehicle"]:
        return self.road.lane_of(self.states[..., Y])
