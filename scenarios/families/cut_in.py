"""A car in the next lane closes on a slow truck and pulls out in front of the ego."""

from dataclasses import dataclass

import numpy as np

from scenarios.families.family import Range, between
from scenarios.families.hazard import Hazard, cutting_in_from
from scenarios.families.traffic import TRUCK_WIDTH_M
from scenarios.scene import Scene

LEAST_PACE, LEAST_TRUCK_PACE = 0.55, 0.3
SPARE_M, TRUCK_REACHED_S, TRUCK_LENGTH_M = 3.0, (2.2, 3.2), (10.0, 16.0)
LEADER_CLEAR_M, BRAKES_AFTER_S, BRAKES_UNTIL_S = 10.0, 0.6, 2.6
BRAKES_TO_SHARE = 0.7


@dataclass(frozen=True)
class CutIn(Hazard):
    """In a look-alike the car starts braking earlier and stays behind the truck."""

    speed_mps: Range = between(12.0, 35.0, 3.0, 38.0)
    onset_s: Range = between(1.5, 3.5)
    gap_m: Range = between(0.5, 9.0)
    slower_mps: Range = between(1.0, 7.0)
    truck_slower_mps: Range = between(3.0, 7.0, 0.5)
    lateral_speed_mps: Range = between(1.0, 2.2, 0.2, 4.0)
    braking_mps2: Range = between(2.0, 6.0, 0.0, 9.0)

    def build(self, drawn: dict[str, float], rng: np.random.Generator) -> Scene:
        speed, onset = drawn["speed_mps"], drawn["onset_s"]
        traffic, beside = self.cruising(speed, rng)
        car_speed = max(speed - drawn["slower_mps"], LEAST_PACE * speed)
        truck_speed = max(car_speed - drawn["truck_slower_mps"], LEAST_TRUCK_PACE * car_speed)
        closing = car_speed - truck_speed
        x = cutting_in_from(drawn, speed - car_speed)
        car = traffic.actor(beside, x, car_speed, lateral_speed=drawn["lateral_speed_mps"])
        room = SPARE_M + closing * (onset + rng.uniform(*TRUCK_REACHED_S))
        traffic.ahead_of(car, room, truck_speed, length=rng.uniform(*TRUCK_LENGTH_M), width=TRUCK_WIDTH_M)
        traffic.ahead_of(traffic.ego, x + room + LEADER_CLEAR_M + speed, speed)
        if self.is_real(rng):
            car["swerve_at"], car["swerve_lane"] = onset, traffic.ego["lane"]
            car["brake_at"], car["brake_until"] = onset + BRAKES_AFTER_S, onset + BRAKES_UNTIL_S
            car["brake_rate"], car["brake_to"] = drawn["braking_mps2"], BRAKES_TO_SHARE * truck_speed
        else:
            car["steady_until"] = onset - 1.0
        traffic.fill(speed)
        return traffic.scene()
