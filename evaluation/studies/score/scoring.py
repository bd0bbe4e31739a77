"""Scores one predictor on a range of samples, and keeps sums per cluster."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
import scipy

from evaluation.data.windows import Windows
from evaluation.results.result import LANE_CHANGE_S
from evaluation.statistics.intervals import per_cluster
from evaluation.studies.score.lane_changes import AVERAGE_PRECISION, foresight
from evaluation.studies.score.metrics import Values, acceleration_snr, errors_at
from evaluation.studies.score.samples import SampleSet
from evaluation.studies.score.threats import Threats, has_room, threat_errors
from predictors.contract import Observation
from scenarios.state import POSITION, X, Y
from simenv.perception.forecasting import Forecaster, PredictorError
from simenv.perception.mixtures import FLAWS, Mixtures
from simenv.sensors.sensor import Sensor
from simenv.spaces.observation import VELOCITY
from simenv.world.randomness import episode_key

SUMS = {
    "metric": pl.String,
    "horizon_s": pl.Float64,
    "cluster": pl.Int64,
    "log_odds": pl.Float64,
    "sum": pl.Float64,
    "count": pl.Float64,
}
"""`log_odds` is null but for the lane changes, which are counted apart for each forecast probability."""
SMOOTHING_ORDER = 3
LAST, NOW, NEXT = range(3)
"""The true points around the present."""
ELLIPSE_99 = -2.0 * math.log(0.01)

Scored = tuple[float | None, np.ndarray, Values]
"""A horizon, the scenes that the values belong to, and the values."""


@dataclass
class Scorer:
    chosen: SampleSet
    forecaster: Forecaster
    sensor: Sensor
    noise_scale: float
    seed: int
    thorough: bool
    """Whether to score smoothness, whose filter takes a second to import, and the vehicles that matter."""
    error: str | None = None
    """The first failure of the predictor."""

    def sums(self, numbers: np.ndarray, batch: int) -> pl.DataFrame:
        parts = [
            part
            for start in range(0, len(numbers), batch)
            for part in self._batch(numbers[start : start + batch])
        ]
        table = pl.DataFrame(
            [np.concatenate(column) for column in zip(*parts, strict=True)], schema=SUMS
        ).fill_nan(None)
        return table.group_by("metric", "horizon_s", "cluster", "log_odds", maintain_order=True).sum()

    def _batch(self, numbers: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        tracks, frames = self.chosen.samples.locate(numbers)
        protocol = self.chosen.protocol
        whole = Windows.cut(self.chosen.corpus, protocol, tracks, frames, spare=protocol.vehicles)
        focus, key = None if protocol.score_scene else 1, episode_key(self.seed, 0) >> 1
        observation, windows = whole.observe(
            self.sensor, self.noise_scale, key, False, focus, 0, self.forecaster.privileged
        )
        try:
            self.forecaster.reset(np.ones(len(numbers), bool))
            forecast = self.forecaster(observation, np.zeros(len(numbers), np.float32))
            scored = list(self._score(windows, observation, forecast))
            foreseen: tuple | None = self._lane_changes(windows, forecast)
            scored += self._threats(whole, key) if self.thorough and has_room(windows) else []
            self.error = self.error or (
                f"The predictor failed: {FLAWS[forecast.flaws.max()]}." if forecast.flaws.any() else None
            )
        except (PredictorError, MemoryError) as error:
            if isinstance(error, PredictorError):
                self.error = self.error or str(error)
            elif len(numbers) == 1:
                raise
            if len(numbers) > 1:
                for half in np.array_split(numbers, 2):
                    yield from self._batch(half)
                return
            scored, foreseen = [(None, np.arange(1), {"failure_rate": np.ones(1)})], None
        if foreseen:
            yield foreseen
        for horizon, scenes, values in scored:
            for metric, value in values.items():
                known = ~np.isnan(value)
                clusters = self.chosen.corpus.tracks["cluster"][tracks[scenes[known]]]
                sums, counts = per_cluster(clusters, value[known].astype(float), np.ones(len(clusters)))
                yield (
                    np.full(len(sums), metric),
                    np.full(len(sums), horizon or np.nan),
                    np.unique(clusters),
                    np.full(len(sums), np.nan),
                    sums,
                    counts,
                )

    def _score(self, windows: Windows, observation: Observation, forecast: Mixtures) -> Iterator[Scored]:
        slots = forecast.probabilities.shape[1] if self.chosen.protocol.score_scene else 1
        own = self._is_scored(windows)[:, :slots]
        usable = own & forecast.probabilities[:, :slots].any(-1) & (forecast.flaws == 0)[:, None]
        yield (
            None,
            np.arange(len(own)),
            {"failure_rate": forecast.flaws > 0, "unforecast_rate": ~usable[:, 0]},
        )
        paths = self._truth(windows)
        for suffix, at in (("", np.nonzero(usable[:, :1])), ("_scene", np.nonzero(usable)))[
            : 1 + self.chosen.protocol.score_scene
        ]:
            scored = [
                self._present(windows, paths, observation, forecast, at),
                *self._future(windows, paths, forecast, at),
            ]
            for horizon, scenes, values in scored:
                yield horizon, scenes, {name + suffix: value for name, value in values.items()}

    def _is_scored(self, windows: Windows) -> np.ndarray:
        """Whether each slot holds a real vehicle of the split."""
        return (windows.tracks >= 0) & self.chosen.scored[windows.tracks]

    def _lane_changes(self, windows: Windows, forecast: Mixtures) -> tuple[np.ndarray, ...]:
        """The columns of `SUMS`, with a row for each vehicle in slot 0 that has not begun to drift."""
        tracks = windows.tracks[:, 0]
        usable = (tracks >= 0) & forecast.probabilities[:, 0].any(-1)
        scenes, log_odds, changed = foresight(windows, forecast, usable & (forecast.flaws == 0))
        labels = (np.full(len(scenes), each) for each in (AVERAGE_PRECISION, LANE_CHANGE_S))
        clusters = self.chosen.corpus.tracks["cluster"][tracks[scenes]]
        return *labels, clusters, log_odds, changed.astype(float), np.ones(len(scenes))

    def _threats(self, windows: Windows, key: int) -> Iterator[Scored]:
        """A second forecast, of the few scenes in which slot 0 has a vehicle to heed."""
        if not len(scenes := np.flatnonzero((Threats.of(windows).any & self._is_scored(windows)).any(1))):
            return
        # All slots are asked for, as a focus would tell which of them matters.
        seen, own = windows.only(scenes).observe(
            self.sensor, self.noise_scale, key, True, privileged=self.forecaster.privileged
        )
        self.forecaster.reset(np.ones(len(scenes), bool))
        forecast = self.forecaster(seen, np.zeros(len(scenes), np.float32))
        usable = self._is_scored(own) & forecast.probabilities.any(-1)
        for horizon, at, values in threat_errors(own, Threats.of(own), forecast, usable):
            yield horizon, scenes[at], values

    def _truth(self, windows: Windows) -> np.ndarray:
        if not self.chosen.protocol.smoothing_s:
            return windows.paths
        whole = ~np.isnan(windows.paths).any((2, 3), keepdims=True)
        smooth = scipy.signal.savgol_filter(
            np.nan_to_num(windows.paths),
            round(self.chosen.protocol.smoothing_s / windows.dt) | 1,
            SMOOTHING_ORDER,
            axis=2,
        )
        return np.where(whole, smooth, windows.paths).astype(np.float32)

    def _present(
        self, windows: Windows, paths: np.ndarray, observation: Observation, forecast: Mixtures, at: tuple
    ) -> Scored:
        """On the samples with a detection now, so that estimate and measurement compare."""
        now, dt = windows.history - 1, windows.dt
        at = tuple(index[observation.valid.numpy()[:, :, -1][at]] for index in at)
        truth, estimate = paths[at][:, now - 1 : now + 2], forecast.estimate[at]
        likeliest = forecast.means[at][np.arange(len(truth)), forecast.probabilities[at].argmax(1)]
        values = {
            "measurement_rmse": np.square(observation.positions.numpy()[:, :, -1][at] - truth[:, NOW]).sum(1),
            "estimate_rmse": np.square(estimate[:, POSITION] - truth[:, NOW]).sum(1),
            "velocity_rmse": np.square(
                estimate[:, VELOCITY] - (truth[:, NEXT] - truth[:, LAST]) / (2 * dt)
            ).sum(1),
        }
        if self.thorough:
            values["acceleration_snr"] = acceleration_snr(likeliest, dt)
        if forecast.position_variance is not None:
            distance = (
                np.square(estimate[:, POSITION] - truth[:, NOW]) / forecast.position_variance[at]
            ).sum(1)
            values["estimate_coverage_99"] = distance <= ELLIPSE_99
        return None, at[0], values

    def _future(self, windows: Windows, paths: np.ndarray, forecast: Mixtures, at: tuple) -> Iterator[Scored]:
        future, dt = paths[at][:, windows.history :], windows.dt
        mixture = (forecast.means[at], forecast.covariances[at], forecast.probabilities[at])
        centres = np.where(windows.roads["width"] > 0, windows.roads["centre"], np.inf)[at[0]]
        lanes = np.abs(paths[at][:, windows.history - 1 :, Y, None] - centres[:, None]).argmin(-1)
        changes = ((lanes[:, 1:] != lanes[:, :1]) & ~np.isnan(future[..., X])).any(1)
        for seconds in range(1, round(future.shape[1] * dt) + 1):
            step = min(round(seconds / dt), future.shape[1]) - 1
            known = ~np.isnan(future[:, step, X])
            values = errors_at(step, future[known], *(part[known] for part in mixture))
            for suffix, wanted in (("lane_change", changes[known]), ("lane_keep", ~changes[known])):
                values |= {
                    f"{name}_{suffix}": np.where(wanted, values[name], np.nan)
                    for name in ("rmse", "ade", "fde")
                }
            yield round((step + 1) * dt, 6), at[0][known], values
