"""The weakest setting of a sensor at which a collision rate is shown to be under a limit.

Settings are tested in a fixed order, from the strongest, and testing stops at the first that is not shown. A
claim that is too weak must then pass the first setting whose true rate is over the limit, so its chance is
that of one test, however many settings there are. A setting that is undecided gets twice the episodes, and
these rounds share the risk equally. So the episodes go where the rate is near the limit.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from evaluation.inputs import Several, as_list
from evaluation.statistics.bounds import Evidence
from scenarios.checks import require_choice, require_number
from simenv.sensors.settings import SETTINGS, setting_called

USUAL_STEPS = 14
MOST_STEPS = 100
ROUND_STEPS = (1.0, 2.0, 2.5, 5.0, 10.0)
"""Times a power of ten."""
Varied = Several[str] | Mapping[str, tuple[float, ...]]


class Climb(NamedTuple):
    """How far the test of an ordered list of settings has come."""

    shown: int
    """So many of them, from the strongest, are shown to hold the limit."""
    rounds: list[int]
    """For each, the last round that was looked at, counted from 0."""
    finished: bool
    """If not, the setting after those that are shown waits for its round in `rounds`."""


def climb(evidence: Callable[[int, int], Evidence | None], settings: int, rounds: int, limit: float) -> Climb:
    """Follow the test as far as there are episodes.

    Args:
        evidence: Gives that of a setting's place and a round, or None if that has not been driven.
        settings: How many there are.
        rounds: The most that a setting gets.
        limit: The collision rate that must not be reached.
    """
    looked = [0] * settings
    for place in range(settings):
        while (found := evidence(place, looked[place])) is None or found.high >= limit:
            if found is None or found.low > limit or looked[place] == rounds - 1:
                return Climb(place, looked, found is not None)
            looked[place] += 1
    return Climb(settings, looked, True)


def ladders(vary: Varied, steps: int = USUAL_STEPS) -> dict[str, list[float]]:
    """For each setting that `vary` names, its values from the strongest, in at most about so many `steps`."""
    if isinstance(vary, Mapping):
        vary = [f"{name}={':'.join(map(str, np.ravel(span)))}" for name, span in vary.items()]
    found = {}
    for text in as_list(vary):
        name, _, span = (each.strip() for each in str(text).partition("="))
        require_choice("setting to vary", name.rpartition(".")[2], SETTINGS)
        if name in found:
            raise ValueError(f"{name} is varied twice. Give one range for it.")
        found[name] = sorted(_values(name, span, steps), reverse=setting_called(name).more_is_better)
    return found


def _values(name: str, span: str, steps: int) -> list[float]:
    try:
        one, other, *given = map(float, span.split(":", 2))
    except ValueError:
        raise ValueError(f"vary takes NAME=LOW:HIGH or NAME=LOW:HIGH:STEP, not '{name}={span}'.") from None
    low, high, setting = min(one, other), max(one, other), setting_called(name)
    for end in (one, other):
        require_number(name, end, setting.least, setting.most)
    if low == high:
        raise ValueError(f"The range of {name} is the one value {low:g}. Give two different ends.")
    if given:
        require_number(f"The step of {name}", given[0], (high - low) / MOST_STEPS, high - low)
        inner = np.arange(low, high, given[0])
    else:
        least = (high - low) / steps
        power = 10.0 ** math.floor(math.log10(least))
        step = next(each * power for each in ROUND_STEPS if each * power >= least * (1.0 - 1e-9))
        inner = step * np.arange(math.ceil(low / step), high / step)
    return list({float(f"{each:.10g}") for each in (low, *inner, high)})
