"""Places a family's actors, then fills the lanes around them with ordinary drivers."""

from collections.abc import Iterable

import numpy as np

from scenarios.families.family import Family
from scenarios.road import Road
from scenarios.scene import NEVER, PLAIN, WARMUP_S, Scene, blank_vehicles
from scenarios.script import Script

MAX_ACTORS = 8
TRUCK_SHARE = 0.06
SHARE_AHEAD = 0.62
HURRY, HURRY_MPS = 1.15, 4.0
"""A follower would go up to this many times as fast as its platoon, and up to this much more."""
PLAIN_SPACING_M, PLAIN_HEADWAY_S = 5.0, 1.5
TRUCK_LENGTH_M, CAR_LENGTH_M = (9.0, 16.0), (3.9, 5.3)
TRUCK_WIDTH_M, CAR_WIDTH_M = 2.5, (1.7, 2.05)
HEADWAY_SPREAD, HEADWAY_S, MIN_GAP_M = 0.4, (0.55, 2.6), (1.2, 3.0)
ACCELERATION_MPS2, TRUCK_CALM, BRAKING_MPS2 = (1.3, 2.6), 0.6, (1.8, 3.2)
REACTION_S, FOOT_NOISE_MPS2, WANDER_M = (0.2, 0.7), (0.5, 1.1), (0.2, 0.5)
LATERAL_MPS, STARTING_WANDER = (0.7, 1.3), 0.7
"""The ranges that drivers are drawn from."""
EGO_LENGTH_M, ACTOR_WIDTH_M = 4.6, 1.9
EGO_HEADWAY_S, EGO_MPS2, LONGEST_CAR_M = 1.2, 2.0, 6.0
ACTOR_LENGTH_M, WAVE_FACTOR, LANE_PACE = 4.7, (0.8, 1.2), (0.92, 1.06)
STAGGER_M, LEAST_PACE = 8, 0.9


def draw_drivers(count: int, rng: np.random.Generator) -> np.ndarray:
    """Human-like drivers. benchmarks/realism.py sets them beside the NGSIM training vehicles."""
    cars = blank_vehicles(count)
    truck = rng.random(count) < TRUCK_SHARE
    cars["length"] = np.where(truck, rng.uniform(*TRUCK_LENGTH_M, count), rng.uniform(*CAR_LENGTH_M, count))
    cars["width"] = np.where(truck, TRUCK_WIDTH_M, rng.uniform(*CAR_WIDTH_M, count))
    cars["headway_s"] = np.clip(rng.lognormal(np.log(1.0), HEADWAY_SPREAD, count), *HEADWAY_S)
    cars["min_gap"] = rng.uniform(*MIN_GAP_M, count)
    cars["max_acceleration"] = rng.uniform(*ACCELERATION_MPS2, count) * np.where(truck, TRUCK_CALM, 1.0)
    cars["comfortable_braking"] = rng.uniform(*BRAKING_MPS2, count)
    cars["reaction_s"] = rng.uniform(*REACTION_S, count)
    cars["noise_std"] = rng.uniform(*FOOT_NOISE_MPS2, count)
    cars["wander_std"] = rng.uniform(*WANDER_M, count) * np.where(truck, TRUCK_CALM, 1.0)
    cars["lateral_speed"] = rng.uniform(*LATERAL_MPS, count)
    cars["wander"] = rng.standard_normal(count) * cars["wander_std"] * STARTING_WANDER
    cars["timer"], cars["changes_lanes"] = rng.random(count), True
    return cars


