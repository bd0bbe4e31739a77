"""The drivers of the free traffic to train on: they cruise steadily, pull out early and return to the right.

They follow by IDM+, and accept a short gap that then relaxes, as in the LMRS of Schakel, Knoop and van Arem
(2012). Lane changes come at random, at a rate that their reasons set. No scenario's drivers follow this law.
All ranges are assumed, and hold the summary figures of the southbound A39.
"""

import math

import numpy as np

from predictors.kernels.compiling import kernel
from scenarios.families.traffic import LONGEST_CAR_M
from scenarios.road import FAR
from scenarios.scene import NEVER
from simenv.world.following import SIDE_MARGIN_M, braking_needed, following, gap_between
from simenv.world.geometry import Car, Road, clip
from simenv.world.human_driver import SETTLED_M, STEADY_GAIN
from simenv.world.kernels import Scenes
from simenv.world.neighbours import AHEAD, BEHIND, BY_EDGE, NOBODY, neighbour

SPEED_GAIN = (0.03, 0.22)
"""The acceleration for each m/s that a driver is short of the speed that it wants."""
FOOT_MPS2 = (0.2, 0.75)
"""The median size of a driver's slow error of the foot, and the spread of its logarithm."""
FOOT_S = (0.8, 3.0)
"""The correlation time of that error."""
OFFSET_M = (0.12, 0.48)
"""The standard deviation of a driver's place in the lane."""
SWAY_S = (12.0, 38.0)
"""The period with which that place changes."""
LATERAL_MPS = (0.72, 0.25)
"""The median of the highest lateral speed in a lane change, and the spread of its logarithm."""
FORESIGHT_S = (4.5, 10.5)
"""A driver wants out this long before it would be down to its gap."""
RETURN_S = (15.0, 45.0)
"""It wants to return if the right lane is free for this long."""
RETURN_MPS = (32.0, 6.0)
"""That holds at the first speed, and grows e-fold for each of the second by which it wants to go faster."""
RETURN_RATE = (0.3, 1.6)
TOLERATED_MPS = (0.5, 2.4)
"""It stays behind a vehicle that is only this much slower than it wants to go."""
PASSING_MPS = (0.0, 2.5)
"""It wants to go this much faster outside the right lane."""
IMPOSED_MPS2 = (0.5, 1.8)
"""The braking that it will ask of others, or take on itself, in a lane change."""
EXIT_SHARE = 0.3
EXIT_MPS = (14.0, 25.0)
PULL_OUT_RATE = 2.0
MERGE_RATE = 1.0
"""Rates are per second."""
MERGING_M = 260.0
"""A driver on an on-ramp may merge this far before its end."""
URGENT_MPS2 = 3.0
"""At that end it asks this much more braking of others."""
MERGING_GAIN = 0.15
"""The least `SPEED_GAIN` of a driver on a ramp."""
LEAST_GAP_S = 0.35
ARRIVAL_S = 2.8
"""A gap is judged as it will be this long after the decision, so a return may begin alongside."""
RELAXING_S = 15.0
RESTING_S = 1.5
"""After a lane change, before the next."""
PASSING_MPS2 = 1.0
"""A driver who is free to pull out does not brake until this much is needed."""
FIRMNESS = 1.3
FALLING_BACK_MPS2 = 0.3
"""It brakes by at most the first times what is needed, and the second more."""
COASTING_MPS2 = 0.7
"""On a free road it slows by no more than this."""
SIGHT_M = 350.0
FIRST_LATERAL_MPS = 0.3
LAST_LATERAL_MPS = 0.55
"""The limits on the lateral speed with which a lane change begins, and ends."""

_TRAITS = (
    *("wished_speed", "gain", "foot_std", "foot_s", "offset_std", "sway_s", "lateral_mps", "headway_s"),
    *("foresight_s", "return_s", "return_rate", "tolerated_mps", "passing_mps", "imposed_mps2", "exit_mps"),
)
_STATE = ("foot", "offset", "sway", "rested_s")
HABITS = np.dtype([(name, "f8") for name in _TRAITS + _STATE], align=True)


