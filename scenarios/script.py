"""What an actor does, to the centimetre, and what sets it off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.checks import require_number

Knots = Sequence[tuple[float, float]]
"""Pairs of seconds since the trigger and a value, joined by straight lines. The last value then holds."""


@dataclass(frozen=True)
class Trigger:
    """It fires at `after_s`, or with conditions at the first moment from then on at which one of them holds.

    They measure from the ego's front to the actor's rear, and hold at or under their value.
    """

    after_s: float = 0.0
    gap_m: float | None = None
    time_gap_s: float | None = None
    ttc_s: float | None = None

    def __post_init__(self) -> None:
        require_number("after_s", self.after_s)
        for name, least in (("gap_m", -1000.0), ("time_gap_s", 0.0), ("ttc_s", 0.0)):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), least)


@dataclass(frozen=True)
class Script:
    """Until the trigger the actor holds its course. It looks at nobody, and a crash stops it dead."""

    speed: Knots = ()
    """In m/s along the road. It starts from the speed that the actor has."""
    lateral: Knots = ()
    """In metres to the left of where the actor starts."""
    trigger: Trigger = Trigger()
    turns: bool = True
    """If false, its box stays parallel to the road as it moves sideways."""

    def __post_init__(self) -> None:
        for name, least in (("speed", 0.0), ("lateral", -math.inf)):
            object.__setattr__(self, name, _checked(name, getattr(self, name), least))


def _checked(name: str, knots: Knots, least: float) -> Knots:
    try:
        table = np.array(knots, float).reshape(len(knots), 2)
    except (TypeError, ValueError):
        raise ValueError(f"A script's {name} must be pairs of a time and a value, not {knots!r}.") from None
    if not np.isfinite(table).all() or (table[:, 1] < least).any():
        raise ValueError(
            f"A script's {name} must be finite{', and 0 or more' * (least == 0)}, not {knots!r}."
        )
    if (np.diff(table[:, 0], prepend=0.0) < 0.0).any():
        raise ValueError(f"The times of a script's {name} must rise from 0, not {table[:, 0].tolist()}.")
    return tuple(map(tuple, table.tolist()))
