"""How each paper cuts recordings into samples."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from predictors.timing import Timing
from scenarios.checks import require_choice

HIGHD_DT, VBPF_FRAMES = 0.04, 13


class Splits(NamedTuple):
    """The share of the largest id at which each begins."""

    val: float = 0.7
    test: float = 0.8


@dataclass(frozen=True)
class Protocol:
    timing: Timing = Timing()
    vehicles: int = 16
    """The scored vehicle and its neighbours."""
    reach_m: float = math.inf
    nearest: bool = False
    """Neighbours by plain distance, and not by how much they matter to the scored vehicle."""
    whole_future: bool = True
    """If false, one future point makes a sample, and the rest is masked."""
    splits: Splits = Splits()
    score_scene: bool = False
    smoothing_s: float = 0.0
    """The Savitzky-Golay window of the truth."""
    spacing_s: float = 0.0
    """Between the samples of one track. 0 takes every recorded frame."""
    sensor: str = "clean"


PROTOCOLS = {
    "deo": Protocol(whole_future=False),
    "iaknn": Protocol(Timing(0.1, 21, 50), vehicles=6, nearest=True, score_scene=True),
    "saknn": Protocol(
        Timing(0.1, 51, 70), 6, nearest=True, splits=Splits(0.6, 0.7), score_scene=True, smoothing_s=1.1
    ),
    "grip": Protocol(vehicles=24, reach_m=27.432, nearest=True, splits=Splits(0.65, 0.75), score_scene=True),
    "vbpf": Protocol(Timing(0.5, 16, 2), vehicles=9, score_scene=True, spacing_s=7.5, sensor="gaussian"),
}


def make_protocol(name: str, recorded_dt: float) -> Protocol:
    require_choice("protocol", name, PROTOCOLS)
    protocol = PROTOCOLS[name]
    if name == "vbpf" and math.isclose(recorded_dt, HIGHD_DT):
        return replace(protocol, timing=replace(protocol.timing, dt=VBPF_FRAMES * HIGHD_DT))
    return protocol
