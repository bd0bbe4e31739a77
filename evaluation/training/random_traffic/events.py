"""What drivers do unprompted, and what they do late or rudely. Rates are per driver and second."""

import math

import numpy as np

from predictors.kernels.compiling import kernel
from scenarios.road import FAR
from scenarios.scene import HUMAN, NEVER
from simenv.world.following import MAX_BRAKING, SIDE_MARGIN_M, braking_needed, gap_between
from simenv.world.geometry import Car, Road, clip
from simenv.world.human_driver import UNDER_WAY_M
from simenv.world.kernels import Scenes
from simenv.world.neighbours import AHEAD, BEHIND, BY_EDGE, NOBODY, neighbour

CALM_SHARE, UNREST = 0.35, (0.3, 1.8)
"""Of episodes, in which drivers only have whims. In the rest, the other rates are multiplied by `UNREST`."""
WHIM_RATE, BRAKING_RATE, DISTRACTION_RATE = 1 / 8, 1 / 40, 1 / 8
LANE_CHANGE_RATE, TURNING_BACK_RATE = 1 / 30, 1 / 25
MERGE_RATE, PRESSED_CHANGE_RATE = 1 / 6, 4.0
"""Of tries, half of which look to the wrong side."""
CARELESS_SHARE = 0.6
"""Of lane changes, in which the driver leaves room for a vehicle behind but misjudges its speed."""
PATIENCE_S, PUSHY_SHARE, NOTICED_S = (1.8, 6.5), 0.5, 12.0
"""A driver this long from a slower vehicle or the lane's end wants out. A pushy one keeps the speed up."""
PANIC_MPS2, RUDENESS_MPS2, RUDENESS_SKEW = (2.5, 7.5), (0.5, 7.5), 1.5
"""Rudeness is the first figure, and a share of the second that the skew keeps mostly small."""
WHIM_MPS, WISHED_MPS, WHIM_HEADWAY, HEADWAY_S = 2.5, (0.5, 42.0), 0.25, (0.45, 3.0)
"""The size of a whim in speed and in the logarithm of the headway, and the limits of each."""
UNWORRIED_MPS2, PUSHING_S, DISTRACTED_S = 1.0, 1.0, (1.0, 7.0)
GENTLE_SHARE, GENTLE_MPS2, HARD_MPS2 = 0.4, (0.5, 5.0), (5.0, MAX_BRAKING)
SPEED_KEPT, LONGEST_BRAKING_S, HELD_S = (-0.3, 0.9), 7.0, (0.3, 3.0)
"""A share of the speed under 0 is a full stop."""
TAP_SHARE, TAP_S = 0.2, (0.3, 1.2)
LEAST_BRAKING_MPS, LEAST_CHANGING_MPS, CRAWL_MPS, LEAST_CLOSING_MPS = 1.0, 1.5, 2.0, 0.01
TURNING_S, TO_MARKING_M, LEAST_GAP_M = 0.5, 1.7, 0.5

ORDINARY_UNREST = (0.0, 0.25)
"""In ordinary traffic. A driver then changes lane without a cause about once in 6 km."""
ORDINARY_RUDENESS_MPS2 = (0.3, 2.5)
ORDINARY_GENTLE_SHARE = 0.95
"""These three are assumed."""

_TRAITS = ("unrest", "whim", "wished_speed", "panic_mps2", "rudeness_mps2", "patience_s", "gentle_share")
TEMPER = np.dtype([*((name, "f8") for name in _TRAITS), ("pushy", "?")], align=True)
"""A distracted driver wakes up at `panic_mps2`. One who changes lane asks up to `rudeness_mps2` of others."""


