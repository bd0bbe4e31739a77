"""A stop wave runs back through dense traffic, one driver after another."""

from dataclasses import dataclass

import numpy as np

from scenarios.families.family import Range, between
from scenarios.families.hazard import Hazard
from scenarios.scene import Scene

CALM_SHARE, DELAY_S, QUEUE = 0.8, (0.7, 1.2), 3
SPARE_M, SPARE_S = 4.0, 0.1
SPACING, WAVE_SHARE, WAVE_S = 1.05, 0.6, 14.0


@dataclass(frozen=True)
class StopAndGo(Hazard):
    """In a look-alike the wave is a mild slowdown."""

    duration_s: float = 12.0
    speed_mps: Range = between(4.0, 18.0, 2.0, 38.0)
    onset_s: Range = between(-1.0, 2.0, -3.0)
    headway_s: Range = between(0.5, 1.1, 0.2)
    braking_mps2: Range = between(4.0, 8.0, 0.5, 9.0)
    stop_s: Range = between(0.5, 3.0)

    def build(self, drawn: dict[str, float], rng: np.random.Generator) -> Scene:
        speed, braking = drawn["speed_mps"], drawn["braking_mps2"]
        traffic, _ = self.cruising(speed, rng)
        lowest = 0.0 if self.is_real(rng) else CALM_SHARE * speed
        lasts = (speed - lowest) / braking + drawn["stop_s"]
        delays = rng.uniform(*DELAY_S, QUEUE)
        start = drawn["onset_s"] + delays[:-1].sum()
        car, gap = traffic.ego, 2.0 + drawn["headway_s"] * speed
        for delay in delays:
            car = traffic.ahead_of(car, gap, speed, brake_rate=braking, brake_to=lowest)
            car["brake_at"], car["brake_until"], car["steady_until"] = start, start + lasts, start
            start, gap = start - delay, SPARE_M + (delay + SPARE_S) * speed
        traffic.fill(speed, spacing=SPACING, wave_mps=WAVE_SHARE * speed, wave_s=WAVE_S)
        return traffic.scene()
