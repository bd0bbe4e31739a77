"""A trained policy as a planner."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from predictors.devices import device_of
from predictors.guarding import guarded
from predictors.loading import fingerprint
from scenarios.checks import require_choice
from simenv.spaces.actions import ACTIONS, MetaActions, to_actions
from simenv.spaces.compact import COMPACT, FULL, OBSERVATIONS, SIZES, compact
from simenv.spaces.observation import Arrays, with_batch
from simenv.world.fast import FastWorld


class Policy:
    """A trained policy, which every study and `make_planner` take as a planner. It gets whole batches.

    Args:
        model: A model of Stable-Baselines3, which then acts deterministically. Or a torch module, or a
            function, from a batch of observations to a batch of actions. A module gets tensors.
        observation: "full", "compact" or "compact-no-forecast". By default what the model's own space says,
            or else "compact".
        action: "continuous" or "meta". By default what the model's own space says, or else "continuous".
        name: What tables call it.
    """

    def __init__(
        self, model: Any, observation: str | None = None, action: str | None = None, name: str = "policy"
    ) -> None:
        if not (callable(model) or hasattr(model, "predict")):
            raise ValueError(f"A policy is a model with a predict method, or a function, not {model!r}.")
        self.observation = observation or _observation_of(getattr(model, "observation_space", None))
        discrete = isinstance(getattr(model, "action_space", None), spaces.Discrete)
        self.action, self.__name__ = action or ("meta" if discrete else "continuous"), name
        require_choice("observation", self.observation, OBSERVATIONS)
        require_choice("action", self.action, ACTIONS)
        # The rest of a model holds its environment and its logger, which cannot travel to a worker.
        self.model = getattr(model, "policy", model) if hasattr(model, "learn") else model
        self.normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()

    def __call__(self, observation: Arrays) -> np.ndarray:
        """The model's own actions for a batch of full observations."""
        seen: Any = observation if self.observation == FULL else compact(observation, self.observation)
        seen = self.normaliser.normalize_obs(seen) if self.normaliser else seen
        with guarded("The policy"), torch.no_grad():
            if hasattr(self.model, "predict"):
                return np.asarray(self.model.predict(seen, deterministic=True)[0])
            found = self.model(
                _as_tensors(seen, self.model) if isinstance(self.model, torch.nn.Module) else seen
            )
        return found.numpy(force=True) if isinstance(found, torch.Tensor) else np.asarray(found)

    @property
    def fingerprint(self) -> str:
        """It changes with the weights of a torch module, and with the source file of a function."""
        return f"{fingerprint(self.model)} {self.observation} {self.action}"


class PolicyPlanner:
    """Turns the actions of a `policy` into acceleration and steering. Meta actions need the `world`."""

    def __init__(self, policy: Policy, world: FastWorld | None) -> None:
        if policy.action == "meta" and world is None:
            raise ValueError(
                "A policy with meta actions steers for the lanes of an environment, so give one."
            )
        self.policy, self.world = policy, world
        self.meta = MetaActions(len(world.status)) if world and policy.action == "meta" else None
        if world and world.cars.size:
            self.reset(np.arange(len(world.status)))

    def reset(self, scenes: np.ndarray) -> None:
        """These `scenes` begin anew."""
        if self.meta and self.world:
            self.meta.reset(scenes, self.world.cars[scenes, 0])

    def __call__(self, observation: Arrays) -> np.ndarray:
        actions = self.policy(batch := with_batch(observation))
        if self.meta and self.world:
            actions = to_actions(self.meta.controls(actions, self.world.cars[:, 0], self.world.roads))
        elif actions.shape != (len(batch["ego"]), 2):
            raise ValueError(
                f"For {len(batch['ego'])} observations the policy gave actions of the shape {actions.shape}. "
                'Continuous ones are two numbers each. For one of five choices, give action="meta".'
            )
        return actions if batch is observation else actions[0]


def _observation_of(space: spaces.Space | None) -> str:
    if space is None or isinstance(space, spaces.Dict):
        return COMPACT if space is None else FULL
    for kind, size in SIZES.items():
        if space.shape == (size,):
            return kind
    raise ValueError(
        f"The model was trained on observations of the shape {space.shape}, which are none of simenv's. "
        'Give a function that makes them and calls the model, with observation="full".'
    )


def _as_tensors(seen: Any, module: torch.nn.Module) -> Any:
    if isinstance(seen, dict):
        return {name: _as_tensors(each, module) for name, each in seen.items()}
    return torch.as_tensor(seen, device=device_of(module))
