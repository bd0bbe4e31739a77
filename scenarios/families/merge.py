"""A car runs out of acceleration lane and pushes in ahead of the ego."""

from dataclasses import dataclass

import numpy as np

from scenarios.families.family import Range, between
from scenarios.families.hazard import HEADROOM_MPS, Hazard, cutting_in_from
from scenarios.families.traffic import Traffic
from scenarios.road import Lane, Road
from scenarios.scene import WARMUP_S, Scene

SPARE_M, RAMP_WIDTH_M, RAMP_START_M = 5.0, 3.7, -300.0
INTENT_S, GIVES_UP_S = 2.5, 1.5
NEXT_CAR_M, NEXT_CAR_S, LEADER_S = 12.0, 1.6, 0.8
SPACING = 1.15


@dataclass(frozen=True)
class Merge(Hazard):
    """In a look-alike the car brakes and waits for a gap."""

    lanes: int = 2
    speed_mps: Range = between(12.0, 33.0, 3.0, 38.0)
    onset_s: Range = between(1.5, 4.0)
    gap_m: Range = between(0.5, 6.0)
    slower_mps: Range = between(4.0, 12.0)
    lateral_speed_mps: Range = between(1.3, 2.4, 0.2, 4.0)
    lane_left_s: Range = between(2.6, 3.6, 1.0)

    def build(self, drawn: dict[str, float], rng: np.random.Generator) -> Scene:
        speed, onset = drawn["speed_mps"], drawn["onset_s"]
        car_speed = max(speed - drawn["slower_mps"], 0.5 * speed)
        x = cutting_in_from(drawn, speed - car_speed)
        end = x + SPARE_M + car_speed * (onset + drawn["lane_left_s"])
        main = Road.straight(self.lanes, speed + HEADROOM_MPS)
        ramp = Lane(main.lanes[-1].centre - RAMP_WIDTH_M, RAMP_WIDTH_M, start=RAMP_START_M, end=end)
        traffic = Traffic(self, Road((*main.lanes, ramp), main.speed_limit), rng, self.lanes - 1, speed)
        car = traffic.actor(self.lanes, x, car_speed, lateral_speed=drawn["lateral_speed_mps"])
        if self.is_real(rng):
            car["swerve_at"], car["swerve_lane"], car["steady_until"] = (
                onset,
                self.lanes - 1,
                onset + INTENT_S,
            )
        else:
            car["steady_until"], car["changes_lanes"] = onset - GIVES_UP_S, True
        traffic.actor(
            self.lanes,
            x - NEXT_CAR_M - NEXT_CAR_S * car_speed,
            car_speed,
            steady_until=-WARMUP_S,
            changes_lanes=True,
        )
        traffic.ahead_of(traffic.ego, x + LEADER_S * speed, speed)
        traffic.fill(speed, spacing=SPACING)
        return traffic.scene()
