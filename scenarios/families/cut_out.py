"""The leader swerves away late and reveals a slow or stopped car."""

from dataclasses import dataclass

import numpy as np

from scenarios.families.family import Range, between
from scenarios.families.hazard import Hazard
from scenarios.scene import Scene

INTENT_S, CALM_SHARE, WAY_OUT_M = 2.5, 0.95, 10.0
BESIDE_S = (-0.6, 0.15)


@dataclass(frozen=True)
class CutOut(Hazard):
    """In a look-alike the car that is revealed drives at almost the ego's speed."""

    speed_mps: Range = between(12.0, 33.0, 3.0, 38.0)
    onset_s: Range = between(0.3, 2.5)
    headway_s: Range = between(0.5, 1.1, 0.2)
    obstacle_speed_share: Range = between(0.0, 0.5, 0.0, 0.95)
    swerve_ttc_s: Range = between(1.7, 2.6, 1.0)
    lateral_speed_mps: Range = between(1.9, 2.8, 0.2, 4.0)

    def build(self, drawn: dict[str, float], rng: np.random.Generator) -> Scene:
        speed, onset = drawn["speed_mps"], drawn["onset_s"]
        traffic, beside = self.cruising(speed, rng)
        leader = traffic.ahead_of(traffic.ego, 2.0 + drawn["headway_s"] * speed, speed)
        leader["swerve_at"], leader["swerve_lane"] = onset, beside
        leader["lateral_speed"], leader["steady_until"] = drawn["lateral_speed_mps"], onset + INTENT_S
        slow = speed * (drawn["obstacle_speed_share"] if self.is_real(rng) else CALM_SHARE)
        slow = slow if slow > 2.0 else 0.0
        room = max((speed - slow) * (onset + drawn["swerve_ttc_s"]) + 2.0, speed)
        traffic.ahead_of(leader, room, slow)
        # The leader's way out lies between these two.
        traffic.actor(beside, leader["x"] + WAY_OUT_M + speed, speed, steady_until=onset)
        traffic.actor(beside, rng.uniform(*BESIDE_S) * speed, speed, steady_until=onset)
        traffic.fill(speed)
        return traffic.scene()
