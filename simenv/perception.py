"""From a world's true states to the agent's observation: sensor, track histories and predictor."""

import numpy as np
from numba import njit

from scenarios.scene import WARMUP_STEPS
from simenv.collision_probability import warning
from simenv.forecasting import FLAWS, Forecaster, PredictorError, to_observation
from simenv.observation import Arrays, ego_and_lanes, relative_tracks
from simenv.risk.log import KEPT_STEPS, ForecastLog
from simenv.sensors.sensor import Sensor, Truth
from simenv.sensors.tracker import Histories, Tracker
from simenv.timing import DT, HORIZON, STRIDE
from simenv.world.fast import FastWorld, grown


class Perception:
    def __init__(
        self, world: FastWorld, sensor: Sensor, noise_scale: float, forecaster: Forecaster, slots: int
    ) -> None:
        self.world, self.sensor, self.noise_scale, self.forecaster = world, sensor, noise_scale, forecaster
        self.tracker = Tracker(len(world.status), slots)
        self.flaws = np.zeros(len(world.status), np.int64)
        self.histories: Histories
        self.futures: dict[int, np.ndarray] = {}
        """The true futures of this step, kept for whoever else needs them."""
        self._log: tuple[np.ndarray, ...] = ()

    def begin(self, scenes: np.ndarray) -> None:
        """Measure everything that these scenes have logged so far."""
        self.tracker.forget(scenes)
        self.forecaster.reset(np.isin(np.arange(len(self.flaws)), scenes))
        rows = np.arange(0, WARMUP_STEPS + 1, STRIDE)
        self._measure(scenes.repeat(len(rows)), np.tile(rows, len(scenes)))

    def sense(self, scenes: np.ndarray) -> None:
        self._measure(scenes, self.world.status["row"][scenes])

    def observe(self, wanted: np.ndarray | None = None) -> Arrays:
        """With a mask of the scenes that are `wanted`, the others may get no forecast."""
        self.histories = histories = self.tracker.histories()
        self.futures = {}
        truth = self._truth(histories, wanted) if self.forecaster.privileged else None
        origin_x = histories.positions[:, 0, -1, 0].copy()
        tracks, valid, sizes = (
            relative_tracks(*histories[:2]),
            histories.valid.astype(np.float32),
            histories.sizes.copy(),
        )
        measured = np.where(histories.valid[:, :, -1:], histories.positions[:, :, -1], np.float32("nan"))
        forecast = self.forecaster(to_observation(histories, self.world.roads, truth), origin_x, wanted)
        ego, lanes = ego_and_lanes(self.world.cars, self.world.roads)
        self.flaws = forecast.flaws
        self._make_room(forecast.probabilities.shape)
        _write(
            self.world.status, ego, sizes, origin_x, measured, histories.vehicles, *forecast[:4], self._log
        )
        return {
            "ego": ego,
            "estimate": forecast.estimate,
            "forecast_covariance": forecast.covariances,
            "forecast_mean": forecast.means,
            "forecast_probability": forecast.probabilities,
            "lanes": lanes,
            "sizes": sizes,
            "tracks": tracks,
            "tracks_valid": valid,
        }

    def require_sound(self) -> None:
        if self.flaws.any():
            raise PredictorError(f"The predictor failed: {FLAWS[self.flaws.max()]}.")

    def true_future(self, scene: int) -> np.ndarray:
        """[now and step, vehicle, 2]."""
        if scene not in self.futures:
            self.futures[scene] = self.world.future(scene, HORIZON * STRIDE, STRIDE)
        return self.futures[scene]

    def log(self, scene: int) -> ForecastLog:
        decisions = -(-(self.world.status["row"][scene] - WARMUP_STEPS) // STRIDE)
        return ForecastLog(*(part[scene, :decisions].copy() for part in self._log))

    def _measure(self, scenes: np.ndarray, rows: np.ndarray) -> None:
        world = self.world
        # Rounding up gives a crash between two decisions fresh noise.
        steps = -(-(rows - WARMUP_STEPS) // STRIDE)
        truth = Truth(
            world.trace[scenes, rows],
            world.sizes[scenes],
            world.cars["id"][scenes],
            world.status["key"][scenes],
            steps,
            DT,
        )
        self.tracker.add(scenes, self.sensor.measure(truth, self.noise_scale))

    def _truth(self, histories: Histories, wanted: np.ndarray | None) -> np.ndarray:
        futures = np.full((len(self.flaws), HORIZON + 1, self.world.cars.shape[1], 2), np.nan, np.float32)
        for scene in range(len(futures)) if wanted is None else np.flatnonzero(wanted).tolist():
            futures[scene] = self.true_future(scene)
        truth = futures[np.arange(len(futures))[:, None], :, histories.vehicles]
        truth[histories.vehicles < 0] = np.nan
        return truth

    def _make_room(self, shape: tuple[int, ...]) -> None:
        batch, slots, modes = shape
        if not self._log:
            tails = [
                (slots, modes, len(KEPT_STEPS), 2),
                (slots, modes, len(KEPT_STEPS), 3),
                (slots, modes),
                (slots, 2),
                (slots, 2),
                (slots,),
                (),
            ]
            kinds = [np.float32] * 5 + [np.int32, np.float32]
            self._log = tuple(
                np.zeros((batch, 0, *tail), kind) for tail, kind in zip(tails, kinds, strict=True)
            )
        if self._log[2].shape[-1] != modes:
            raise PredictorError(
                f"The predictor gave {self._log[2].shape[-1]} modes and then {modes}. Keep one number."
            )
        decisions = (self.world.trace.shape[1] - WARMUP_STEPS) // STRIDE + 2
        if self._log[0].shape[1] < decisions:
            self._log = tuple(grown(part, decisions) for part in self._log)


@njit(cache=True)
def _write(
    statuses: np.ndarray,
    egos: np.ndarray,
    sizes: np.ndarray,
    origin_x: np.ndarray,
    measured: np.ndarray,
    vehicles: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    probabilities: np.ndarray,
    estimate: np.ndarray,
    log: tuple,
) -> None:
    """Log the forecast of each running scene, in the world's coordinates and the order of `ForecastLog`."""
    log_means, log_covariances, log_probabilities, log_estimated, log_measured, log_vehicles, log_warnings = (
        log
    )
    for scene in range(len(statuses)):
        if statuses[scene].outcome:
            continue
        now = (statuses[scene].row - WARMUP_STEPS) // STRIDE
        log_warnings[scene, now] = warning(
            egos[scene], sizes[scene], estimate[scene], means[scene], covariances[scene], probabilities[scene]
        )
        for slot in range(sizes.shape[1]):
            log_vehicles[scene, now, slot] = vehicles[scene, slot]
            for axis, origin in enumerate((origin_x[scene], np.float32(0.0))):
                log_estimated[scene, now, slot, axis] = estimate[scene, slot, axis] + origin
                log_measured[scene, now, slot, axis] = measured[scene, slot, axis]
            for mode in range(probabilities.shape[2]):
                log_probabilities[scene, now, slot, mode] = probabilities[scene, slot, mode]
                for kept, step in enumerate(KEPT_STEPS):
                    log_means[scene, now, slot, mode, kept, 0] = (
                        means[scene, slot, mode, step, 0] + origin_x[scene]
                    )
                    log_means[scene, now, slot, mode, kept, 1] = means[scene, slot, mode, step, 1]
                    for entry in range(3):
                        log_covariances[scene, now, slot, mode, kept, entry] = covariances[
                            scene, slot, mode, step, entry
                        ]
