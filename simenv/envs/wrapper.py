"""Adds a sensor, a predictor, the overlay and the risk measures to a user's own highway-env environment."""

from typing import Any

import gymnasium
import numpy as np
from highway_env.envs.common.abstract import AbstractEnv

from predictors.contract import PredictorSpec
from predictors.timing import DT
from scenarios.scene import PHYSICS_DT, WARMUP_STEPS
from scenarios.state import POSITION
from simenv.envs.time_limit import is_last_step
from simenv.loop.simulation import LoopSettings, episode_log
from simenv.perception.forecasting import Forecaster
from simenv.perception.observer import Perception
from simenv.planners import PlannerKind, make_planner, minimises_the_cost, sees_the_truth
from simenv.planners.wrapped import WrappedPlanner
from simenv.rendering.output import Output
from simenv.rendering.view import view_of
from simenv.risk import for_info
from simenv.sensors.presets import SensorSpec, make_sensor
from simenv.spaces.observation import Arrays, observation_space
from simenv.world.geometry import off_road
from simenv.world.kernels import OFF_ROAD, RUNNING
from simenv.world.mirror import MirrorWorld, read_road
from simenv.world.randomness import episode_key
from simenv.world.timing import STRIDE

_SCENE = np.zeros(1, np.int64)


class ForecastWrapper(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Actions, reward and termination stay the user's. `info["forecast"]` holds simenv's observation.

    With `replace_observation`, that is the observation too. `info["risk"]` comes at an episode's end.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        predictor: PredictorSpec = "kalman-cv",
        sensor: SensorSpec = "clean",
        noise_scale: float = 1.0,
        *,
        replace_observation: bool = False,
        device: str = "auto",
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self,
            predictor=predictor,
            sensor=sensor,
            noise_scale=noise_scale,
            replace_observation=replace_observation,
            device=device,
        )
        super().__init__(env)
        self._source: Any = env.unwrapped
        _require_servable(self._source)
        settings, forecaster = LoopSettings(sensor, noise_scale), Forecaster(predictor, device, scenes=1)
        forecaster.require_loop_timing()
        self._world, self._replaces = MirrorWorld(), replace_observation
        self._perception = Perception(
            self._world, make_sensor(sensor), noise_scale, forecaster, settings.tracks
        )
        self._output, self._episode = Output(env.render_mode), (0, -1)
        self._planner: WrappedPlanner | None = None
        if replace_observation:
            self.observation_space = observation_space(
                settings.tracks, forecaster.count_modes(settings.tracks)
            )
        if env.render_mode == "human":
            # One window is enough: ours takes the place of the library's.
            self._mode, self._source.render_mode = "human", None
        else:
            self._mode = str(env.render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        _require_servable(self._source)
        self._episode = (self._episode[0], self._episode[1] + 1) if seed is None else (seed, 0)
        self._scene = self._world.attach(self._source, episode_key(*self._episode))
        self._perception.begin(_SCENE)
        self._seen = self._observe()
        if self._planner:
            self._planner.reset(_SCENE)
        return self._joined(observation, info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        road = self._source.road
        own_step = road.step

        def step_and_follow(dt: float) -> None:
            own_step(dt)
            self._after_physics(dt)

        road.step = step_and_follow
        try:
            observation, reward, terminated, truncated, info = self.env.step(action)
        finally:
            del road.step
        if len(road.vehicles) + len(road.objects) != len(self._world.objects):
            raise ValueError(
                "simenv cannot follow an environment that adds or removes vehicles in an episode."
            )
        observation, info = self._joined(observation, info)
        if terminated or truncated or is_last_step(self):
            seconds = (self._world.status["row"][0] - WARMUP_STEPS) * PHYSICS_DT
            reference = self._scene.road.speed_limit * seconds
            info["risk"] = for_info(episode_log(self._perception, 0, self._scene.road, reference))
        return observation, reward, terminated, truncated, info

    def render(self) -> Any:
        plan = self._planner.plan if self._planner else None
        return self._output.render(view_of(self._perception, 0, self._scene, self._seen, plan))

    def driven_by(self, kind: PlannerKind, settings: dict[str, object]) -> WrappedPlanner:
        """What `make_planner` gives here, for a planner of this `kind` with these `settings`."""
        if sees_the_truth(kind) or getattr(kind, "action", None) == "meta":
            raise ValueError("That planner reads simenv's own world, so it cannot drive one of highway-env.")
        # The library's cars answer at once.
        planner = make_planner(
            kind, None, **({"actuator_lag_s": 0.0} if minimises_the_cost(kind) else {}) | settings
        )
        self._planner = WrappedPlanner(planner, self._source, self._latest)
        return self._planner

    def close(self) -> None:
        self._output.close()
        super().close()

    def _after_physics(self, dt: float) -> None:
        world, ego = self._world, self._source.vehicle
        if world.status["outcome"][0] != RUNNING:
            return
        for states in world.follow(dt):
            world.append(states)
            if (world.status["row"][0] - WARMUP_STEPS) % STRIDE == 0:
                self._perception.sense(_SCENE)
                self._seen = self._observe()
        if ego.crashed or ego.impact is not None:
            world.crash()
        elif off_road(world.roads[0], *world.latest[0, POSITION]) and not ego.on_road:
            world.status["outcome"] = OFF_ROAD

    def _observe(self) -> Arrays:
        seen = self._perception.observe()
        self._perception.require_sound()
        return seen

    def _latest(self) -> Arrays:
        return {name: value[0].copy() for name, value in self._seen.items()}

    def _joined(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        ours = self._latest()
        if self._mode == "human":
            self.render()
        return ours if self._replaces else observation, info | {"forecast": ours}


def _require_servable(source: object) -> None:
    if not isinstance(source, AbstractEnv):
        raise ValueError(f"ForecastWrapper wraps highway-env environments, not {type(source).__name__}.")
    read_road(source.road.network)
    physics, policy = source.config["simulation_frequency"], source.config["policy_frequency"]
    if physics % policy:
        raise ValueError(
            f"simulation_frequency {physics} is no multiple of policy_frequency {policy}, "
            "so time would drift."
        )
    if abs(1 / policy / DT - round(1 / policy / DT)) > 1e-6:
        raise ValueError(
            f"Forecasts come every {DT} s, so policy_frequency must be 5, 2.5 or 1, not {policy}."
        )
    if len(source.controlled_vehicles) != 1:
        raise ValueError("ForecastWrapper serves one controlled vehicle.")
