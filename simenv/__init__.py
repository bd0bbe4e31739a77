"""Closed-loop highway driving on a predictor's forecasts. Importing it registers the environments."""

import importlib
import warnings
from typing import TYPE_CHECKING, Any

from simenv.shadowing import explain_evaluation_shadow, require_own_packages

require_own_packages()
if _shadow := explain_evaluation_shadow():
    warnings.warn(_shadow, stacklevel=2)

import predictors  # noqa: E402, F401  It finds our kernels a cache.
from simenv.envs import make_sb3_env, register_builtin, register_scenario  # noqa: E402

if TYPE_CHECKING:
    from simenv.envs.wrapper import ForecastWrapper
    from simenv.planners import make_planner
    from simenv.planners.policy import Policy

__all__ = ["ForecastWrapper", "Policy", "make_planner", "make_sb3_env", "register_scenario"]

# These need torch, which takes seconds to import.
_LAZY = {
    "ForecastWrapper": "simenv.envs.wrapper",
    "Policy": "simenv.planners.policy",
    "make_planner": "simenv.planners",
}

register_builtin()


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'simenv' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)
