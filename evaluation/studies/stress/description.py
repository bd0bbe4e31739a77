"""The settings of `stress`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from evaluation.inputs import Numbers, Several, as_list, as_numbers
from evaluation.studies.common.study import KeptStudy
from evaluation.studies.driving.description import MOST_EPISODES, DrivingStudy
from evaluation.studies.stress.ladder import Varied, ladders
from scenarios.checks import require_choice, require_count, require_number
from scenarios.families.family import Family, Range
from simenv.loop.simulation import MOST_NOISE_SCALE
from simenv.sensors.fault import Fault
from simenv.sensors.faults import fault_name
from simenv.sensors.faults.noise import UnderReporting, WhiteNoise
from simenv.sensors.presets import SensorSpec
from simenv.sensors.sensor import Sensor
from simenv.sensors.settings import with_settings

USUAL_SEARCHES = ("noise", "scenes")
REQUIREMENT = "requirement"
SEARCHES = (*USUAL_SEARCHES, REQUIREMENT)
MAP_STEPS = 6
"""Along each side of a map, unless the step is given."""
EVERY_FAULT = "all faults"


@dataclass(frozen=True, eq=False, kw_only=True)
class Stress(DrivingStudy, KeptStudy):
    """The settings of `stress`.

    Args:
        sensor: One sensor.
        search: Any of "noise", "scenes" and "requirement". By default the first two, or with `vary` the last.
        vary: The sensor's settings whose requirement is sought, each as in "range_m=20:150", which may
            end in a step. A dict of such numbers will do too.
        map: Search the two settings of `vary` together, and not one at a time.
        limit: The collision rate that a predictor must stay under.
        scales: The noise scales that are tried.
        episodes: Of each scenario, at each scale and in each round. For a requirement it is those of all
            scenarios together, in a setting's first round.
        rounds: In the search for scenes each is aimed by the ones before. For a requirement each doubles the
            episodes of a setting that is undecided.
    """

    sensor: SensorSpec = "camera"
    search: Several[str] | None = None
    vary: Varied = ()
    map: bool = False
    limit: float = 0.25
    scales: Numbers = (0, 1, 2, 4, 8)
    episodes: int = 100
    rounds: int = 6

    command: ClassVar[str] = "stress"

    def check(self) -> None:
        for search in self._asked_for or [""]:
            require_choice("search", search, SEARCHES)
        for scale in self.grid:
            require_number("scales", scale, 0.0, MOST_NOISE_SCALE)
        require_count("The number of scales", len(self.grid), 2)
        require_number("limit", self.limit, 0.0, 1.0)
        require_count("episodes", self.episodes, 2, MOST_EPISODES)
        require_count("rounds", self.rounds, 1, MOST_EPISODES // self.episodes)
        if not isinstance(self.map, bool):
            raise ValueError(f"map must be true or false, not {self.map!r}.")
        if bool(self.varied) != (REQUIREMENT in self._asked_for):
            raise ValueError("The search 'requirement' and vary go together, as in --vary range_m=20:150.")
        if self.map and len(self.varied) != 2:
            raise ValueError(f"A map needs two settings to vary, not {len(self.varied)}.")
        if self.varied:
            require_count("rounds", self.rounds, 1, (MOST_EPISODES // self.episodes).bit_length())
        super().check()

    def load(self) -> None:
        if len(self.sensors) > 1 or len(self.noise_scales) > 1 or len(self.cautions) > 1:
            raise ValueError(
                "stress takes one sensor, one noise_scale and one caution; "
                "`scales` lists those of the noise search."
            )
        if not self.searches:
            raise ValueError(
                "There is nothing to search: noise needs a sensor with faults, "
                "and scenes need a generated scenario."
            )
        self.require_one_planner("stress")
        for name, values in self.varied.items():
            with_settings(self.whole_sensor, {name: values[0]})
        super().load()
        for scenario in self.scenarios if "scenes" in self.searches else ():
            if getattr(self.sources[scenario], "cells", False):
                raise ValueError("The scene search draws its own parameters, so it takes no cells.")
            if not self.ranges(scenario):
                raise ValueError(f"{scenario} has no parameter left to search: all are fixed.")

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"search": self.searches, "scales": self.grid, "vary": self.varied}

    @property
    def parts(self) -> list[str]:
        return self.driving_parts

    @property
    def grid(self) -> list[float]:
        return sorted(as_numbers("scales", self.scales))

    @property
    def whole_sensor(self) -> Sensor:
        return next(iter(self.sensors.values()))

    @property
    def searches(self) -> list[str]:
        """Those that were asked for and are possible."""
        possible = {"noise": bool(self.whole_sensor.faults), "scenes": self.data is None}
        return [each for each in self._asked_for if possible.get(each, True)]

    @cached_property
    def varied(self) -> dict[str, list[float]]:
        """The values of each setting that is varied, from the strongest to the weakest."""
        return ladders(self.vary, MAP_STEPS) if self.map else ladders(self.vary)

    @property
    def _asked_for(self) -> list[str]:
        usual = [REQUIREMENT] if self.varied else USUAL_SEARCHES
        return as_list(usual if self.search is None else self.search)

    @cached_property
    def faults_alone(self) -> dict[str, Sensor]:
        """The sensors of the noise search, by the name of their fault."""
        return _faults_alone(self.whole_sensor) if "noise" in self.searches else {}

    def sensor_called(self, name: str) -> Sensor:
        known, whole = (
            self.sensors | {each.name: each for each in self.faults_alone.values()},
            self.whole_sensor,
        )
        if name in known:
            return known[name]
        pairs = (each.split("=") for each in name.removeprefix(f"{whole.name}+").split("+"))
        return with_settings(whole, dict(pairs))

    def ranges(self, scenario: str) -> dict[str, Range]:
        """The parameters that the scene search can steer."""
        family = self.sources[scenario]
        spans = family.ranges if isinstance(family, Family) else {}
        return {name: (low, high) for name, (low, high) in spans.items() if low < high}


def _faults_alone(sensor: Sensor) -> dict[str, Sensor]:
    """Under-reporting has no effect of its own, so it goes with the white noise."""
    alone = {EVERY_FAULT: sensor}
    for kind, name in {type(each): fault_name(each) for each in sensor.faults}.items():
        if len(sensor.faults) > 1 and not issubclass(kind, UnderReporting):
            parts = [replace(each, faults=_of_kind(each, kind)) for each in sensor.parts]
            alone[name] = sensor.with_parts(parts, f"{sensor.name}: {name}")
    return alone


def _of_kind(sensor: Sensor, kind: type[Fault]) -> tuple[Fault, ...]:
    reporting = [each for each in sensor.faults if isinstance(each, UnderReporting)]
    return (
        *(each for each in sensor.faults if type(each) is kind),
        *reporting * issubclass(kind, WhiteNoise),
    )
