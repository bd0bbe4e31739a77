"""What the single and the vector environment share: settings, actions, reward and info."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from predictors.contract import PredictorSpec
from predictors.timing import DT
from scenarios.checks import require_choice
from scenarios.families.family import Family
from scenarios.recordings.reading import Columns, Reading
from simenv.envs.feedback import RunningCosts, reward_and_ends, true_states
from simenv.loop.memory import require_room
from simenv.loop.simulation import LoopSettings, Simulation
from simenv.loop.sources import DataSpec, load_data, make_source
from simenv.perception.forecasting import Forecaster
from simenv.rendering.view import View, view_of
from simenv.spaces.actions import ACTIONS, META_ACTIONS, MetaActions, to_controls
from simenv.spaces.compact import FULL, OBSERVATIONS, compact, compact_space
from simenv.spaces.observation import Arrays, observation_space
from simenv.world.kernels import COLLIDED, RUNNING

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = round(1 / DT)


class Core:
    def __init__(
        self,
        batch: int,
        scenario: str | Family = "highway",
        *,
        data: DataSpec | None = None,
        recordings: Sequence[str] = (),
        units: str | None = None,
        columns: Columns | None = None,
        rate: float | None = None,
        predictor: PredictorSpec = "kalman-cv",
        device: str = "auto",
        action: str = "continuous",
        observation: str = FULL,
        reward: str = "pace",
        **options: Any,
    ) -> None:
        """`options` are fields of `LoopSettings` and parameters of the scenario."""
        require_choice("action", action, ACTIONS)
        require_choice("observation", observation, OBSERVATIONS)
        require_choice("reward", reward, ("pace", "cost"))
        settings = LoopSettings(
            **{spec.name: options.pop(spec.name) for spec in fields(LoopSettings) if spec.name in options}
        )
        reading = Reading.of(recordings, units, columns, rate)
        source = make_source(scenario, None if data is None else load_data(data, reading), options)
        if batch > 1:
            require_room(batch, source.scene(0, 0), settings.tracks)
        forecaster = Forecaster(predictor, device, scenes=batch)
        self.simulation = Simulation(source, forecaster, settings, batch)
        self.meta = MetaActions(batch) if action == "meta" else None
        self.kind, self.costs = observation, RunningCosts(batch) if reward == "cost" else None
        modes = forecaster.count_modes(settings.tracks)
        self.observation_space: spaces.Space = (
            observation_space(settings.tracks, modes) if observation == FULL else compact_space(observation)
        )
        self.action_space: spaces.Space = (
            spaces.Discrete(META_ACTIONS) if self.meta else spaces.Box(-1.0, 1.0, (2,), np.float32)
        )
        self.observation: Arrays = {}
        """The latest in full, whatever kind the agent gets."""

    def begin(self, slots: np.ndarray, episodes: Sequence[tuple[int, int]]) -> None:
        self.simulation.begin(slots, episodes)
        if self.costs:
            self.costs.so_far[slots] = 0.0
        if self.meta:
            self.meta.reset(slots, self.simulation.world.cars[slots, 0])

    def act(self, actions: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Step the running scenes. Returns the reward, terminated and truncated of all."""
        if not self.observation:
            raise RuntimeError("Call reset before step.")
        running = np.flatnonzero(self.simulation.outcomes == RUNNING)
        self.simulation.advance(self._controls(np.asarray(actions)))
        reward, terminated, truncated = reward_and_ends(self.simulation.world)
        return -self.costs.added(self.simulation, running) if self.costs else reward, terminated, truncated

    def observe(self) -> Any:
        """What the agent gets, for the whole batch."""
        self.observation = self.simulation.observe()
        self.simulation.perception.require_sound()
        return self.observation if self.kind == FULL else compact(self.observation, self.kind)

    def info(self) -> Arrays:
        """The truth behind each slot of the observation, with x counted from the ego."""
        states, real = true_states(self.simulation.world, self.simulation.perception.histories.vehicles)
        return {"true_state": states, "true_valid": real, "crashed": self.simulation.outcomes == COLLIDED}

    def view(self, slot: int) -> View:
        if not self.observation:
            raise RuntimeError("Call reset before render.")
        plan = getattr(self.simulation.planner, "plan", None)
        return view_of(self.simulation.perception, slot, self.simulation.scenes[slot], self.observation, plan)

    def _controls(self, actions: np.ndarray) -> np.ndarray:
        world = self.simulation.world
        if self.meta:
            return self.meta.controls(actions, world.cars[:, 0], world.roads)
        if actions.shape != (len(world.cars), 2) or np.count_nonzero(np.isfinite(actions)) < actions.size:
            raise ValueError(
                f"An action is two finite numbers, acceleration and steering, not {actions.squeeze()}."
            )
        return to_controls(actions)


def of_scene(observation: Any, slot: int) -> Any:
    """One scene's part of a batch's `observation`, of either kind."""
    if isinstance(observation, dict):
        return {name: value[slot] for name, value in observation.items()}
    return observation[slot]