class Traffic:
    """Builds a scene. Positions are given for time 0, with the ego at x = 0."""

    def __init__(self, family: Family, road: Road, rng: np.random.Generator, lane: int, speed: float) -> None:
        self.family, self.road, self.rng = family, road, rng
        self.cars = draw_drivers(family.vehicles + MAX_ACTORS, rng)
        self.count = 0
        self.scripts: dict[int, Script] = {}
        self.ego = self.actor(
            lane, 0.0, speed, length=EGO_LENGTH_M, width=ACTOR_WIDTH_M, noise_std=0.0, wander_std=0.0
        )
        self.ego["steady_until"], self.ego["wander"], self.ego["reaction_s"] = 0.0, 0.0, 0.0
        self.ego["headway_s"], self.ego["max_acceleration"] = EGO_HEADWAY_S, EGO_MPS2

    def actor(self, lane: int, x: float, speed: float, **settings: float) -> np.void:
        """Add a car that holds its lane and speed until `settings` (`VEHICLE` fields) say otherwise."""
        car = self.cars[self.count]
        if car["length"] > LONGEST_CAR_M:
            car["length"], car["width"] = ACTOR_LENGTH_M, ACTOR_WIDTH_M
        self._place(lane, x, speed)
        car["steady_until"], car["changes_lanes"] = NEVER, False
        for name, value in settings.items():
            car[name] = value
        return car

    def ahead_of(self, other: np.void, gap: float, speed: float, **settings: float) -> np.void:
        """Add an actor in the lane of `other`, `gap` metres from bumper to bumper."""
        car = self.actor(other["lane"], 0.0, speed, **settings)
        car["x"] = other["x"] + (other["length"] + car["length"]) / 2 + gap
        return car

    def script(self, car: np.void, script: Script) -> None:
        """Make an actor follow this script, in place of its driver."""
        if not car["id"]:
            raise ValueError("The ego takes no script: the planner drives it.")
        self.scripts[int(car["id"])] = script

    def fill(
        self,
        speed: float,
        spacing: float = 1.3,
        wave_mps: float = 0.0,
        wave_s: float = 20.0,
        lanes: Iterable[int] | None = None,
    ) -> None:
        """Add platoons ahead of and behind the actors, by default in every through lane.

        Each lane's first car sets its pace.
        """
        lanes = (
            [index for index, lane in enumerate(self.road.lanes) if lane.through]
            if lanes is None
            else list(lanes)
        )
        spare = max(self.family.vehicles - self.count, 0)
        for turn, lane in enumerate(lanes):
            count = spare // len(lanes) + (turn < spare % len(lanes))
            if count:
                head = self._fill_lane(lane, count, speed, spacing)
                head["desired_speed"], head["changes_lanes"] = head["speed"], False
                head["wave_mps"], head["wave_s"] = wave_mps, wave_s * self.rng.uniform(*WAVE_FACTOR)
                head["wave_phase"] = self.rng.uniform(0.0, 2.0 * np.pi)

    def scene(self) -> Scene:
        cars = self.cars[: self.count]
        cars["x"] -= cars["speed"] * WARMUP_S
        if self.family.drivers == "plain":
            background = cars["steady_until"] == -NEVER
            background[0] = False
            cars["model"][background] = PLAIN
        return Scene(self.road, cars, self.family.duration_s, scripts=self.scripts)

    def _place(self, lane: int, x: float, speed: float) -> np.void:
        car = self.cars[self.count]
        self.count += 1
        car["x"], car["y"] = x, self.road.lanes[lane].centre + car["wander"]
        car["speed"] = car["desired_speed"] = speed
        car["lane"] = car["target_lane"] = lane
        return car

    def _fill_lane(self, lane: int, count: int, speed: float, spacing: float) -> np.void:
        actors = [self.cars[each] for each in np.flatnonzero(self.cars["lane"][: self.count] == lane)]
        if not actors:
            pace = speed * self.rng.uniform(*LANE_PACE)
            actors, count = (
                [self._place(lane, self.rng.uniform(-1, 1) * (STAGGER_M + speed), pace)],
                count - 1,
            )
        front, back = max(actors, key=lambda car: car["x"]), min(actors, key=lambda car: car["x"])
        ahead = round(count * SHARE_AHEAD)
        self._queue(back, -1, count - ahead, back["speed"], spacing)
        front = self._queue(front, 1, ahead, max(front["speed"], LEAST_PACE * speed), spacing)
        # A scripted car keeps its script; the spare record takes the pace-setting in its place.
        return front if front["steady_until"] == -NEVER else self.cars[-1:].copy()[0]

    def _queue(self, last: np.void, direction: int, count: int, speed: float, spacing: float) -> np.void:
        """Adds cars one beyond the other, and returns the furthest."""
        cars, lane, speed = self.cars[self.count : self.count + count], last["lane"], float(speed)
        self.count += count
        wanted = [each["min_gap"] + each["headway_s"] * speed for each in (last, cars)]
        if self.family.drivers == "plain":
            gaps = [PLAIN_SPACING_M + PLAIN_HEADWAY_S * speed] * count
        else:
            gaps = np.append(*wanted)[direction < 0 :].tolist()
        x, length, xs, desired = float(last["x"]), float(last["length"]), [], []
        opening = max(direction * (speed - float(last["speed"])), 0.0) * WARMUP_S
        for gap, own_length in zip(gaps, cars["length"].tolist(), strict=False):
            gap = gap * (1.0 + self.rng.exponential(spacing - 1.0)) + opening
            x, length, opening = x + direction * (gap + (own_length + length) / 2), own_length, 0.0
            xs.append(x)
            desired.append(speed * (1.0 + (HURRY - 1.0) * self.rng.random()) + HURRY_MPS * self.rng.random())
        cars["x"], cars["y"] = xs, self.road.lanes[lane].centre + cars["wander"]
        cars["speed"], cars["desired_speed"], cars["lane"], cars["target_lane"] = speed, desired, lane, lane
        return cars[-1] if count else last
