"""What another predictor would have forecast in episodes that are over."""

import numpy as np
from jaxtyping import Int

from scenarios.scene import WARMUP_STEPS
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import Forecaster
from simenv.perception.observer import Perception
from simenv.risk.log import ForecastLog
from simenv.world.fast import FastWorld
from simenv.world.kernels import FINISHED, RUNNING
from simenv.world.timing import STRIDE


def forecast_again(
    simulation: Simulation, slots: Int[np.ndarray, " n"], forecaster: Forecaster
) -> list[ForecastLog | None]:
    """It gets the very same tracks, since a sensor's draws depend on the episode and the step alone."""
    driven, world, scenes = simulation.world, FastWorld(len(slots)), np.arange(len(slots))
    world.status, world.roads, world.cars = driven.status[slots], driven.roads[slots], driven.cars[slots]
    world.sizes, world.trace = driven.sizes[slots], driven.trace[slots]
    first, ends = simulation.perception, world.status["row"].copy()
    perception = Perception(world, first.sensor, first.noise_scale, forecaster, simulation.settings.tracks)
    perception.begin(scenes)
    for row in range(WARMUP_STEPS, ends.max(), STRIDE):
        running = ends > row
        world.status["row"], world.status["outcome"] = row, np.where(running, RUNNING, FINISHED)
        if row > WARMUP_STEPS:
            perception.sense(scenes[running])
        perception.observe(running)
    world.status["row"] = ends
    return [perception.recorder.log(scene) for scene in range(len(slots))]
