"""Braking with no visible cause: python benchmarks/sudden_braking.py SEED LOW:HIGH [PREDICTOR ...]

It brakes to a stop, at between LOW and HIGH m/s².
The family has no calm episodes of its own, so caution is calibrated on those of `hazards`, as for a user's.
"""

import sys
from dataclasses import dataclass

import evaluation
from scenarios import Family, Range, Road, Traffic, between

EPISODES = 600
MODELS = ("imm", "kalman-attention", "iaknn", "saknn", "grip", "vbpf")


@dataclass(frozen=True)
class SuddenBraking(Family):
    speed_mps: Range = between(18.0, 33.0)
    headway_s: Range = between(0.9, 1.6)
    onset_s: Range = between(3.0, 6.0)
    braking_mps2: Range = between(4.0, 7.0)

    def build(self, drawn, rng):
        speed, onset = drawn["speed_mps"], drawn["onset_s"]
        traffic = Traffic(self, Road.straight(self.lanes, speed + 1.0), rng, lane=1, speed=speed)
        leader = traffic.ahead_of(traffic.ego, drawn["headway_s"] * speed, speed)
        leader["brake_at"], leader["brake_until"] = onset, self.duration_s
        leader["brake_rate"], leader["brake_to"] = drawn["braking_mps2"], 0.0
        traffic.fill(speed)
        return traffic.scene()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    seed, braking, *names = sys.argv[1:]
    family = SuddenBraking(braking_mps2=tuple(map(float, braking.split(":"))))
    options = {"sensor": "camera", "equal_caution": True, "episodes": EPISODES, "blame": False, "batch": 100}
    result = evaluation.compare(names or MODELS, scenario=family, seed=int(seed), **options)
    for row in result.summary.to_dicts():
        print(" | ".join(f"{name} {value}" for name, value in row.items()))
