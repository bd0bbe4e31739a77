"""The parts of the suite. All but the emergencies are ranked by the driving cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scenarios.registry import EVERYDAY, LANE_CHANGES

EMERGENCIES = "emergencies"
A39_CONTENT = "4c9b41c9396223a9db7a62583d0cf7df"
"""The digest of the tracks that `simenv download a39` fetches."""
KEEPING_THE_LANE = "the means, modes and spread of the vehicles ahead and beside, and nothing of those behind"
CHANGING_LANE = "the means and the modes of the vehicles all around, and their spread in the first 1.4 s"
DOWNLOAD = "simenv download a39"
PRICED_IN_EMERGENCIES = "how soon the forecast of the vehicles ahead reacts, and its false alarms"


@dataclass(frozen=True)
class CostPart:
    """Episodes in which a planner minimises the driving cost."""

    name: str
    title: str
    families: tuple[str, ...]
    sensors: tuple[str, ...]
    planner: str
    episodes: int
    """Of each family under each sensor."""
    quick_episodes: int
    prices: str
    """The parts of a forecast that its drive depends on."""
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """Of its families."""

    @property
    def prefix(self) -> str:
        """Of its metrics and its columns in the scorecard, such as `lane_changes_gain`."""
        return self.name.replace("-", "_")

    @property
    def heading(self) -> str:
        """What the titles of its columns begin with."""
        return self.name.capitalize()

    @property
    def gain(self) -> str:
        """The metric of its gain."""
        return f"{self.prefix}_gain"

    def metric(self, name: str) -> str:
        """What its rows call a measure of this `name`. Those of everyday driving keep their plain names."""
        return name if self.name == "everyday" else f"{self.prefix}_{name}"


LIDAR_AND_RADAR = ("kitti-lidar", "doppler-radar")
RADAR = ("doppler-radar",)
EVERYDAY_PART = CostPart(
    "everyday", "Everyday driving", EVERYDAY, LIDAR_AND_RADAR, "mpc", 100, 15, KEEPING_THE_LANE
)
CONGESTED_PART = CostPart(
    "congested",
    "Congested traffic",
    EVERYDAY,
    LIDAR_AND_RADAR,
    "mpc",
    50,
    12,
    KEEPING_THE_LANE,
    {"speed_mps": (8, 15)},
)
LANE_CHANGE_PART = CostPart(
    "lane-changes", "Lane changes", LANE_CHANGES, RADAR, "lane-change-mpc", 150, 20, CHANGING_LANE
)
A39_PART = CostPart(
    "a39", "The A39", ("replay",), RADAR, "lane-change-mpc", 240, 80, CHANGING_LANE, {"split": "test"}
)
COST_PARTS = {each.name: each for each in (EVERYDAY_PART, CONGESTED_PART, LANE_CHANGE_PART, A39_PART)}
PARTS_IN = {
    1: (EMERGENCIES,),
    2: (EVERYDAY_PART.name, EMERGENCIES),
    3: (EVERYDAY_PART.name, CONGESTED_PART.name, LANE_CHANGE_PART.name, EMERGENCIES, A39_PART.name),
}
"""By the version of the suite."""


def parts_of(manifest: Mapping[str, Any]) -> list[str]:
    """Those that the run with this `manifest` has finished: unless it says, all of its version's."""
    return list(manifest.get("parts", PARTS_IN[manifest["settings"]["suite_version"]]))
