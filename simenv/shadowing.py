"""Explains the two ways in which other code can take the place of ours."""

import importlib.util
import sys
from pathlib import Path

SIBLINGS = ("predictors", "scenarios")
HOME = Path(__file__).resolve().parent.parent


def require_own_packages() -> None:
    for name in SIBLINGS:
        found = _location(name)
        if found is not None:
            raise ImportError(
                f"{found} shadows simenv's own package {name!r}. Rename it, or run Python with -P so that "
                "the working folder is not searched. The simenv command is not affected."
            )


def explain_evaluation_shadow() -> str | None:
    found = _location("evaluation")
    return found and (
        f"{found} shadows simenv's own package 'evaluation', so `import evaluation` gives that file. Rename "
        "it to use compare, score and train from Python. The simenv command is not affected."
    )


def require_pygame_ce(pygame: object) -> None:

    if not getattr(pygame, "IS_CE", False):
        raise ImportError(
            "pygame was installed over pygame-ce, and the two overwrite each other's files. Repair it with: "
            "pip uninstall -y pygame pygame-ce && pip install pygame-ce"
        )


def _location(name: str) -> str | None:
    """Where `name` would be imported from, if that is not beside this package."""
    spec = (
        getattr(sys.modules[name], "__spec__", None)
        if name in sys.modules
        else importlib.util.find_spec(name)
    )
    if spec is None or spec.origin is None or Path(spec.origin).resolve().parent.parent == HOME:
        return None
    return str(Path(spec.origin).parent) if spec.submodule_search_locations else spec.origin
