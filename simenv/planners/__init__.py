"""Planners: policies from an observation, single or batched, to an action."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from predictors.plugins import find_plugin, is_plugin, plugin_names
from scenarios.checks import require_choice, spelled
from simenv.observation import Arrays
from simenv.planners.human import HumanPlanner
from simenv.planners.idm import IdmPlanner
from simenv.planners.sampling import SamplingPlanner
from simenv.reference_drivers.planner import Careful, Fuzzy, ReferenceDriver, Rss, TtcRule
from simenv.simulation import Simulation

Planner = Callable[[Arrays], np.ndarray]

PLANNERS: dict[str, Any] = {
    "sampling": SamplingPlanner,
    "idm": IdmPlanner,
    "human": HumanPlanner,
    "careful": Careful,
    "ttc-rule": TtcRule,
    "fuzzy": Fuzzy,
    "rss": Rss,
}
GROUP = "simenv.planners"


def planner_names() -> list[str]:
    return [*PLANNERS, *plugin_names(GROUP)]


def make_planner(planner: Any = "sampling", env: Any = None, **settings: Any) -> Planner:
    """From a name, `module:Class`, `file.py[:Class]`, a class or a function. `settings` go to the class.

    Given `env`, single or vector, the planner's trajectory shows in its frames.
    """
    inner = getattr(env, "unwrapped", env)
    if getattr(inner, "meta", None) is not None:
        raise ValueError('Planners give acceleration and steering, so they need action="continuous".')
    simulation: Simulation | None = getattr(
        inner, "simulation", inner if isinstance(inner, Simulation) else None
    )
    kind = planner_class(planner)
    made: Planner
    if kind is HumanPlanner:
        if simulation is None or not simulation.replays:
            raise ValueError(
                "The human planner follows a recording, so it needs data. Others: sampling, idm."
            )
        made = HumanPlanner(simulation.world)
    elif sees_the_truth(kind):
        if simulation is None:
            raise ValueError("A reference driver reads the world, so it needs the environment.")
        made = kind(simulation.world)
    elif kind in PLANNERS.values():
        made = _built(kind, settings)
    else:
        made = _OneByOne(lambda: _built(kind, settings))
    if simulation is not None:
        simulation.planner = made
    return made


def planner_class(planner: Any) -> Any:
    if not isinstance(planner, str):
        return planner
    planner = spelled(planner, planner_names())
    if planner not in PLANNERS and is_plugin(planner, GROUP):
        return find_plugin(planner, GROUP, ("__call__",))
    require_choice("planner", planner, [*planner_names(), "module:Class", "a .py file"])
    return PLANNERS[planner]


def sees_the_truth(kind: Any) -> bool:
    return kind is HumanPlanner or (isinstance(kind, type) and issubclass(kind, ReferenceDriver))


def takes_caution(kind: Any) -> bool:
    parameters = inspect.signature(kind).parameters
    return "caution" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _built(kind: Any, settings: dict[str, Any]) -> Planner:
    """A function gets the caution with each observation, if it takes one."""
    if not isinstance(kind, type):
        return (
            partial(kind, caution=settings["caution"])
            if "caution" in settings and takes_caution(kind)
            else kind
        )
    try:
        return kind(**settings)
    except TypeError as error:
        raise ValueError(
            f"The planner {kind.__name__} does not take the settings {settings}: {error}"
        ) from error


class _OneByOne:
    """A user's planner sees one scene at a time, and each scene of a batch has its own instance."""

    def __init__(self, create: Callable[[], Planner]) -> None:
        self.create, self.planners = create, {0: create()}

    def reset(self, scenes: np.ndarray) -> None:
        for scene in scenes:
            self.planners.pop(scene, None)

    def __call__(self, observation: Arrays) -> np.ndarray:
        if observation["ego"].ndim == 1:
            return self._act(0, observation)
        scenes = range(len(observation["ego"]))
        return np.array([self._act(i, {key: value[i] for key, value in observation.items()}) for i in scenes])

    def _act(self, scene: int, observation: Arrays) -> np.ndarray:
        if scene not in self.planners:
            self.planners[scene] = self.create()
        return np.asarray(self.planners[scene](observation), np.float32)
