"""The Joint Research Centre's set-up: boxes that never turn, and speed updated before position."""

import numpy as np
from numba import njit

from simenv.planners.reference_drivers.rules import CAREFUL, Encounter, demand, press

DT, STEPS, LENGTH, WIDTH = 0.1, 350, 4.3, 1.9


@njit
def slowed(driver, mind, v, dx, u, lat, approach, cuts_in):
    seen = Encounter(v, u, abs(dx) - LENGTH, lat, approach, 2 * LENGTH, cuts_in)
    return max(
        v - DT * press(driver, mind, demand(driver, seen, mind["acceleration"]) if dx >= 0 else 0.0), 0.0
    )


@njit
def cut_in(driver, mind, v, u, gap, vy):
    ramp = np.arange(0.0, vy, 1.5 * DT)
    dx, y = gap + LENGTH + len(ramp) * DT * (v - u), 1.6 + WIDTH + ramp.sum() * DT
    for step in range(len(ramp) + STEPS):
        approach = ramp[step] if step < len(ramp) else vy if y > 0 else 0.0
        lat = abs(y) - WIDTH
        if driver == CAREFUL and lat <= 0 and abs(abs(dx) - LENGTH) > 2 * abs(v - u):
            return False
        v = slowed(driver, mind, v, dx, u, lat, approach, True)
        dx, y = dx + (u - v) * DT, y - approach * DT
        if abs(dx) < LENGTH and abs(y) < WIDTH:
            return True
    return False


@njit
def deceleration(driver, mind, v, gap, braking):
    dx, u = gap + LENGTH, v
    for _ in range(STEPS):
        v, u = slowed(driver, mind, v, dx, u, -WIDTH, 0.0, False), max(u - braking * DT, 0.0)
        dx += (u - v) * DT
        if dx < LENGTH:
            return True
    return False


@njit
def cut_out(driver, mind, v, gap, distance, vy):
    u, x, lead, y, hit = v, 0.0, gap + LENGTH, 0.0, False
    standing, reach = lead + distance + LENGTH, (LENGTH + 5.0) / 2
    for _ in range(STEPS):
        hit = hit or (abs(standing - lead) < reach and y < WIDTH)
        if hit:
            v = slowed(driver, mind, v, lead - x, 0.0, y - WIDTH, 0.0, False)
        elif y > 0.375:
            v = slowed(driver, mind, v, standing - x - reach + LENGTH, 0.0, -WIDTH, 0.0, False)
        x += v * DT
        lead, y = (lead, y) if hit else (lead + u * DT, min(y + vy * DT, 4.0))
        if standing - x < reach or (abs(lead - x) < LENGTH and y < WIDTH):
            return True
    return False
