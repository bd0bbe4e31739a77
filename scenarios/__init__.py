"""Traffic to drive in: recordings, roads and generated scenario families."""

from scenarios.families.family import Family, Range, between
from scenarios.families.hazard import Hazard
from scenarios.families.traffic import Traffic
from scenarios.recordings import load
from scenarios.recordings.recording import Dataset, Recording
from scenarios.registry import make_family, register_family
from scenarios.road import Lane, Road
from scenarios.scene import Scene
from scenarios.script import Script, Trigger

__all__ = [
    "Dataset",
    "Family",
    "Hazard",
    "Lane",
    "Range",
    "Recording",
    "Road",
    "Scene",
    "Script",
    "Traffic",
    "Trigger",
    "between",
    "load",
    "make_family",
    "register_family",
]
