"""What drivers do unprompted, and what they do late or rudely. Rates are per driver and second."""

import math

import numpy as np
from numba import njit

from scenarios.road import FAR
from scenarios.scene import HUMAN, NEVER
from simenv.geometry import Car, Road
from simenv.world.following import MAX_BRAKING, SIDE_MARGIN_M, braking_needed, gap_between
from simenv.world.neighbours import AHEAD, BEHIND, NOBODY, neighbour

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

_TRAITS = ("unrest", "whim", "wished_speed", "panic_mps2", "rudeness_mps2", "patience_s")
TEMPER = np.dtype([*((name, "f8") for name in _TRAITS), ("pushy", "?")], align=True)
"""A distracted driver wakes up at `panic_mps2`. One who changes lane asks up to `rudeness_mps2` of others."""


def draw_tempers(cars: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    tempers, per_episode = np.zeros(cars.shape, TEMPER), (len(cars), 1)
    tempers["unrest"] = rng.uniform(*UNREST, per_episode) * (rng.random(per_episode) > CALM_SHARE)
    tempers["whim"] = rng.uniform(0.0, 1.0, per_episode)
    tempers["wished_speed"] = cars["desired_speed"]
    tempers["panic_mps2"] = rng.uniform(2.5, 7.5, cars.shape)
    tempers["rudeness_mps2"] = 0.5 + 7.5 * rng.random(cars.shape) ** 1.5
    tempers["patience_s"] = rng.uniform(*PATIENCE_S, cars.shape)
    tempers["pushy"] = (rng.random(cars.shape) < PUSHY_SHARE) & (tempers["unrest"] > 0.0)
    return tempers


@njit(cache=True)
def stir(
    statuses: np.ndarray,
    cars: np.ndarray,
    orders: np.ndarray,
    roads: np.ndarray,
    tempers: np.ndarray,
    time: float,
    dt: float,
    rng: np.random.Generator,
) -> None:
    """Starts and ends the events of the next `dt` seconds."""
    for scene in range(len(cars)):
        own, order = cars[scene], orders[scene, : statuses[scene].vehicles]
        for place in range(len(order)):
            car, temper = own[order[place]], tempers[scene, order[place]]
            if car.model != HUMAN or car.crashed or temper.wished_speed == 0.0:
                continue
            needed, seconds = _ahead(own, order, place, roads[scene])
            _follow_whims(car, temper, dt, rng)
            _lapse(car, temper, needed, seconds, time, dt, rng)
            _brake(car, temper, time, dt, rng)
            must = roads[scene].end[car.lane] < FAR
            rate = MERGE_RATE if must else temper.unrest * LANE_CHANGE_RATE
            rate = PRESSED_CHANGE_RATE if seconds < temper.patience_s and (must or temper.unrest) else rate
            if abs(roads[scene].centre[car.target_lane] - car.y) > 1.0:
                _waver(car, roads[scene], temper.unrest * dt, rng)
            elif (must or car.speed > 1.5) and rng.random() < rate * dt:
                _change_lane(own, order, place, roads[scene], temper, rng)


@njit(cache=True)
def _ahead(cars: np.ndarray, order: np.ndarray, place: int, road: Road) -> tuple[float, float]:
    """The braking that the driver needs, and the seconds until a slower vehicle or the lane's end."""
    car = cars[order[place]]
    room = road.end[car.target_lane] - car.x - car.length / 2
    needed, seconds = braking_needed(car.speed, room, 0.0, 0.0), room / max(car.speed, 2.0)
    index = neighbour(cars, order, place, AHEAD, car.y, car.width / 2 + SIDE_MARGIN_M, 0.5)
    if index != NOBODY:
        front = cars[index]
        gap = gap_between(car, front)
        needed = max(needed, braking_needed(car.speed, gap, front.speed, front.acceleration))
        seconds = min(seconds, gap / max(car.speed - front.speed, 0.01))
    return needed, seconds


@njit(cache=True)
def _follow_whims(car: Car, temper: Car, dt: float, rng: np.random.Generator) -> None:
    if rng.random() < WHIM_RATE * dt:
        change = temper.whim * rng.normal()
        temper.wished_speed = min(max(temper.wished_speed + 2.5 * change, 0.5), 42.0)
        car.headway_s = min(max(car.headway_s * math.exp(-0.25 * change), 0.45), 3.0)


@njit(cache=True)
def _lapse(
    car: Car, temper: Car, needed: float, seconds: float, time: float, dt: float, rng: np.random.Generator
) -> None:
    """A distracted or pushy driver holds the speed, and ignores the road if a braking event is set."""
    pushing = temper.pushy and temper.patience_s < seconds < NOTICED_S and car.acceleration > -1.0
    drifts_off = needed < 1.0 and rng.random() < temper.unrest * DISTRACTION_RATE * dt
    if needed > temper.panic_mps2:
        car.steady_until = -NEVER
    elif time >= car.steady_until and (pushing or drifts_off):
        car.steady_until, car.desired_speed = time + (1.0 if pushing else rng.uniform(1.0, 7.0)), car.speed
        if time >= car.brake_until:
            car.brake_at = car.brake_until = time
    if time >= car.steady_until:
        car.desired_speed = temper.wished_speed


@njit(cache=True)
def _brake(car: Car, temper: Car, time: float, dt: float, rng: np.random.Generator) -> None:
    """With no cause in sight: a tap, a slowing down or a full stop, at any strength."""
    if time >= car.brake_until and car.speed > 1.0 and rng.random() < temper.unrest * BRAKING_RATE * dt:
        car.brake_rate = rng.uniform(0.5, 5.0) if rng.random() < 0.4 else rng.uniform(5.0, MAX_BRAKING)
        car.brake_to = car.speed * max(rng.uniform(-0.3, 0.9), 0.0)
        lasts = min((car.speed - car.brake_to) / car.brake_rate, 7.0) + rng.uniform(0.3, 3.0)
        car.brake_at = time + rng.uniform(0.0, dt)
        car.brake_until = car.brake_at + (rng.uniform(0.3, 1.2) if rng.random() < 0.2 else lasts)
        car.steady_until = -NEVER


@njit(cache=True)
def _change_lane(
    cars: np.ndarray, order: np.ndarray, place: int, road: Road, temper: Car, rng: np.random.Generator
) -> None:
    """Into any gap that the driver's rudeness allows, judged as it will be on arrival."""
    car = cars[order[place]]
    lane, arrival_s = car.lane + (1 if rng.random() < 0.5 else -1), 0.5 + 1.7 / car.lateral_speed
    if not 0 <= lane < road.lanes or road.end[lane] < FAR:
        return
    careless = rng.random() < CARELESS_SHARE * min(temper.unrest, 1.0)
    for direction in (AHEAD, BEHIND):
        index = neighbour(cars, order, place, direction, road.centre[lane], road.width[lane] / 2, 0.5)
        if index != NOBODY:
            rear, front = (car, cars[index]) if direction == AHEAD else (cars[index], car)
            gap = gap_between(rear, front) - max(rear.speed - front.speed, 0.0) * arrival_s
            asked = braking_needed(rear.speed, gap, front.speed, 0.0)
            if gap < 0.5 or (asked > temper.rudeness_mps2 and not (careless and direction == BEHIND)):
                return
    car.target_lane = lane


@njit(cache=True)
def _waver(car: Car, road: Road, weight: float, rng: np.random.Generator) -> None:
    """A lane change may be given up before the marking."""
    if road.end[car.lane] >= FAR and rng.random() < TURNING_BACK_RATE * weight:
        car.target_lane = car.lane
