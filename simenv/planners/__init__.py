"""Planners: policies from an observation, single or batched, to an action."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import cast

import gymnasium
import numpy as np

from predictors.guarding import guarded
from predictors.loading import fingerprint
from predictors.loading.plugins import find_plugin, is_plugin, plugin_names
from scenarios.checks import require_choice, spelled
from simenv.loop.simulation import Simulation
from simenv.planners.human import HumanPlanner
from simenv.planners.idm import IdmPlanner
from simenv.planners.mpc.lane_change import LaneChangeMpcPlanner
from simenv.planners.mpc.planner import MpcPlanner
from simenv.planners.policy import Policy, PolicyPlanner
from simenv.planners.reference_drivers.planner import Careful, Fuzzy, ReferenceDriver, Rss, TtcRule
from simenv.planners.sampling import SamplingPlanner
from simenv.spaces.actions import Planner
from simenv.spaces.compact import FULL
from simenv.spaces.observation import Arrays

PlannerKind = Callable[..., Planner | np.ndarray]
"""A planner's class, or a function that is the planner."""
PlannerSpec = str | PlannerKind

PLANNERS: dict[str, PlannerKind] = {
    "sampling": SamplingPlanner,
    "idm": IdmPlanner,
    "human": HumanPlanner,
    "careful": Careful,
    "ttc-rule": TtcRule,
    "fuzzy": Fuzzy,
    "rss": Rss,
    "mpc": MpcPlanner,
    "lane-change-mpc": LaneChangeMpcPlanner,
}
GROUP = "simenv.planners"


def planner_names() -> list[str]:
    """The names of the shipped planners, and of those that installed packages register."""
    return [*PLANNERS, *plugin_names(GROUP)]


def make_planner(
    planner: PlannerSpec = "sampling",
    env: gymnasium.Env | gymnasium.vector.VectorEnv | Simulation | None = None,
    **settings: object,
) -> Planner:
    """A policy from an observation to an action.

    Args:
        planner: A name, `module:Class`, `file.py[:Class]`, a class, a function or a `Policy`.
        env: A single or vector environment, or a `ForecastWrapper`. Its frames then show the planned path,
            and `mpc` and `lane-change-mpc` take its actuator lag, cost weights, road rules and length of
            episodes from it.
        settings: Arguments of the planner's class, such as `caution`.
    """
    inner = getattr(env, "unwrapped", env)
    if getattr(inner, "meta", None) is not None:
        raise ValueError('Planners give acceleration and steering, so they need action="continuous".')
    if getattr(getattr(inner, "core", None), "kind", FULL) != FULL:
        raise ValueError('Planners read the whole observation, so they need observation="full".')
    if isinstance(env, gymnasium.Env) and env.has_wrapper_attr("driven_by"):
        return env.get_wrapper_attr("driven_by")(planner_class(planner), settings)
    simulation: Simulation | None = getattr(
        inner, "simulation", inner if isinstance(inner, Simulation) else None
    )
    kind = planner_class(planner)
    if kind is LaneChangeMpcPlanner and simulation is not None:
        settings = {"keep_right": simulation.keep_right} | settings
    if minimises_the_cost(kind) and simulation is not None:
        settings = {
            "actuator_lag_s": simulation.actuator_lag_s,
            "weights": simulation.cost_weights,
            "episode_s": simulation.durations_s,
        } | settings
    build = partial(_built, kind, settings)
    made: Planner
    if kind is HumanPlanner:
        if simulation is None or not simulation.replays:
            raise ValueError(
                "The human planner follows a recording, so it needs data. Others: sampling, idm, mpc."
            )
        made = HumanPlanner(simulation.world)
    elif isinstance(kind, type) and issubclass(kind, ReferenceDriver):
        if simulation is None:
            raise ValueError("A reference driver reads the world, so it needs the environment.")
        made = kind(simulation.world)
    elif isinstance(kind, Policy):
        if settings:
            raise ValueError(f"A policy takes no settings, such as {next(iter(settings))}.")
        made = PolicyPlanner(kind, simulation.world if simulation else None)
    elif kind in PLANNERS.values():
        made = build()
    else:
        made = _OneByOne(build)
    if simulation is not None:
        simulation.planner = made
    return made


def planner_class(planner: PlannerSpec) -> PlannerKind:
    """What makes the `planner`, which is a name, `module:Class`, a .py file, or such a class already."""
    if not isinstance(planner, str):
        return planner
    planner = spelled(planner, planner_names())
    if planner not in PLANNERS and is_plugin(planner, GROUP):
        return find_plugin(planner, GROUP, ("__call__",))
    require_choice("planner", planner, [*planner_names(), "module:Class", "a .py file"])
    return PLANNERS[planner]


def planner_fingerprint(kind: PlannerKind) -> str:
    """What tells a stored run that planners of this `kind` have changed."""
    return kind.fingerprint if isinstance(kind, Policy) else fingerprint(kind)


def sees_the_truth(kind: PlannerKind) -> bool:
    """Whether planners of this `kind` read the world itself, and no sensor or forecast."""
    return kind is HumanPlanner or (isinstance(kind, type) and issubclass(kind, ReferenceDriver))


def minimises_the_cost(kind: PlannerKind) -> bool:
    """Whether it is one of ours that minimises the expected driving cost."""
    return kind in (MpcPlanner, LaneChangeMpcPlanner)


def keeps_its_lane(kind: PlannerKind) -> bool:
    """Whether it is one of ours that never changes lane."""
    return kind in (MpcPlanner, IdmPlanner) or (isinstance(kind, type) and issubclass(kind, ReferenceDriver))


def keeps_no_state(kind: PlannerKind) -> bool:
    """Such a planner can be given any part of a batch."""
    return kind in (SamplingPlanner, IdmPlanner)


def takes_caution(kind: PlannerKind) -> bool:
    """Whether planners of this `kind` can be made with a `caution`."""
    parameters = inspect.signature(kind).parameters
    return "caution" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _built(kind: PlannerKind, settings: dict[str, object]) -> Planner:
    """A function gets the caution with each observation, if it takes one."""
    if not isinstance(kind, type):
        given = {"caution": settings["caution"]} if "caution" in settings and takes_caution(kind) else {}
        return cast(Planner, partial(kind, **given))
    try:
        with guarded("The planner"):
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
        with guarded("The planner"):
            return np.asarray(self.planners[scene](observation), np.float32)
