"""How close it came: TTC, DRAC, headway, the RSS margin and PET."""

import math

import numpy as np
from jaxtyping import Float
from numba import njit

from scenarios.scene import PHYSICS_DT
from simenv.geometry import time_to_overlap
from simenv.risk.log import EpisodeLog, Thresholds

MIN_GAP = 0.1
Series = Float[np.ndarray, " step"]


@njit(cache=True)
def time_to_collision(states: np.ndarray, sizes: np.ndarray, scored: np.ndarray, most: float) -> np.ndarray:
    """Per step, up to `most`. As in nuPlan, vehicles whose centre is behind the ego's rear do not count."""
    ttc = np.full(len(states), most)
    for step, other in np.ndindex(scored.shape):
        dx = states[step, other, 0] - states[step, 0, 0]
        if scored[step, other] and dx > -sizes[0, 0] / 2:
            reach = (abs(states[step, 0, 3] - states[step, other, 3]) + 2.0) * ttc[step] + 30.0
            if dx < reach:
                time = time_to_overlap(states[step, 0], sizes[0], states[step, other], sizes[other])
                ttc[step] = min(ttc[step], time)
    return ttc


@njit(cache=True)
def leader(states: np.ndarray, sizes: np.ndarray, scored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per step, the bumper gap to the nearest vehicle in the ego's path (inf if none), and its speed."""
    gap, speed = np.full(len(states), np.inf), np.zeros(len(states))
    for step, other in np.ndindex(scored.shape):
        dx, dy = states[step, other, 0] - states[step, 0, 0], states[step, other, 1] - states[step, 0, 1]
        if scored[step, other] and dx > 0 and abs(dy) < (sizes[0, 1] + sizes[other, 1]) / 2:
            room = max(dx - (sizes[0, 0] + sizes[other, 0]) / 2, 0.0)
            if room < gap[step]:
                gap[step], speed[step] = room, states[step, other, 3]
    return gap, speed


def deceleration_to_avoid_crash(gap: Series, closing_speed: Series) -> Series:
    """DRAC in m/s²: dv² / (2 gap), and zero while the gap opens."""
    return np.maximum(closing_speed, 0.0) ** 2 / (2.0 * np.maximum(gap, MIN_GAP))


def rss_distance(rear_speed: Series, front_speed: Series, limits: Thresholds = Thresholds()) -> Series:
    """max(0, v_r ρ + a ρ² / 2 + (v_r + ρ a)² / (2 b_min) - v_f² / (2 b_max))."""
    rho, a = limits.rss_response_s, limits.rss_acceleration
    rear = rear_speed * rho + a * rho**2 / 2 + (rear_speed + rho * a) ** 2 / (2 * limits.rss_min_braking)
    return np.maximum(rear - front_speed**2 / (2 * limits.rss_max_braking), 0.0)


def post_encroachment_time(log: EpisodeLog) -> float:
    """The least time between one vehicle leaving the spot of a lane change and the next reaching it.

    It covers the ego's lane changes and those into its lane, and is NaN without any.
    """
    lanes, least = log.lanes, math.nan
    present = ~np.isnan(log.states[..., 0])
    changes = (lanes[1:] != lanes[:-1]) & present[1:] & present[:-1] & (lanes[1:] == lanes[1:, :1])
    for step, changer in np.argwhere(changes) + np.array([1, 0]):
        spot = log.states[step, changer, 0]
        others = [changer] if changer else np.flatnonzero(log.scored[step] & (lanes[step] == lanes[step, 0]))
        for other in others:
            front, back = (other, 0) if log.states[step, other, 0] > log.ego[step, 0] else (0, other)
            gap = _passing(log, back, spot - log.sizes[back, 0] / 2) - _passing(
                log, front, spot + log.sizes[front, 0] / 2
            )
            least = np.fmin(least, np.maximum(gap, 0.0))
    return float(least)


def _passing(log: EpisodeLog, vehicle: int | np.integer, x: float) -> float:
    steps = np.flatnonzero(~np.isnan(log.states[:, vehicle, 0]))
    return float(np.interp(x, log.states[steps, vehicle, 0], steps * PHYSICS_DT, left=np.nan, right=np.nan))


def proximity_measures(log: EpisodeLog, limits: Thresholds = Thresholds()) -> dict[str, float]:
    ttc = time_to_collision(log.states, log.sizes, log.scored, limits.max_ttc_s)
    shortfall = np.maximum(limits.exposure_ttc_s - ttc[1:], 0.0)
    gap, front_speed = leader(log.states, log.sizes, log.scored)
    speed, following = log.ego[:, 3], np.isfinite(gap)
    drac = deceleration_to_avoid_crash(gap, speed - front_speed).max()
    moving = following & (speed > 0.5)
    return {
        "min_ttc": ttc.min(),
        "critical_ttc": ttc.min() < limits.critical_ttc_s,
        "tet": (shortfall > 0).sum() * PHYSICS_DT,
        "tit": shortfall.sum() * PHYSICS_DT,
        "max_drac": drac,
        "critical_drac": drac > limits.critical_drac,
        "min_headway": (gap[moving] / speed[moving]).min() if moving.any() else math.nan,
        "min_rss_margin": (gap - rss_distance(speed, front_speed, limits)).min()
        if following.any()
        else math.nan,
        "min_pet": post_encroachment_time(log),
    }
