"""Argument checks that word every refusal the same way."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TypeVar, cast

Name = TypeVar("Name")


def spelled(name: Name, choices: Iterable[str]) -> Name:
    """The choice that `name` is but for case or underscores, or else `name` as it is."""
    names = list(choices)
    plain = name.lower().replace("_", "-") if isinstance(name, str) and name not in names else None
    return cast(Name, plain) if plain in names else name


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    names = list(choices)
    if name not in names:
        close = difflib.get_close_matches(str(name).lower(), names, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def require_number(name: str, value: object, low: float = 0.0, high: float = math.inf) -> None:
    number = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(number) and low <= number <= high):
        raise ValueError(f"{name} must be a finite number {_span(low, high)}, not {value!r}.")


def require_count(name: str, value: object, low: int = 1, high: float = math.inf) -> None:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise ValueError(f"{name} must be a whole number {_span(low, high)}, not {value!r}.")


def _span(low: float, high: float) -> str:
    return f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:,.10g}"
