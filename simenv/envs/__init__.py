"""Gymnasium environments, one per scenario family and one for recordings."""

import re
from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode

from scenarios.families.family import Family
from scenarios.registry import FAMILIES, register_family


def register_scenario(name: str, family: Family) -> str:
    """Make a family available by name and to `gymnasium.make`, and return its id, such as `simenv/CutIn-v0`.

    Args:
        name: In lower case, with hyphens.
        family: An instance of a subclass of `Family`.
    """
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", name):
        raise ValueError(f"A scenario's name is lower case with hyphens, like 'cut-in', not {name!r}.")
    register_family(name, family)
    return _register(name)


def make_sb3_env(identifier: str, num_envs: int = 64, seed: int | None = None, **settings: Any) -> Any:
    """Many environments in one batch, as a `VecEnv` that Stable-Baselines3 can train on.

    Args:
        identifier: Such as "simenv/Highway-v0".
        num_envs: How many.
        seed: Environment i gets `seed + i` at the first reset. A model's own `seed` takes its place.
        settings: The arguments of `gymnasium.make`, such as `observation="compact"` and `max_episode_steps`.
    """
    try:
        from simenv.envs.sb3 import NativeVecEnv
    except ModuleNotFoundError as error:
        raise ImportError(
            "make_sb3_env needs Stable-Baselines3. Install simenv with its extra: pip install '.[sb3]'"
        ) from error
    batch = gymnasium.make_vec(
        identifier, num_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **settings
    )
    return NativeVecEnv(batch, seed)


def register_builtin() -> None:
    for name in (*FAMILIES, "replay", "following"):
        _register(name)


def _register(name: str) -> str:
    identifier = f"simenv/{name.title().replace('-', '')}-v0"
    if identifier not in gymnasium.registry:
        gymnasium.register(
            identifier,
            entry_point="simenv.envs.single:DrivingEnv",
            vector_entry_point="simenv.envs.vector:DrivingVectorEnv",
            kwargs={"scenario": name},
        )
    return identifier
