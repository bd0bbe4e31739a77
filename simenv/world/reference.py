"""The `highway-env` engine: the real library moves every vehicle, and drives the plain ones."""

import numpy as np
from highway_env.road.lane import StraightLane
from highway_env.road.road import Road, RoadNetwork
from highway_env.vehicle.behavior import IDMVehicle
from highway_env.vehicle.kinematics import Vehicle
from highway_env.vehicle.objects import Obstacle
from jaxtyping import Int

from scenarios.scene import PHYSICS_DT, PLAIN, SCRIPTED, Scene
from simenv.world import kernels
from simenv.world.fast import FastWorld
from simenv.world.scripted import glide

LANE_NUMBER = 2
"""In the library's index of a lane, after the two ends of its road."""


class ReferenceWorld(FastWorld):
    """It keeps the arrays of `FastWorld` in step with the library's roads, whose y points right."""

    def __init__(self, batch: int, reactive: bool = True) -> None:
        super().__init__(batch, reactive)
        self.library: dict[int, Road] = {}

    def advance(self, slots: Int[np.ndarray, " n"], steps: int) -> None:
        """Let highway-env move the running scenes in these `slots` on by so many physics `steps`."""
        for slot in slots:
            for _ in range(steps):
                if self.status["outcome"][slot] == kernels.RUNNING:
                    self._step(slot)

    def _place(self, slot: int, scene: Scene, key: int) -> None:
        super()._place(slot, scene, key)
        road = self.library[slot] = _road(scene)
        road.vehicles = [_vehicle(road, car) for car in scene.vehicles]
        models = self.cars["model"][slot]
        models[models == PLAIN] = kernels.EXTERNAL

    def _step(self, slot: int) -> None:
        road, scenes = self.library[slot], self.scenes()
        key, count = self.status["key"][slot], self.status["vehicles"][slot]
        cars, order = self.cars[slot, :count], self.order[slot, :count]
        scene = kernels.OneScene(
            key, cars, order, scenes.rank[slot], self.logs[slot], self.knots[slot], self.reactive
        )
        if (drivers := self.drivers.get(self.policies[slot])) is not None:
            kernels.command_learned(scene, self.roads[slot], self.status["row"][slot], drivers, slot)
        kernels.command(scene, self.roads[slot], self.status["row"][slot])
        for car, vehicle in zip(cars, road.vehicles, strict=True):
            if car["crashed"] or not isinstance(vehicle, IDMVehicle):
                vehicle.action = {"acceleration": car["acceleration"], "steering": -car["steering"]}
            else:
                vehicle.act()
        road.step(PHYSICS_DT)
        for car, vehicle in zip(cars, road.vehicles, strict=True):
            if car["model"] == SCRIPTED:
                _place_by_script(car, vehicle)
            car["x"], car["y"], car["heading"] = vehicle.position[0], -vehicle.position[1], -vehicle.heading
            car["speed"], car["acceleration"] = vehicle.speed, vehicle.action["acceleration"]
            car["lane"] = vehicle.lane_index[LANE_NUMBER]
            if isinstance(vehicle, IDMVehicle):
                car["target_lane"], car["timer"] = vehicle.target_lane_index[LANE_NUMBER], vehicle.timer
        kernels.crash_traffic(cars, order)
        kernels.conclude(scenes, self.traced, slot)


def _place_by_script(car: np.record, vehicle: Vehicle) -> None:
    glide(car, PHYSICS_DT)
    vehicle.position, vehicle.heading = np.array([car["x"], -car["y"]]), -car["heading"]
    vehicle.speed, vehicle.action["acceleration"] = car["speed"], car["acceleration"]
    vehicle.on_state_update()


def _road(scene: Scene) -> Road:
    road = Road(RoadNetwork(), np_random=np.random.default_rng(0))
    for lane in scene.road.lanes:
        ends = ([lane.start, -lane.centre], [lane.end, -lane.centre])
        made = StraightLane(*ends, lane.width, forbidden=not lane.through, speed_limit=scene.road.speed_limit)
        road.network.add_lane("0", "1", made)
    road.objects = [Obstacle(road, [lane.end, -lane.centre]) for lane in scene.road.lanes if not lane.through]
    return road


def _vehicle(road: Road, car: np.void) -> Vehicle:
    pose = ([car["x"], -car["y"]], -car["heading"], car["speed"])
    if car["model"] == PLAIN:
        vehicle = IDMVehicle(road, *pose, enable_lane_change=bool(car["changes_lanes"]))
        vehicle.DELTA, vehicle.timer = car["exponent"], car["timer"]
    else:
        vehicle = Vehicle(road, *pose)
    vehicle.target_speed, vehicle.LENGTH, vehicle.WIDTH = car["desired_speed"], car["length"], car["width"]
    # The library flags overlaps a step early and pushes cars apart. Both engines use our test instead.
    vehicle.check_collisions = vehicle.collidable = False
    return vehicle
