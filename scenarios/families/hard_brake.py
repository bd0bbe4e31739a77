"""The leader's leader brakes hard, and the leader follows a moment later."""

from dataclasses import dataclass

import numpy as np

from scenarios.families.family import Range, between
from scenarios.families.hazard import Hazard
from scenarios.scene import Scene

SPARE_M, SPARE_S, BRAKING_S = 6.0, (0.1, 0.5), 6.0
TAP_S, SPACING = (0.4, 0.9), 1.15


@dataclass(frozen=True)
class HardBrake(Hazard):
    """In a look-alike the first car only taps its brakes."""

    speed_mps: Range = between(12.0, 35.0, 3.0, 38.0)
    onset_s: Range = between(1.0, 3.5)
    headway_s: Range = between(0.5, 1.1, 0.2)
    braking_mps2: Range = between(6.0, 9.0, 0.5, 9.0)
    reaction_s: Range = between(0.7, 1.3, 0.0, 3.0)
    final_speed_share: Range = between(0.0, 0.35, 0.0, 1.0)

    def build(self, drawn: dict[str, float], rng: np.random.Generator) -> Scene:
        speed, onset, reaction = drawn["speed_mps"], drawn["onset_s"], drawn["reaction_s"]
        traffic, _ = self.cruising(speed, rng)
        leader = traffic.ahead_of(traffic.ego, 2.0 + drawn["headway_s"] * speed, speed)
        first = traffic.ahead_of(leader, SPARE_M + (reaction + rng.uniform(*SPARE_S)) * speed, speed)
        if self.is_real(rng):
            for car, start in ((first, onset), (leader, onset + reaction)):
                car["brake_at"], car["brake_until"], car["steady_until"] = start, start + BRAKING_S, start
                car["brake_rate"], car["brake_to"] = drawn["braking_mps2"], drawn["final_speed_share"] * speed
        else:
            first["brake_at"], first["brake_until"] = onset, onset + rng.uniform(*TAP_S)
            first["brake_rate"], leader["steady_until"] = 0.5 * drawn["braking_mps2"], onset + reaction
        traffic.fill(speed, spacing=SPACING)
        return traffic.scene()
