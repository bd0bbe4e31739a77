"""One environment: a batch of one."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from scenarios.checks import require_choice, require_count
from simenv.envs.core import RENDER_FPS, RENDER_MODES, Core, of_scene
from simenv.envs.time_limit import is_last_step
from simenv.rendering.output import Output
from simenv.risk import EpisodeLog, for_info
from simenv.spaces.observation import Arrays


class DrivingEnv(gymnasium.Env):
    """docs/environments.md gives the arguments, observation, actions, reward and termination."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        if render_mode is not None:
            require_choice("render_mode", render_mode, RENDER_MODES)
        self.core, self.render_mode, self._output = Core(1, **settings), render_mode, Output(render_mode)
        self.simulation, self.meta = self.core.simulation, self.core.meta
        self.observation_space, self.action_space = self.core.observation_space, self.core.action_space
        self._next: tuple[int, int] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """A seed starts at its episode 0, or at `options["episode"]`; without one the next episode
        follows.
        """
        super().reset(seed=seed)
        if seed is not None or self._next is None:
            self._next = (int(self.np_random.integers(2**31)) if seed is None else seed, 0)
        seed, episode = self._next[0], (options or {}).get("episode", self._next[1])
        require_count("episode", episode, 0)
        self.core.begin(np.zeros(1, np.int64), [(seed, episode)])
        self._next = (seed, episode + 1)
        return self._observe()

    def step(self, action: ArrayLike) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        reward, terminated, truncated = (each.item() for each in self.core.act(np.asarray(action)[None]))
        observation, info = self._observe()
        if terminated or truncated or is_last_step(self):
            info["risk"] = for_info(self.episode_log())
        return observation, reward, terminated, truncated, info

    def episode_log(self) -> EpisodeLog:
        """The episode so far."""
        return self.simulation.log(0)

    def render(self) -> Any:
        return self._output.render(self.core.view(0)) if self.render_mode else None

    def close(self) -> None:
        self._output.close()

    def _observe(self) -> tuple[Arrays, dict[str, Any]]:
        observation = of_scene(self.core.observe(), 0)
        info = {
            name: value[0] if value.ndim > 1 else value.item() for name, value in self.core.info().items()
        }
        if self.render_mode == "human":
            self.render()
        return observation, info
