"""Drives a batch of episodes from start to end."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scenarios.scene import Scene, SceneSource
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import PredictorError
from simenv.perception.mixtures import FLAWS
from simenv.spaces.actions import to_controls
from simenv.spaces.observation import Arrays
from simenv.world.kernels import FINISHED, RUNNING


class Episode(NamedTuple):
    scenario: str
    source: SceneSource
    seed: int
    number: int
    scene: Scene


def attempt(simulation: Simulation, episodes: Sequence[Episode]) -> dict[int, str] | None:
    """None if a smaller batch should try. Want of memory is the machine's failure, and is never stored."""
    try:
        return play(simulation, episodes)
    except (PredictorError, MemoryError) as error:
        if len(episodes) > 1:
            return None
        if isinstance(error, MemoryError):
            raise
        return {0: str(error)}


def play(
    simulation: Simulation, episodes: Sequence[Episode], watch: Callable[[Arrays], None] | None = None
) -> dict[int, str]:
    """With the simulation's planner. Returns what was wrong in the slots whose forecast was unusable."""
    assert simulation.planner is not None
    keys = [(each.seed, each.number) for each in episodes]
    simulation.begin(np.arange(len(episodes)), keys, [each.scene for each in episodes])
    errors = {}
    while (running := simulation.outcomes == RUNNING).any():
        observation = simulation.observe(running)
        for slot in np.flatnonzero(running & (simulation.perception.flaws > 0)):
            errors[int(slot)] = f"The predictor failed: {FLAWS[simulation.perception.flaws[slot]]}."
            simulation.outcomes[slot] = FINISHED
        actions = np.asarray(simulation.planner(observation))
        if actions.shape != (len(episodes), 2) or not np.isfinite(actions[running]).all():
            raise ValueError(
                "A planner must return two finite numbers: acceleration and steering, from -1 to 1."
            )
        if watch:
            watch(observation)
        simulation.advance(to_controls(actions))
    return errors
