"""The policy of examples/ppo.py, with and without forecasts: python benchmarks/policies.py [SEED ...]

Each is tested under the sensor that it trained on, and under one that it has not met.
"""

import runpy
import sys
from pathlib import Path

import evaluation
import simenv

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ppo.py"))
SENSORS = (EXAMPLE["SENSOR"], "mono-camera")
EPISODES = 400


def report(planners):
    options = {"scenario": "hard-brake", "sensor": SENSORS, "episodes": EPISODES, "blame": False}
    result = evaluation.compare(EXAMPLE["PREDICTOR"], planner=planners, **options)
    for row in result.summary.select("Planner", "Sensor", "Collisions %", "Progress").to_dicts():
        print(" | ".join(row.values()), flush=True)


if __name__ == "__main__":
    report([EXAMPLE["hold_speed"], "idm"])
    for seed in map(int, sys.argv[1:] or range(3)):
        report(
            [
                simenv.Policy(EXAMPLE["train"](observation=each, seed=seed), name=f"{each} {seed}")
                for each in ("compact", "compact-no-forecast")
            ]
        )