def draw_habits(cars: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The `HABITS` of these `cars`, [scene, vehicle], drawn with `rng`."""
    habits, shape = np.zeros(cars.shape, HABITS), cars.shape
    ranges = {
        "gain": SPEED_GAIN,
        "foot_s": FOOT_S,
        "offset_std": OFFSET_M,
        "sway_s": SWAY_S,
        "foresight_s": FORESIGHT_S,
        "return_s": RETURN_S,
        "return_rate": RETURN_RATE,
        "tolerated_mps": TOLERATED_MPS,
        "passing_mps": PASSING_MPS,
        "imposed_mps2": IMPOSED_MPS2,
    }
    for name, bounds in ranges.items():
        habits[name] = rng.uniform(*bounds, shape)
    for name, (median, spread) in (("foot_std", FOOT_MPS2), ("lateral_mps", LATERAL_MPS)):
        habits[name] = median * np.exp(spread * rng.standard_normal(shape).clip(-2.2, 2.2))
    habits["wished_speed"], habits["headway_s"] = cars["desired_speed"], cars["headway_s"]
    habits["return_s"] *= np.exp((cars["desired_speed"] - RETURN_MPS[0]) / RETURN_MPS[1])
    habits["exit_mps"] = rng.uniform(*EXIT_MPS, shape) * (rng.random(shape) < EXIT_SHARE)
    habits["offset"] = habits["offset_std"] * rng.standard_normal(shape)
    # The world adds a quick error of the foot, of the same size.
    cars["noise_std"] = habits["foot_std"]
    return habits


@kernel()
def cruise(scenes: Scenes, habits: np.ndarray, dt: float, rng: np.random.Generator) -> None:
    """Set what each driver of the `scenes` does for the next `dt` seconds, by its `habits` and `rng`."""
    for scene in range(len(scenes.cars)):
        cars, order = scenes.cars[scene], scenes.order[scene, : scenes.status[scene].vehicles]
        road = scenes.roads[scene]
        for place in range(len(order)):
            car, own = cars[order[place]], habits[scene, order[place]]
            _sway(car, own, road, dt, rng)
            passing = _choose_lane(cars, order, place, road, own, dt, rng)
            _set_speed(cars, order, place, road, own, passing, dt, rng)


@kernel()
def _sway(car: Car, own: np.record, road: Road, dt: float, rng: np.random.Generator) -> None:
    """The place in the lane is a damped oscillator under noise, and a lane change begins and ends gently."""
    frequency = 2.0 * math.pi / own.sway_s
    own.sway -= frequency * (own.sway + frequency * own.offset) * dt
    own.sway += own.offset_std * math.sqrt(2.0 * frequency**3 * dt) * rng.normal()
    own.offset += own.sway * dt
    car.wander = own.offset
    left = abs(road.centre[car.target_lane] + own.offset - car.y) / road.width[car.target_lane]
    least = FIRST_LATERAL_MPS if left > 0.5 else LAST_LATERAL_MPS
    car.lateral_speed = max(own.lateral_mps * math.sqrt(math.sin(math.pi * clip(left, 0.0, 1.0))), least)
    own.rested_s = own.rested_s + dt if left * road.width[car.target_lane] < SETTLED_M else 0.0


@kernel()
def _in_lane(cars: np.ndarray, order: np.ndarray, place: int, direction: int, road: Road, lane: int) -> int:
    """The next vehicle in this `direction` that is in the `lane` or on its way there, if one is in sight."""
    for near in range(place + direction, len(order) if direction == AHEAD else -1, direction):
        other = cars[order[near]]
        if lane in (other.lane, other.target_lane):
            return order[near] if abs(other.x - cars[order[place]].x) < SIGHT_M else NOBODY
    return NOBODY


@kernel()
def _free_for_s(
    cars: np.ndarray, order: np.ndarray, place: int, road: Road, own: np.record, lane: int
) -> float:
    """How long the driver could go in this `lane` before a slower vehicle holds it up."""
    car, ahead = cars[order[place]], _in_lane(cars, order, place, AHEAD, road, lane)
    if ahead == NOBODY or cars[ahead].speed > own.wished_speed - own.tolerated_mps:
        return math.inf
    spare = gap_between(car, cars[ahead]) - own.headway_s * car.speed
    return max(spare, 0.0) / (max(car.speed, own.wished_speed) - cars[ahead].speed)


@kernel()
def _fits(cars: np.ndarray, order: np.ndarray, place: int, road: Road, lane: int, imposed: float) -> bool:
    """Whether the driver can enter this `lane` with nobody having to brake harder than `imposed`."""
    car = cars[order[place]]
    for direction in (AHEAD, BEHIND):
        index = _in_lane(cars, order, place, direction, road, lane)
        if index != NOBODY:
            rear, front = (car, cars[index]) if direction == AHEAD else (cars[index], car)
            closing = rear.speed - front.speed
            gap = gap_between(rear, front) - ARRIVAL_S * closing - LEAST_GAP_S * rear.speed
            if gap < 0.0 or max(closing, 0.0) ** 2 > 2.0 * imposed * gap:
                return False
    return True


@kernel()
def _choose_lane(
    cars: np.ndarray,
    order: np.ndarray,
    place: int,
    road: Road,
    own: np.record,
    dt: float,
    rng: np.random.Generator,
) -> bool:
    """Perhaps begin a lane change. Returns whether the driver counts on getting past its leader."""
    car, lane = cars[order[place]], cars[order[place]].lane
    if car.target_lane != lane or (road.start[lane] > -FAR and road.end[lane] >= FAR):
        # It is under way, or has left by an off-ramp.
        return False
    left, right, rate, wanted = lane - 1, lane + 1, 0.0, lane
    has_right = right < road.lanes and road.start[right] <= -FAR and road.end[right] >= FAR
    free_s, passing = _free_for_s(cars, order, place, road, own, lane), False
    if road.end[lane] < FAR:
        rate, wanted = MERGE_RATE * (road.end[lane] - car.x < MERGING_M), left
    elif (
        own.exit_mps
        and not has_right
        and right < road.lanes
        and road.start[right] < car.x < FAR <= road.end[right]
    ):
        rate, wanted = MERGE_RATE, right
    elif left >= 0 and free_s < math.inf and not (car.length > LONGEST_CAR_M and has_right):
        ahead = _in_lane(cars, order, place, AHEAD, road, left)
        faster = (
            ahead == NOBODY or cars[ahead].speed > cars[_in_lane(cars, order, place, AHEAD, road, lane)].speed
        )
        passing = faster or _free_for_s(cars, order, place, road, own, left) > 2.0 * own.foresight_s
        passing = passing and _fits(cars, order, place, road, left, own.imposed_mps2)
        if passing and free_s < own.foresight_s:
            rate, wanted = PULL_OUT_RATE, left
    if wanted == lane and has_right and _free_for_s(cars, order, place, road, own, right) > own.return_s:
        rate, wanted = own.return_rate, right
    imposed = own.imposed_mps2 + URGENT_MPS2 * max(1.0 - (road.end[lane] - car.x) / MERGING_M, 0.0)
    if (
        own.rested_s > RESTING_S
        and rng.random() < rate * dt
        and _fits(cars, order, place, road, wanted, imposed)
    ):
        car.target_lane = wanted
    return passing


@kernel()
def _set_speed(
    cars: np.ndarray,
    order: np.ndarray,
    place: int,
    road: Road,
    own: np.record,
    passing: bool,
    dt: float,
    rng: np.random.Generator,
) -> None:
    """Set the driver's acceleration. Only for hard braking does the world's own driver take over."""
    car, lane = cars[order[place]], cars[order[place]].target_lane
    own.foot += -own.foot * dt / own.foot_s + own.foot_std * math.sqrt(2.0 * dt / own.foot_s) * rng.normal()
    wished, gain = own.wished_speed, own.gain
    if road.start[lane] > -FAR:
        wished, gain = own.exit_mps if road.end[lane] >= FAR else wished, max(gain, MERGING_GAIN)
    elif lane + 1 < road.lanes and road.start[lane + 1] <= -FAR and car.length <= LONGEST_CAR_M:
        wished += own.passing_mps
    wanted = clip(gain * (wished - car.speed), -COASTING_MPS2, 0.6 * car.max_acceleration)
    car.headway_s += (own.headway_s - car.headway_s) * dt / RELAXING_S
    held_up = road.end[lane] - car.x < MERGING_M / 3
    leader = neighbour(cars, order, place, AHEAD, car.y, car.width / 2 + SIDE_MARGIN_M, BY_EDGE)
    for index in (leader, _in_lane(cars, order, place, AHEAD, road, lane)):
        if index == NOBODY:
            continue
        front, gap = cars[index], gap_between(car, cars[index])
        if index != leader:
            # It is not yet in the way, and will be further off by then if it is faster.
            gap += ARRIVAL_S * max(front.speed - car.speed, 0.0)
        if front.lane != front.target_lane or car.lane != lane:
            car.headway_s = clip((gap - car.min_gap) / max(car.speed, 1.0), LEAST_GAP_S, car.headway_s)
        needed = braking_needed(car.speed, gap, front.speed, front.acceleration)
        if front.target_lane != lane:
            clear_s = (
                (car.width + front.width) / 2 + SIDE_MARGIN_M - abs(front.y - car.y)
            ) / LAST_LATERAL_MPS
            if (
                gap > car.min_gap + (car.speed - front.speed) * (clear_s + 1.0)
                and needed < 2.0 * PASSING_MPS2
            ):
                continue
        elif passing and car.lane == lane and needed < PASSING_MPS2:
            continue
        # IDM+ overreacts to a gap that is short but safe.
        wanted = min(wanted, max(following(car, gap, front.speed), -FIRMNESS * needed - FALLING_BACK_MPS2))
        held_up = held_up or (index == leader and needed > 2.0 * PASSING_MPS2)
    car.steady_until = -NEVER if held_up else NEVER
    car.desired_speed = wished if held_up else car.speed + (wanted + own.foot) / STEADY_GAIN
