"""Everything that one frame shows, in the world's coordinates."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from scenarios.recordings.takeovers import SHOWN_ID_DIGITS
from scenarios.scene import PHYSICS_DT, WARMUP_STEPS, Scene
from scenarios.state import LENGTH, POSITION, WIDTH, X, Y
from simenv.perception.observer import Perception
from simenv.risk.log import Boxes, Thresholds
from simenv.risk.proximity import time_to_collision
from simenv.sensors.sensor import Sensor
from simenv.spaces.observation import Arrays
from simenv.world.kernels import COLLIDED, OFF_ROAD

ENDINGS = {COLLIDED: "COLLISION", OFF_ROAD: "OFF THE ROAD"}
SHOWN_AHEAD = 4
SHOWN_BEHIND = 2
"""A frame shows the forecasts of this many of the nearest vehicles. All fifteen would hide the road."""
BEHIND_M = 3.0
"""A vehicle further back than this is behind the ego, and no longer beside it."""
OWN_PATH_M = 1.8
"""The forecast of a vehicle behind, this near to the ego's y, would run through the ego, and is left out."""


@dataclass(frozen=True)
class View:
    scene: Scene
    title: str
    time_s: float
    states: Float[np.ndarray, "vehicle 4"]
    sizes: Float[np.ndarray, "vehicle 2"]
    detections: Float[np.ndarray, "track history 2"]
    """NaN where there was none."""
    means: Float[np.ndarray, "track mode step 2"]
    covariances: Float[np.ndarray, "track mode step 3"]
    probabilities: Float[np.ndarray, "track mode"]
    true_future: Float[np.ndarray, "track step 2"]
    plan: Float[np.ndarray, "step 2"] | None
    ending: str
    sensors: tuple[Sensor, ...] = ()
    """Those whose coverage is drawn."""

    @property
    def ttc(self) -> float:
        """inf beyond the horizon of the measure."""
        scored = ~np.isnan(self.states[:, X]) & (np.arange(len(self.states)) > 0)
        least = time_to_collision(Boxes(self.states[None], self.sizes, scored[None]), Thresholds.max_ttc_s)[0]
        return float(least) if least < Thresholds.max_ttc_s else np.inf

    @property
    def gap_ahead(self) -> float:
        """From bumper to bumper, to the nearest vehicle in the ego's path. NaN if there is none."""
        apart, reach = self.states[:, POSITION] - self.states[0, POSITION], (self.sizes + self.sizes[0]) / 2
        ahead = (apart[:, X] > 0) & (np.abs(apart[:, Y]) < reach[:, WIDTH])
        return float((apart[:, X] - reach[:, LENGTH])[ahead].min()) if ahead.any() else np.nan

    @property
    def labels(self) -> list[str]:
        """Each vehicle's id in the recording, cut to its last digits, or else its number in the scene."""
        ids = self.scene.recorded_ids
        return [str(each)[-SHOWN_ID_DIGITS:] for each in (range(len(self.states)) if ids is None else ids)]


def view_of(
    perception: Perception, slot: int, scene: Scene, observation: Arrays, plans: np.ndarray | None
) -> View:
    world, histories = perception.world, perception.histories
    status, estimate = world.status[slot], observation["estimate"][slot]
    tracked, ahead = histories.valid[slot, 1:].any(-1), estimate[1:, X] > -BEHIND_M
    passing = ~ahead & (np.abs(estimate[1:, Y] - estimate[0, Y]) > OWN_PATH_M)
    shown = 1 + np.append(
        np.flatnonzero(tracked & ahead)[:SHOWN_AHEAD], np.flatnonzero(tracked & passing)[:SHOWN_BEHIND]
    )
    vehicles = histories.vehicles[slot, shown]
    states = world.trace[slot, status["row"], : status["vehicles"]].copy()
    origin = np.array([states[0, X], 0.0])
    noise = f" × {perception.noise_scale:g}" if perception.sensor.faults else ""
    return View(
        scene,
        f"{perception.forecaster.label}  ·  {perception.sensor.name} sensor{noise}",
        (status["row"] - WARMUP_STEPS) * PHYSICS_DT,
        states,
        world.sizes[slot, : status["vehicles"]].copy(),
        np.where(histories.valid[slot, 1:, :, None], histories.positions[slot, 1:], np.nan),
        observation["forecast_mean"][slot, shown] + origin,
        observation["forecast_covariance"][slot, shown],
        observation["forecast_probability"][slot, shown],
        perception.true_future(slot).transpose(1, 0, 2)[vehicles[vehicles > 0]],
        None if plans is None else plans[slot] + origin,
        ENDINGS.get(status["outcome"], ""),
        perception.sensor.parts,
    )
