"""Drives as the recorded driver did. It reads the log and ignores the forecast."""

import numpy as np

from simenv.actions import to_actions
from simenv.observation import Arrays
from simenv.timing import DT, STRIDE
from simenv.world.bicycle import steering_for
from simenv.world.fast import FastWorld

POSITION_GAIN = 3.0


class HumanPlanner:
    def __init__(self, world: FastWorld) -> None:
        self.world = world

    def __call__(self, observation: Arrays) -> np.ndarray:
        controls = np.array([self._track(scene) for scene in range(len(self.world.cars))])
        return to_actions(controls if observation["ego"].ndim == 2 else controls[0])

    def _track(self, scene: int) -> tuple[float, float]:
        ego, row = self.world.cars[scene, 0], self.world.status["row"][scene]
        now, soon = self.world.logs[scene, [row, row + STRIDE], 0]
        if np.isnan(soon[0]):
            return 0.0, 0.0
        speed = soon[3] + POSITION_GAIN * (now[0] - ego["x"])
        lateral = (soon[1] - now[1]) / DT + POSITION_GAIN * (now[1] - ego["y"]) * min(ego["speed"] / 4.0, 1.0)
        lateral = np.clip(lateral, -0.3 * ego["speed"], 0.3 * ego["speed"])
        return (speed - ego["speed"]) / DT, steering_for(
            lateral, ego["speed"], ego["heading"], ego["length"], DT
        )
