"""Many environments in one batch, behind `gymnasium.make_vec`."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from scenarios.checks import require_choice, require_count
from scenarios.scene import WARMUP_STEPS
from simenv.envs.cohorts import Cohorts
from simenv.envs.core import RENDER_FPS, Core, of_scene
from simenv.rendering.output import Output
from simenv.risk import measure
from simenv.spaces.observation import Arrays
from simenv.world.kernels import FINISHED, RUNNING
from simenv.world.timing import STRIDE


class DrivingVectorEnv(VectorEnv):
    """It gives what a `SyncVectorEnv` of single environments would, in any `autoreset_mode`."""

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        named = getattr(autoreset_mode, "value", autoreset_mode)
        require_choice("autoreset_mode", named, [each.value for each in AutoresetMode])
        self.autoreset_mode = AutoresetMode(named)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        require_count("num_envs", num_envs)
        # As in `gymnasium.make`, -1 is no limit.
        self._step_limit = None if max_episode_steps == -1 else max_episode_steps
        require_count("max_episode_steps", 1 if self._step_limit is None else self._step_limit)
        if render_mode is not None:
            require_choice("render_mode of a vector environment", render_mode, ["rgb_array"])
        self.core, self.num_envs, self.render_mode = Core(num_envs, **settings), num_envs, render_mode
        self.simulation, self.meta, self._output = self.core.simulation, self.core.meta, Output(render_mode)
        self.single_observation_space, self.single_action_space = (
            self.core.observation_space,
            self.core.action_space,
        )
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        perception = self.simulation.perception
        self._cohorts = perception.forecaster = Cohorts(perception.forecaster, num_envs)  # type: ignore[assignment]
        self._next = [(int(seed), 0) for seed in np.random.default_rng().integers(2**31, size=num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Environment i gets `seed + i`, or its entry of a list. `options` may have a `reset_mask`, and
        an `episode` for all or for each.
        """
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        seeds: Sequence[int | None] = [None] * self.num_envs if seed is None else list(seed)
        mask = np.asarray((options or {}).get("reset_mask", [True] * self.num_envs), bool)
        episode = (options or {}).get("episode")
        episodes: list[int | None] = list(episode) if np.ndim(episode) else [episode] * self.num_envs  # type: ignore[arg-type]
        for each in episodes:
            require_count("episode", 0 if each is None else each, 0)
        if {len(seeds), len(episodes)} != {self.num_envs} or mask.shape != (self.num_envs,):
            raise ValueError(
                f"Seeds, episodes and reset_mask need one entry for each of the {self.num_envs} environments."
            )
        mask = mask | (not self.core.observation)
        for slot in np.flatnonzero(mask).tolist():
            given, wanted = seeds[slot], episodes[slot]
            own_seed, number = self._next[slot] if given is None else (given, 0)
            self._next[slot] = (own_seed, number if wanted is None else int(wanted))
        self._cohorts.part(mask)
        self._begin(np.flatnonzero(mask))
        return self.core.observe(), self._info()

    def step(self, actions: ArrayLike) -> tuple[Arrays, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        over = self.simulation.outcomes != RUNNING
        if self.autoreset_mode == AutoresetMode.DISABLED and self.core.observation and over.any():
            raise RuntimeError(
                f"Environment {over.argmax()} has ended, and autoreset is disabled. Call reset with "
                'options={"reset_mask": ...} before the next step.'
            )
        reward, terminated, truncated = (each * ~over for each in self.core.act(actions))
        if self._step_limit is not None:
            taken = (self.simulation.world.status["row"] - WARMUP_STEPS + STRIDE - 1) // STRIDE
            truncated |= (taken >= self._step_limit) & ~over
            self.simulation.outcomes[truncated & ~terminated] = FINISHED
        self._begin(np.flatnonzero(over))
        observation, info = self.core.observe(), self._info()
        ended = {
            slot: measure(self.simulation.log(slot))
            for slot in np.flatnonzero(terminated | truncated).tolist()
        }
        if ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            observation, info = self._begin_at_once(ended, observation)
        else:
            for slot, risk in ended.items():
                info = self._add_info(info, {"risk": risk}, slot)
        return observation, reward, terminated, truncated, info

    def render(self) -> Any:
        return (
            tuple(self._output.render(self.core.view(slot)) for slot in range(self.num_envs))
            if self.render_mode
            else None
        )

    def _begin_at_once(
        self, ended: dict[int, dict[str, float]], last: Arrays
    ) -> tuple[Arrays, dict[str, Any]]:
        """Reset the scenes that have `ended`, with these risks. The info gets their `last` observation."""
        truth = self.core.info()
        observation, info = self.reset(options={"reset_mask": np.isin(np.arange(self.num_envs), list(ended))})
        for slot, risk in ended.items():
            final = {name: value[slot] for name, value in truth.items()} | {"risk": risk}
            seen = copy.deepcopy(of_scene(last, slot))
            info = self._add_info(info, {"final_obs": seen, "final_info": final}, slot)
        return observation, info

    def _begin(self, slots: np.ndarray) -> None:
        if len(slots):
            self.core.begin(slots, [self._next[slot] for slot in slots])
        for slot in slots:
            self._next[slot] = (self._next[slot][0], self._next[slot][1] + 1)

    def _info(self) -> dict[str, Any]:
        info = self.core.info()
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}
