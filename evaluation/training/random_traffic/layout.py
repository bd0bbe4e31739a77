"""The road and the drivers of one episode, from a jam to an almost empty motorway."""

import numpy as np

from scenarios.families.traffic import LONGEST_CAR_M, STARTING_WANDER, draw_drivers
from scenarios.road import Lane, Road
from scenarios.scene import PLAIN, Scene

DURATION_S = 22.0
LANE_COUNTS = {1: 0.1, 2: 0.3, 3: 0.45, 4: 0.15}
SPEED_MPS, LATERAL_MPS, LANE_WIDTH_M = (2.0, 38.0), (0.5, 2.8), (3.3, 4.0)
SPARE_GAP = (0.03, 2.5)
"""The mean room that drivers leave beyond the gap that they want, as a multiple of it."""
FOOT_NOISE_MPS2, WANDER_M = (0.05, 1.1), (0.03, 0.5)
SLOW_LANE_SHARE, OBSTACLE_SHARE, RAMP_SHARE = 0.15, 0.2, 0.3
DAWDLING_SHARES = (0.4, 0.03)
"""Of trucks and of cars, which would go slower than their lane."""
THIN_SHARE, RECOVERING_SHARE, HIGHWAY_ENV_SHARE = 0.2, 0.3, 0.04
"""Of lanes with few vehicles, and of episodes in which all speed up, or with highway-env's drivers."""
THIN_LANE, FULL_LANE = (1, 4), (6, 11)
RAMP_CARS, RAMP_PACE, RAMP_MET_S = (2, 6), (0.5, 1.0), (2.0, 12.0)
RAMP_SPARE_M, RAMP_LEFT_S, RAMP_M = 15.0, (5.0, 12.0), 2000.0
RECOVERY_MPS, TOP_MPS = (2.0, 16.0), 42.0
LIMIT_FACTOR, LIMIT_MPS = 1.2, 2.0
SLOW_PACE, USUAL_PACE, LANE_MET = (0.1, 0.8), (0.88, 1.08), (0.2, 0.8)
OBSTACLE_PACE, OBSTACLE_MET_S = (-0.4, 0.8), 6.0
USUAL_HEADWAY_S, HEADWAY_SPREAD, HEADWAY_S = 1.15, 0.45, (0.45, 3.0)
QUICKEST_S, REACTION_S, REACTION_PER_HEADWAY = 0.2, 0.5, 0.4
VIGOUR, HURRY, HURRY_MPS = (0.5, 1.1), 0.12, 4.0
HURRIED_SHARE, DAWDLING_PACE, WAVE_SHARE = 0.85, (0.55, 0.95), 0.4
WAVE_MPS, WAVE_S, ALIKE_SHARE = 3.0, (10.0, 40.0), 0.6
HABIT_SKEW, HABIT_FACTOR, MOST_WANDER_M = 1.3, (0.75, 1.25), 0.3


def log_uniform(rng: np.random.Generator, bounds: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))


def draw_scene(rng: np.random.Generator) -> Scene:
    speed, spare = rng.uniform(*SPEED_MPS), log_uniform(rng, SPARE_GAP)
    through = int(rng.choice(list(LANE_COUNTS), p=list(LANE_COUNTS.values())))
    lanes = list(Road.straight(through, speed, rng.uniform(*LANE_WIDTH_M)).lanes)
    counts = rng.integers(*(THIN_LANE if rng.random() < THIN_SHARE else FULL_LANE), size=through)
    columns = [_through_lane(rng, count, speed, spare) for count in counts]
    if rng.random() < RAMP_SHARE:
        columns.append(_column(rng, int(rng.integers(*RAMP_CARS)), speed * rng.uniform(*RAMP_PACE), 1.0))
        ramp = columns[-1]
        ramp["x"] += (speed - ramp["speed"][0]) * rng.uniform(*RAMP_MET_S)
        end = ramp["x"].max() + RAMP_SPARE_M + ramp["speed"][0] * rng.uniform(*RAMP_LEFT_S)
        lanes.append(Lane(lanes[-1].centre - lanes[-1].width, lanes[-1].width, end - RAMP_M, end))
    cars = np.concatenate(columns, dtype=columns[0].dtype)
    cars["id"] = np.arange(len(cars))
    cars["lane"] = cars["target_lane"] = np.repeat(np.arange(len(lanes)), [len(each) for each in columns])
    _draw_habits(cars, rng)
    cars["changes_lanes"] &= cars["lane"] < through
    if rng.random() < RECOVERING_SHARE:
        cars["desired_speed"] += min(rng.uniform(*RECOVERY_MPS), TOP_MPS - speed) * (cars["speed"] > 0.0)
    cars["y"] = np.array([lane.centre for lane in lanes])[cars["lane"]] + cars["wander"]
    if len(lanes) == through and rng.random() < HIGHWAY_ENV_SHARE:
        cars["model"] = PLAIN
    return Scene(Road(tuple(lanes), LIMIT_FACTOR * speed + LIMIT_MPS), cars, DURATION_S)


