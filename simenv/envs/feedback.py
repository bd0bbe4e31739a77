"""What an environment tells its agent besides the observation: the reward, and the truth."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from predictors.kernels.compiling import kernel
from predictors.timing import DT
from scenarios.scene import PHYSICS_DT
from scenarios.state import X
from simenv.loop.simulation import Simulation
from simenv.risk.cost import cost_measures, scored_steps
from simenv.world.fast import FastWorld
from simenv.world.kernels import COLLIDED, FINISHED, OFF_ROAD

ACCELERATION_PENALTY = 0.01
"""For each (m/s²)², against a reward of 1 for a step at the speed limit."""
CRASH_PENALTY = 10.0


def reward_and_ends(world: FastWorld) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The reward, terminated and truncated of each scene of the `world`, after a step."""
    scenes = len(world.status)
    reward, terminated, truncated = np.empty(scenes), np.empty(scenes, bool), np.empty(scenes, bool)
    _judge(world.status, world.cars, world.roads, reward, terminated, truncated)
    return reward, terminated, truncated


class RunningCosts:
    """The driving cost of each step, per second. The score's own function gives it, so the two agree."""

    def __init__(self, batch: int) -> None:
        self.so_far = np.zeros(batch)
        """Of each scene's episode, in cost times seconds."""

    def added(self, simulation: Simulation, scenes: np.ndarray) -> Float[np.ndarray, " scene"]:
        """By the last step of these `scenes` of the `simulation`. It is 0 for the others."""
        before = self.so_far.copy()
        for scene in scenes.tolist():
            log = replace(simulation.log(scene, forecasts=False), settling_s=0.0)
            crashed = simulation.outcomes[scene] == COLLIDED
            self.so_far[scene] = (
                cost_measures(log, crashed)["driving_cost"] * scored_steps(log, crashed) * PHYSICS_DT
            )
        return (self.so_far - before) / DT


def true_states(
    world: FastWorld, vehicles: Int[np.ndarray, "scene slot"]
) -> tuple[Float[np.ndarray, "scene slot 4"], Bool[np.ndarray, "scene slot"]]:
    """The states of these `vehicles` of the `world`, with x counted from the ego, and whether each exists."""
    states, real = (
        np.zeros((*vehicles.shape, world.trace.shape[-1]), np.float32),
        np.zeros(vehicles.shape, bool),
    )
    _look_up(world.status, world.trace, vehicles, states, real)
    return states, real


@kernel()
def _judge(
    statuses: np.ndarray,
    cars: np.ndarray,
    roads: np.ndarray,
    reward: np.ndarray,
    terminated: np.ndarray,
    truncated: np.ndarray,
) -> None:
    for scene in range(len(statuses)):
        ego, outcome = cars[scene, 0], statuses[scene].outcome
        terminated[scene], truncated[scene] = outcome in (COLLIDED, OFF_ROAD), outcome == FINISHED
        pace = 1.0 - abs(1.0 - ego.speed * math.cos(ego.heading) / roads[scene].speed_limit)
        discomfort = ACCELERATION_PENALTY * (ego.acceleration * ego.acceleration)
        reward[scene] = pace - discomfort - CRASH_PENALTY * terminated[scene]


@kernel()
def _look_up(
    statuses: np.ndarray, trace: np.ndarray, vehicles: np.ndarray, states: np.ndarray, real: np.ndarray
) -> None:
    for scene in range(len(statuses)):
        now = trace[scene, statuses[scene].row]
        for slot in range(vehicles.shape[1]):
            vehicle = vehicles[scene, slot]
            if vehicle >= 0 and not math.isnan(now[vehicle, X]):
                real[scene, slot] = True
                for column in range(now.shape[1]):
                    states[scene, slot, column] = now[vehicle, column]
                states[scene, slot, X] -= now[0, X]
