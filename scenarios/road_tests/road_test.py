"""What the road tests share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from scenarios.families.hazard import Hazard
from scenarios.families.traffic import Traffic
from scenarios.road import Road

KMH, G = 1 / 3.6, 9.81
LANE_M = 3.7
TAP_S, TAP_MPS2, TAP_SHARE = (0.4, 0.9), 2.0, 0.2


@dataclass(frozen=True)
class RoadTest(Hazard):
    """The ego drives in the rightmost lane. Ordinary traffic fills the lanes that the test does not use."""

    screened: ClassVar[bool] = True

    def start(self, speed: float, limit: float, rng: np.random.Generator, lane_m: float = LANE_M) -> Traffic:
        return Traffic(self, Road.straight(self.lanes, limit, lane_m), rng, self.lanes - 1, speed)

    def fill_the_rest(self, traffic: Traffic, speed: float, used: int) -> None:
        """`used` counts lanes from the right. The others keep out of them."""
        traffic.fill(speed, lanes=range(self.lanes - used))
        traffic.cars["changes_lanes"] = False


def tapped(speed: float, braking: float, rng: np.random.Generator) -> list[tuple[float, float]]:
    """A leader that brakes for a moment, at 2 m/s² at most, and then regains its speed."""
    lasts = rng.uniform(*TAP_S)
    lost = min(min(braking, TAP_MPS2) * lasts, TAP_SHARE * speed)
    return [(lasts, speed - lost), (lasts + lost, speed)]
