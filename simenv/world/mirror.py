"""Follows a highway-env environment that somebody else steps."""

import math
from itertools import pairwise

import numpy as np
from highway_env.envs.common.abstract import AbstractEnv
from highway_env.road.lane import StraightLane
from highway_env.road.road import RoadNetwork
from highway_env.vehicle.objects import RoadObject

from scenarios.road import FAR, Lane, Road
from scenarios.scene import PHYSICS_DT, PLAIN, WARMUP_STEPS, Scene, blank_vehicles
from scenarios.state import HEADING, SPEED, X, Y
from simenv.world import kernels
from simenv.world.bicycle import MAX_SPEED
from simenv.world.fast import FastWorld
from simenv.world.geometry import lane_at, time_to_overlap

ROWS_AT_ONCE = 600
SEAM_M = 0.1
"""Lanes that are this near to each other meet."""
NO_HIGHWAY = (
    "simenv serves straight, parallel lanes along x and their ramps, as in highway-v0, merge-v0 and exit-v0. "
    "This road has curves, junctions or oncoming lanes."
)
LEAST_LANE_M, OVERLAP_S, IDM_EXPONENT = 1.0, 0.01, 4.0


def read_road(network: RoadNetwork) -> Road:
    """Our road for highway-env's `network`. It raises a `ValueError` unless that is a straight highway.

    Stretches in line with each other become one lane. A ramp, which the library marks as forbidden, is a lane
    only where it runs right beside the others.
    """
    rows: dict[float, list[StraightLane]] = {}
    for each in network.lanes_list():
        if type(each) is StraightLane and abs(each.heading) < 1e-6:
            rows.setdefault(round(float(each.start[Y]), 3), []).append(each)
        elif not each.forbidden:
            raise ValueError(NO_HIGHWAY)
    main = [each for row in rows.values() for each in row if not each.forbidden]
    if not main:
        raise ValueError(NO_HIGHWAY)
    first, last = min(each.start[X] for each in main), max(each.end[X] for each in main)
    lanes = []
    for y, row in sorted(rows.items()):
        start, end = min(each.start[X] for each in row), max(each.end[X] for each in row)
        if any(abs(y - each.start[Y]) <= (each.width + row[0].width) / 2 + SEAM_M for each in main):
            extent = (
                -FAR if start <= first + SEAM_M else float(start),
                FAR if end >= last - SEAM_M else float(end),
            )
            lanes.append(Lane(-y, float(row[0].width), *extent))
    if any(left.centre - right.centre < LEAST_LANE_M for left, right in pairwise(lanes)):
        raise ValueError(NO_HIGHWAY)
    return Road(tuple(lanes), main[0].speed_limit or MAX_SPEED)


class MirrorWorld(FastWorld):
    """A world of one scene that copies an environment of highway-env, and moves nothing itself."""

    def __init__(self) -> None:
        super().__init__(1)
        self.objects: list[RoadObject] = []
        self.time = 0.0

    def attach(self, source: AbstractEnv, key: int) -> Scene:
        """The library has no past, so the 3 s of history are extended backwards at constant velocity."""
        others = [
            each for each in (*source.road.vehicles, *source.road.objects) if each is not source.vehicle
        ]
        self.objects, self.time = [source.vehicle, *others], 0.0
        cars = blank_vehicles(len(self.objects))
        cars["length"], cars["width"] = np.array([(each.LENGTH, each.WIDTH) for each in self.objects]).T
        cars["model"], cars["crashed"] = PLAIN, [each in source.road.objects for each in self.objects]
        scene = Scene(read_road(source.road.network), cars, ROWS_AT_ONCE * PHYSICS_DT)
        self._place(0, scene, key)
        self.latest = self._read()
        for row in range(WARMUP_STEPS + 1):
            self._write(row, _extended(self.latest, (row - WARMUP_STEPS) * PHYSICS_DT))
        return scene

    def follow(self, dt: float) -> list[np.ndarray]:
        """After a step of the library: the states at the 10 Hz instants that it passed."""
        before, self.latest, self.time = self.latest, self._read(), self.time + dt
        done, due = int(self.status["row"][0]) - WARMUP_STEPS, int(self.time / PHYSICS_DT + 1e-6)
        shares = [1.0 - (self.time - step * PHYSICS_DT) / dt for step in range(done + 1, due + 1)]
        return [before + share * (self.latest - before) for share in shares]

    def append(self, states: np.ndarray) -> None:
        """Add the `states` of all vehicles to the trace, as its next physics step."""
        row = int(self.status["row"][0]) + 1
        if row >= self.trace.shape[1]:
            self._make_room(len(states), row + ROWS_AT_ONCE, 0)
        self._write(row, states)

    def crash(self) -> None:
        """The library flags a crash just before the overlap and then prevents it, so log the overlap."""
        states, sizes = self.latest, self.sizes[0]
        soonest = min(
            time_to_overlap(states[0], sizes[0], states[i], sizes[i]) for i in range(1, len(states))
        )
        self.append(_extended(states, soonest + OVERLAP_S if 0 < soonest < math.inf else 0.0))
        self.status["outcome"] = kernels.COLLIDED

    def _read(self) -> np.ndarray:
        return np.array(
            [(each.position[0], -each.position[1], -each.heading, each.speed) for each in self.objects]
        )

    def _write(self, row: int, states: np.ndarray) -> None:
        cars = self.cars[0, : len(states)]
        cars["acceleration"] = (states[:, SPEED] - cars["speed"]) / PHYSICS_DT if row else 0.0
        cars["x"], cars["y"], cars["heading"], cars["speed"] = states.T
        for car, each in zip(cars, self.objects, strict=True):
            car["lane"] = lane_at(self.roads[0], car["x"], car["y"])
            car["target_lane"] = car["lane"]
            if index := getattr(each, "target_lane_index", None):
                target = each.road.network.get_lane(index)
                car["target_lane"] = lane_at(self.roads[0], car["x"], -target.position(target.length, 0.0)[Y])
            car["desired_speed"], car["exponent"] = (
                getattr(each, "target_speed", each.speed),
                getattr(each, "DELTA", IDM_EXPONENT),
            )
            car["timer"], car["changes_lanes"] = (
                getattr(each, "timer", 0.0),
                getattr(each, "enable_lane_change", False),
            )
        cars["steering"][0] = -getattr(self.objects[0], "action", {}).get("steering", 0.0) * bool(
            row > WARMUP_STEPS
        )
        self.trace[0, row, : len(states)], self.status["row"] = states, row


def _extended(states: np.ndarray, seconds: float) -> np.ndarray:
    moved = states.copy()
    moved[:, X] += seconds * states[:, SPEED] * np.cos(states[:, HEADING])
    moved[:, Y] += seconds * states[:, SPEED] * np.sin(states[:, HEADING])
    return moved
