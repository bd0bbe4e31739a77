"""The registry of generated scenario families."""

from collections.abc import Iterable, Mapping
from typing import Any

from scenarios.checks import require_choice
from scenarios.families.cut_in import CutIn
from scenarios.families.cut_out import CutOut
from scenarios.families.family import Family
from scenarios.families.hard_brake import HardBrake
from scenarios.families.highway import Highway
from scenarios.families.merge import Merge
from scenarios.families.stop_and_go import StopAndGo

FAMILIES: dict[str, Family] = {
    "highway": Highway(),
    "merge": Merge(),
    "cut-in": CutIn(),
    "cut-out": CutOut(),
    "hard-brake": HardBrake(),
    "stop-and-go": StopAndGo(),
}
HAZARDS = ("merge", "cut-in", "cut-out", "hard-brake", "stop-and-go")


def register_family(name: str, family: Family) -> None:
    """Make `family` available under `name` wherever a scenario is named."""
    if not isinstance(family, Family):
        raise TypeError(f"A family must be an instance of a Family subclass, not {family!r}.")
    if name in ("hazards", "all", "replay") or FAMILIES.get(name, family) != family:
        raise ValueError(f"The scenario name {name!r} is taken.")
    FAMILIES[name] = family


def make_family(scenario: str | Family, parameters: Mapping[str, Any] | None = None) -> Family:
    if not isinstance(scenario, Family):
        require_choice("scenario", scenario, FAMILIES)
        scenario = FAMILIES[scenario]
    return scenario.with_parameters(parameters or {})


def expand_names(names: Iterable[str]) -> list[str]:
    """Replace `hazards` by its five families, and drop repeats."""
    return list(dict.fromkeys(each for name in names for each in (HAZARDS if name == "hazards" else [name])))