def _through_lane(rng: np.random.Generator, count: int, speed: float, spare: float) -> np.ndarray:
    """A slow lane, or a slow or standing vehicle, starts where the rest will meet it in the episode."""
    slow = rng.random() < SLOW_LANE_SHARE
    pace = speed * (rng.uniform(*SLOW_PACE) if slow else rng.uniform(*USUAL_PACE))
    cars = _column(rng, count, pace, spare)
    cars["x"] += (speed - pace) * rng.uniform(*LANE_MET) * DURATION_S
    if count > 1 and rng.random() < OBSTACLE_SHARE:
        first = cars[-1]
        first["speed"] = first["desired_speed"] = pace * max(rng.uniform(*OBSTACLE_PACE), 0.0)
        first["wave_mps"] = 0.0
        first["x"] += (pace - first["speed"]) * rng.uniform(OBSTACLE_MET_S, DURATION_S)
    return cars


def _column(rng: np.random.Generator, count: int, speed: float, spare: float) -> np.ndarray:
    """Rearmost first. The foremost sets the pace, and the others would go a little faster."""
    cars = draw_drivers(count, rng)
    cars["headway_s"] = np.clip(rng.lognormal(np.log(USUAL_HEADWAY_S), HEADWAY_SPREAD, count), *HEADWAY_S)
    cars["reaction_s"] = rng.uniform(
        QUICKEST_S, REACTION_S + REACTION_PER_HEADWAY * cars["headway_s"].clip(max=2.0)
    )
    cars["max_acceleration"] *= rng.uniform(*VIGOUR, count)
    wanted = cars["min_gap"] + cars["headway_s"] * speed
    gaps = wanted * (1.0 + rng.exponential(spare, count))
    cars["x"] = np.cumsum(cars["length"] + gaps) - gaps - cars["length"] / 2
    cars["x"] -= cars["x"].mean() + rng.uniform(-0.5, 0.5) * wanted.mean()
    cars["speed"] = speed
    cars["desired_speed"] = speed + (HURRY * speed + HURRY_MPS) * rng.random(count) * (
        rng.random(count) < HURRIED_SHARE
    )
    cars["desired_speed"][-1] = speed
    dawdling = rng.random(count) < np.where(cars["length"] > LONGEST_CAR_M, *DAWDLING_SHARES)
    cars["desired_speed"][dawdling] = speed * rng.uniform(*DAWDLING_PACE, dawdling.sum())
    if rng.random() < WAVE_SHARE:
        cars["wave_mps"][-1] = min(rng.exponential(WAVE_MPS), speed)
        cars["wave_s"][-1], cars["wave_phase"][-1] = rng.uniform(*WAVE_S), rng.uniform(0.0, 2.0 * np.pi)
    return cars


def _draw_habits(cars: np.ndarray, rng: np.random.Generator) -> None:
    """From cruise control and lane keeping to a restless foot and hand, alike in an episode or mixed."""
    for name, (least, most) in (("noise_std", FOOT_NOISE_MPS2), ("wander_std", WANDER_M)):
        level = rng.random() if rng.random() < ALIKE_SHARE else rng.random(len(cars))
        cars[name] = (least + (most - least) * level**HABIT_SKEW) * rng.uniform(*HABIT_FACTOR, len(cars))
    cars["wander"] = (STARTING_WANDER * cars["wander_std"] * rng.standard_normal(len(cars))).clip(
        -MOST_WANDER_M, MOST_WANDER_M
    )
    cars["lateral_speed"] = rng.uniform(*LATERAL_MPS, len(cars))
    cars["changes_lanes"] = rng.random(len(cars)) < rng.random()
