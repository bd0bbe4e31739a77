"""Ordinary traffic, from a jam to free flow."""

from dataclasses import dataclass

import numpy as np

from scenarios.families.family import Family, Range, between
from scenarios.families.traffic import Traffic
from scenarios.road import Road
from scenarios.scene import NEVER, PLAIN, Scene, blank_vehicles

PLAIN_LANE_WIDTH_M, PLAIN_SPEED_LIMIT = 4.0, 30.0
LIMIT_FACTOR, LIMIT_MPS, PLAIN_EGO_MPS = 1.1, 2.0, 25.0


@dataclass(frozen=True)
class Highway(Family):
    """With `drivers="plain"`, highway-env itself lays out `highway-v0` and the ranges do not apply."""

    vehicles: int = 50
    lanes: int = 4
    duration_s: float = 20.0
    speed_mps: Range = between(6.0, 33.0, 1.0, 38.0)
    spacing: Range = between(1.05, 1.6, 1.0, 20.0)
    wave_mps: Range = between(0.0, 4.0)
    wave_s: Range = between(14.0, 30.0, 2.0)

    def build(self, drawn: dict[str, float], rng: np.random.Generator) -> Scene:
        if self.drivers == "plain":
            return self._plain(rng)
        speed = drawn["speed_mps"]
        road = Road.straight(self.lanes, speed_limit=LIMIT_FACTOR * speed + LIMIT_MPS)
        traffic = Traffic(self, road, rng, int(rng.integers(self.lanes)), speed)
        traffic.ego["steady_until"], traffic.ego["desired_speed"] = -NEVER, road.speed_limit
        traffic.fill(speed, drawn["spacing"], drawn["wave_mps"], drawn["wave_s"])
        return traffic.scene()

    def _plain(self, rng: np.random.Generator) -> Scene:
        from highway_env.road import road as roads
        from highway_env.vehicle.behavior import IDMVehicle

        network = roads.RoadNetwork.straight_road_network(self.lanes, speed_limit=PLAIN_SPEED_LIMIT)
        source = roads.Road(network, np_random=rng)
        cars = blank_vehicles(self.vehicles)
        for index, car in enumerate(cars):
            made = IDMVehicle.create_random(
                source, speed=None if index else PLAIN_EGO_MPS, spacing=1 if index else 2
            )
            made.randomize_behavior()
            source.vehicles.append(made)
            car["x"], car["y"] = made.position[0], -made.position[1]
            car["speed"] = car["desired_speed"] = made.speed
            car["lane"] = car["target_lane"] = made.lane_index[2]
            car["exponent"], car["timer"] = made.DELTA, made.timer
        cars["model"][1:], cars["changes_lanes"][1:] = PLAIN, True
        return Scene(Road.straight(self.lanes, PLAIN_SPEED_LIMIT, PLAIN_LANE_WIDTH_M), cars, self.duration_s)
