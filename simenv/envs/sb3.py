"""The native batch of environments as a `VecEnv` of Stable-Baselines3."""

from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

Indices = int | Iterable[int] | None


class NativeVecEnv(VecEnv):
    """Around a `batch` that resets within the step. Its environments share every attribute."""

    def __init__(self, batch: gymnasium.vector.VectorEnv, seed: int | None = None) -> None:
        self.batch, self.actions = batch, np.zeros(0)
        self.next_seed = seed
        self.next_options: dict[str, Any] | None = None
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """It takes effect at the next reset."""
        self.next_seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
        return range(self.next_seed, self.next_seed + self.num_envs)

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """For the next reset. The one option is `episode`."""
        if isinstance(options, list):
            options = {"episode": [each.get("episode", 0) for each in options]}
        self.next_options = options

    def reset(self) -> Any:
        observation, info = self.batch.reset(seed=self.next_seed, options=self.next_options)
        self.next_seed = self.next_options = None
        self.reset_infos = [_of_env(info, each) for each in range(self.num_envs)]
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observation, reward, terminated, truncated, info = self.batch.step(self.actions)
        infos, done = [_of_env(info, each) for each in range(self.num_envs)], terminated | truncated
        for each in np.flatnonzero(done):
            first = infos[each]
            infos[each] = first.pop("final_info") | {"terminal_observation": first.pop("final_obs")}
            self.reset_infos[each] = first
        for own, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own["TimeLimit.truncated"] = cut_short
        return observation, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[Any]:
        return self.batch.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        return [getattr(self.batch, attr_name)] * self._count(indices)

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        self._require_all(indices)
        setattr(self.batch, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Indices = None, **method_kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self.batch, method_name)(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: Indices = None) -> list[bool]:
        return [False] * self._count(indices)

    def _count(self, indices: Indices) -> int:
        return self.num_envs if indices is None else 1 if isinstance(indices, int) else len(list(indices))

    def _require_all(self, indices: Indices) -> None:
        if self._count(indices) != self.num_envs:
            raise ValueError(
                "These environments are one batch, so a change or a call applies to all of them."
            )


def _of_env(info: dict[str, Any], index: int) -> dict[str, Any]:
    """One environment's entries of a batch's `info`, in which a mask `_name` says who has each."""
    return {
        name: _of_env(value, index) if isinstance(value, dict) else value[index]
        for name, value in info.items()
        if f"_{name}" in info and info[f"_{name}"][index]
    }
