"""Lets a planner drive an environment of highway-env inside a `ForecastWrapper`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from predictors.timing import DT
from simenv.spaces.actions import Planner, to_controls
from simenv.spaces.observation import EGO, Arrays, as_records


class WrappedPlanner:
    """Gives the actions of a `planner` in the units of the library's environment `source`.

    `latest` gives the wrapper's own observation, which the planner drives on whatever it is called with.
    """

    def __init__(self, planner: Planner, source: Any, latest: Callable[[], Arrays]) -> None:
        from highway_env.envs.common.action import ContinuousAction

        kind, rate = source.action_type, source.config["policy_frequency"]
        if type(kind) is not ContinuousAction or not (kind.longitudinal and kind.lateral):
            raise ValueError(
                f"Planners give acceleration and steering, which this environment's {type(kind).__name__} "
                'does not take. Give it the config {"action": {"type": "ContinuousAction"}}.'
            )
        if rate != round(1 / DT):
            raise ValueError(
                f"Planners decide every {DT} s, and this environment would hold each action for "
                f'{1 / rate:g} s. Give it the config {{"policy_frequency": {round(1 / DT)}}}.'
            )
        self.planner, self.source, self.latest = planner, source, latest

    def reset(self, scenes: np.ndarray) -> None:
        """An episode begins."""
        if hasattr(self.planner, "reset"):
            self.planner.reset(scenes)

    @property
    def plan(self) -> np.ndarray | None:
        """That of the planner, for drawing."""
        return getattr(self.planner, "plan", None)

    def __call__(self, _: object = None) -> np.ndarray:
        seen, kind = self.latest(), self.source.action_type
        acceleration, steering = to_controls(np.asarray(self.planner(seen)))
        # The library's cars would reverse, and its y points to the right.
        wanted = max(acceleration, -float(as_records(seen["ego"], EGO)["speed"]) / DT), -steering
        spans = kind.acceleration_range, kind.steering_range
        return np.array(
            [np.interp(each, span, (-1.0, 1.0)) for each, span in zip(wanted, spans, strict=True)], np.float32
        )
