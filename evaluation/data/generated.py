"""Generated traffic as recordings."""

import numpy as np

from predictors.contract import PredictorSpec
from scenarios.families.family import Family
from scenarios.recordings.recording import Recording
from scenarios.scene import HUMAN, LOOKAHEAD_STEPS, PHYSICS_DT, Scene
from scenarios.state import POSITION
from simenv.loop.memory import fitting_batch
from simenv.loop.simulation import LoopSettings, Simulation
from simenv.perception.forecasting import Forecaster
from simenv.planners import make_planner
from simenv.spaces.actions import to_controls
from simenv.world.fast import FastWorld
from simenv.world.kernels import RUNNING
from simenv.world.randomness import episode_key

SPLIT_SEEDS = {"train": 2**40, "val": 2**41, "test": 2**42, "all": 2**42}
"""Added to the seed, so that no model has trained on a seed that a user is likely to evaluate on."""
BATCH, MOST_GENERATED = 64, 100_000


def generate(
    family: Family, episodes: int, split: str, seed: int = 0, driver: PredictorSpec | None = None
) -> list[Recording]:
    """The ego is track 0. It follows traffic, or with a `driver` plans on that predictor's camera
    forecasts.
    """
    recordings, batch = [], min(BATCH, fitting_batch(family.scene(seed, 0), LoopSettings.tracks))
    for start in range(0, episodes, batch):
        numbers = [(seed + SPLIT_SEEDS[split], each) for each in range(start, min(start + batch, episodes))]
        world, scenes = _following(family, numbers) if driver is None else _planning(family, numbers, driver)
        recordings += [recording_of(world, slot, scene) for slot, scene in enumerate(scenes)]
    return recordings


def _following(family: Family, episodes: list[tuple[int, int]]) -> tuple[FastWorld, list[Scene]]:
    world, slots = FastWorld(len(episodes)), np.arange(len(episodes))
    scenes = [family.scene(*each) for each in episodes]
    world.load(slots, scenes, [episode_key(*each) for each in episodes])
    world.cars["model"][:, 0] = HUMAN
    world.advance(slots, world.trace.shape[1])
    return world, scenes


def _planning(
    family: Family, episodes: list[tuple[int, int]], driver: PredictorSpec
) -> tuple[FastWorld, list[Scene]]:
    simulation = Simulation(family, Forecaster(driver), LoopSettings("camera"), len(episodes))
    planner = make_planner("sampling", simulation)
    simulation.begin(np.arange(len(episodes)), episodes)
    while (simulation.outcomes == RUNNING).any():
        simulation.advance(to_controls(planner(simulation.observe())))
    return simulation.world, list(simulation.scenes.values())


def recording_of(world: FastWorld, slot: int, scene: Scene, roll_on: int = LOOKAHEAD_STEPS) -> Recording:
    """Traffic rolls on for some steps past the episode's end, so that its last moments have a future too."""
    count, rows = len(scene.vehicles), world.status["row"][slot]
    future = world.future(slot, roll_on, 1)[:, :count]
    paths = np.concatenate([world.trace[slot, :rows, :count, POSITION], future]).transpose(1, 0, 2)
    first, counts = np.zeros(count, np.int64), np.full(count, paths.shape[1])
    sizes = world.sizes[slot, :count].astype(float)
    return Recording(
        "generated", PHYSICS_DT, scene.road, np.arange(count), first, counts, sizes, paths.reshape(-1, 2)
    )