def draw_tempers(cars: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    tempers, per_episode = np.zeros(cars.shape, TEMPER), (len(cars), 1)
    tempers["unrest"] = rng.uniform(*UNREST, per_episode) * (rng.random(per_episode) > CALM_SHARE)
    tempers["whim"] = rng.uniform(0.0, 1.0, per_episode)
    tempers["wished_speed"] = cars["desired_speed"]
    tempers["panic_mps2"] = rng.uniform(*PANIC_MPS2, cars.shape)
    least, span = RUDENESS_MPS2
    tempers["rudeness_mps2"] = least + span * rng.random(cars.shape) ** RUDENESS_SKEW
    tempers["patience_s"] = rng.uniform(*PATIENCE_S, cars.shape)
    tempers["pushy"] = (rng.random(cars.shape) < PUSHY_SHARE) & (tempers["unrest"] > 0.0)
    tempers["gentle_share"] = GENTLE_SHARE
    return tempers


def make_ordinary(tempers: np.ndarray, share: float, rng: np.random.Generator, unrest: float = 1.0) -> None:
    """In this `share` of the episodes drivers are polite, and events `unrest` times a road's rate."""
    for own in (tempers[scene] for scene in np.flatnonzero(rng.random(len(tempers)) < share)):
        own["unrest"], own["gentle_share"] = unrest * rng.uniform(*ORDINARY_UNREST), ORDINARY_GENTLE_SHARE
        own["rudeness_mps2"], own["pushy"] = rng.uniform(*ORDINARY_RUDENESS_MPS2, len(own)), False


@kernel()
def stir(scenes: Scenes, tempers: np.ndarray, time: float, dt: float, rng: np.random.Generator) -> None:
    """Starts and ends the events of the next `dt` seconds."""
    for scene in range(len(scenes.cars)):
        own, order = scenes.cars[scene], scenes.order[scene, : scenes.status[scene].vehicles]
        road = scenes.roads[scene]
        for place in range(len(order)):
            car, temper = own[order[place]], tempers[scene, order[place]]
            if car.model != HUMAN or car.crashed or temper.wished_speed == 0.0:
                continue
            needed, seconds = _ahead(own, order, place, road)
            _follow_whims(car, temper, dt, rng)
            _lapse(car, temper, needed, seconds, time, dt, rng)
            _brake(car, temper, time, dt, rng)
            must = road.end[car.lane] < FAR
            rate = MERGE_RATE if must else temper.unrest * LANE_CHANGE_RATE
            rate = PRESSED_CHANGE_RATE if seconds < temper.patience_s and (must or temper.unrest) else rate
            if abs(road.centre[car.target_lane] - car.y) > UNDER_WAY_M:
                _waver(car, road, temper.unrest * dt, rng)
            elif (must or car.speed > LEAST_CHANGING_MPS) and rng.random() < rate * dt:
                _change_lane(own, order, place, road, temper, rng)


@kernel()
def brake_at_random(
    scenes: Scenes, tempers: np.ndarray, time: float, dt: float, rng: np.random.Generator
) -> None:
    """Of the events of `stir`, the braking alone."""
    for scene in range(len(scenes.cars)):
        for index in range(scenes.status[scene].vehicles):
            car = scenes.cars[scene, index]
            _brake(car, tempers[scene, index], time, dt, rng)
            if time >= car.brake_until:
                # A driver with a braking still set would count as scripted, and take no alarm.
                car.brake_at = NEVER


@kernel()
def _ahead(cars: np.ndarray, order: np.ndarray, place: int, road: Road) -> tuple[float, float]:
    """The braking that the driver needs, and the seconds until a slower vehicle or the lane's end."""
    car = cars[order[place]]
    room = road.end[car.target_lane] - car.x - car.length / 2
    needed, seconds = braking_needed(car.speed, room, 0.0, 0.0), room / max(car.speed, CRAWL_MPS)
    index = neighbour(cars, order, place, AHEAD, car.y, car.width / 2 + SIDE_MARGIN_M, BY_EDGE)
    if index != NOBODY:
        front = cars[index]
        gap = gap_between(car, front)
        needed = max(needed, braking_needed(car.speed, gap, front.speed, front.acceleration))
        seconds = min(seconds, gap / max(car.speed - front.speed, LEAST_CLOSING_MPS))
    return needed, seconds


@kernel()
def _follow_whims(car: Car, temper: np.record, dt: float, rng: np.random.Generator) -> None:
    if rng.random() < WHIM_RATE * dt:
        change = temper.whim * rng.normal()
        temper.wished_speed = clip(temper.wished_speed + WHIM_MPS * change, *WISHED_MPS)
        car.headway_s = clip(car.headway_s * math.exp(-WHIM_HEADWAY * change), *HEADWAY_S)


@kernel()
def _lapse(
    car: Car,
    temper: np.record,
    needed: float,
    seconds: float,
    time: float,
    dt: float,
    rng: np.random.Generator,
) -> None:
    """A distracted or pushy driver holds the speed, and ignores the road if a braking event is set."""
    pushing = temper.pushy and temper.patience_s < seconds < NOTICED_S and car.acceleration > -UNWORRIED_MPS2
    drifts_off = needed < UNWORRIED_MPS2 and rng.random() < temper.unrest * DISTRACTION_RATE * dt
    if needed > temper.panic_mps2:
        car.steady_until = -NEVER
    elif time >= car.steady_until and (pushing or drifts_off):
        car.steady_until, car.desired_speed = (
            time + (PUSHING_S if pushing else rng.uniform(*DISTRACTED_S)),
            car.speed,
        )
        if time >= car.brake_until:
            car.brake_at = car.brake_until = time
    if time >= car.steady_until:
        car.desired_speed = temper.wished_speed


@kernel()
def _brake(car: Car, temper: np.record, time: float, dt: float, rng: np.random.Generator) -> None:
    """With no cause in sight: a tap, a slowing down or a full stop, at any strength."""
    if (
        time >= car.brake_until
        and car.speed > LEAST_BRAKING_MPS
        and rng.random() < temper.unrest * BRAKING_RATE * dt
    ):
        car.brake_rate = (
            rng.uniform(*GENTLE_MPS2) if rng.random() < temper.gentle_share else rng.uniform(*HARD_MPS2)
        )
        car.brake_to = car.speed * max(rng.uniform(*SPEED_KEPT), 0.0)
        lasts = min((car.speed - car.brake_to) / car.brake_rate, LONGEST_BRAKING_S) + rng.uniform(*HELD_S)
        car.brake_at = time + rng.uniform(0.0, dt)
        car.brake_until = car.brake_at + (rng.uniform(*TAP_S) if rng.random() < TAP_SHARE else lasts)
        car.steady_until = -NEVER


@kernel()
def _change_lane(
    cars: np.ndarray, order: np.ndarray, place: int, road: Road, temper: np.record, rng: np.random.Generator
) -> None:
    """Into any gap that the driver's rudeness allows, judged as it will be on arrival."""
    car = cars[order[place]]
    lane, arrival_s = (
        car.lane + (1 if rng.random() < 0.5 else -1),
        TURNING_S + TO_MARKING_M / car.lateral_speed,
    )
    if not 0 <= lane < road.lanes or road.end[lane] < FAR:
        return
    careless = rng.random() < CARELESS_SHARE * min(temper.unrest, 1.0)
    for direction in (AHEAD, BEHIND):
        index = neighbour(cars, order, place, direction, road.centre[lane], road.width[lane] / 2, BY_EDGE)
        if index != NOBODY:
            rear, front = (car, cars[index]) if direction == AHEAD else (cars[index], car)
            gap = gap_between(rear, front) - max(rear.speed - front.speed, 0.0) * arrival_s
            asked = braking_needed(rear.speed, gap, front.speed, 0.0)
            if gap < LEAST_GAP_M or (asked > temper.rudeness_mps2 and not (careless and direction == BEHIND)):
                return
    car.target_lane = lane


@kernel()
def _waver(car: Car, road: Road, weight: float, rng: np.random.Generator) -> None:
    """A lane change may be given up before the marking."""
    if road.end[car.lane] >= FAR and rng.random() < TURNING_BACK_RATE * weight:
        car.target_lane = car.lane
