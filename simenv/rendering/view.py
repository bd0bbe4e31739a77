"""Everything that one frame shows, in the world's coordinates."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from scenarios.scene import PHYSICS_DT, WARMUP_STEPS, Scene
from scenarios.state import X
from simenv.perception.observer import Perception
from simenv.risk.log import Boxes, Thresholds
from simenv.risk.proximity import time_to_collision
from simenv.spaces.observation import Arrays
from simenv.world.kernels import COLLIDED, OFF_ROAD

ENDINGS = {COLLIDED: "COLLISION", OFF_ROAD: "OFF THE ROAD"}
SHOWN_FORECASTS, BEHIND_M = 4, 3.0
"""A frame shows the forecasts of the nearest vehicles beside and ahead. All fifteen would hide the road."""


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

    @property
    def ttc(self) -> float:
        """inf beyond the horizon of the measure."""
        scored = ~np.isnan(self.states[:, X]) & (np.arange(len(self.states)) > 0)
        least = time_to_collision(Boxes(self.states[None], self.sizes, scored[None]), Thresholds.max_ttc_s)[0]
        return float(least) if least < Thresholds.max_ttc_s else np.inf


def view_of(
    perception: Perception, slot: int, scene: Scene, observation: Arrays, plans: np.ndarray | None
) -> View:
    world, histories = perception.world, perception.histories
    status, ahead = world.status[slot], observation["estimate"][slot, 1:, X] > -BEHIND_M
    shown = 1 + np.flatnonzero(ahead & histories.valid[slot, 1:].any(-1))[:SHOWN_FORECASTS]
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
    )
