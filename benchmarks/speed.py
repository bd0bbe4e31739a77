"""Prints the speed and scaling ratios: python benchmarks/speed.py [PART ...]. Run it on an idle machine."""

import os

os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
)

import json
import statistics
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import gymnasium
import highway_env  # noqa: F401
import numpy as np
import torch

import scenarios
import simenv
from predictors import make_predictor
from predictors.conformance import example_observation
from scenarios.scene import HUMAN
from simenv.world.fast import FastWorld

VEHICLES, BATCH = 50, 128
LOOP = {"predictor": "kalman-cv", "sensor": "camera", "vehicles": VEHICLES, "device": "cpu"}
STUDY = """
import json, resource, sys, time
import evaluation
if __name__ == "__main__":
    evaluation.compare("kalman-cv", scenario="cut-in", sensor="camera", episodes=2, blame=False)
    start = time.perf_counter()
    settings = json.loads(sys.argv[1])
    evaluation.compare("kalman-cv", scenario="highway", sensor="camera", blame=False, **settings)
    print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))
"""


def report(name, value, target=""):
    print(f"{name:62} {value:>14}  {target}", flush=True)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@cache
def reference_rate():
    """Decisions a second of bare highway-v0, with its resets left out."""
    config = {"vehicles_count": VEHICLES - 1, "simulation_frequency": 10, "policy_frequency": 5}
    env, spent, steps = gymnasium.make("highway-v0", config=config), 0.0, 120
    env.reset(seed=0)
    for step in range(steps):
        spent += seconds(lambda: env.step(1))
        if env.unwrapped.vehicle.crashed:
            env.reset(seed=step)
    report("highway-v0, decisions a second", f"{steps / spent:.1f}")
    return steps / spent


def traffic():
    for drivers in ("plain", "human"):
        family = scenarios.make_family(
            "highway", {"vehicles": VEHICLES, "drivers": drivers, "duration_s": 40}
        )
        world, slots, scenes = FastWorld(BATCH), np.arange(BATCH), [family.scene(0, i) for i in range(BATCH)]
        first = seconds(lambda: world.load(slots, scenes, slots))  # noqa: B023
        world.cars["model"][:, 0] = HUMAN
        before = world.status["row"].sum()
        spent = seconds(lambda: [world.advance(slots, 2) for _ in range(200)])  # noqa: B023
        rate = (world.status["row"].sum() - before) / 2 / spent
        report(
            f"Traffic alone, batched, {drivers} drivers", f"{rate / reference_rate():.0f}x", "target 1000x"
        )
        if drivers == "plain":
            report("  first call, compiling or loading kernels", f"{first:.1f} s")


def loop():
    env = gymnasium.make_vec("simenv/Highway-v0", num_envs=BATCH, **LOOP)
    planner, state = simenv.make_planner("sampling", env), {}

    def run(steps):
        state["observation"] = env.reset(seed=0)[0]
        for _ in range(steps):
            state["observation"] = env.step(planner(state["observation"]))[0]

    first = seconds(lambda: run(102))
    # Two whole episodes each, so scene generation, resets and risk measures are all counted.
    rate = BATCH * 200 / seconds(lambda: run(201))
    report("Whole loop, batched", f"{rate / reference_rate():.0f}x", "target 100x")
    report("  first episodes, compiling or loading kernels", f"{first:.1f} s")


def single():
    env = gymnasium.make("simenv/Highway-v0", **LOOP)
    planner, steps = simenv.make_planner("sampling", env), []

    def episode(seed):
        observation, over = env.reset(seed=seed)[0], False
        while not over:
            observation, _, terminated, truncated, _ = env.step(planner(observation))
            over = terminated or truncated
            steps.append(1)

    episode(0)
    steps.clear()
    spent = seconds(lambda: [episode(seed) for seed in range(1, 11)])
    report(
        "One environment, with planner and resets",
        f"{len(steps) / spent / reference_rate():.1f}x",
        "target 20x",
    )


def forecasts():
    observation, times = example_observation(scenes=1, vehicles=16), {}
    targets = dict.fromkeys(("kalman-rnn", "iaknn", "saknn", "grip"), "target 25 ms")
    targets |= {
        "vbpf": "target 200 ms",
        "kalman-attention": "target 10 ms",
        "cs-lstm": "",
        "vbpf+particles=120+draws=120": "",
    }
    for name, target in targets.items():
        model = make_predictor(name)
        with torch.inference_mode():
            runs = [seconds(lambda: model.predict(observation)) for _ in range(2 if "+" in name else 25)]  # noqa: B023
        times[name] = statistics.median(runs[1:])
        report(f"One forecast for 16 vehicles, {name}", f"{1e3 * times[name]:.1f} ms", target)
    report(
        "vbpf against its S = J = 120 setting",
        f"{times['vbpf+particles=120+draws=120'] / times['vbpf']:.0f}x",
        "target 30x",
    )
    report("grip against cs-lstm", f"{times['cs-lstm'] / times['grip']:.2f}x", "the paper claims 5x")


def study(**settings):
    """The time and peak memory of a comparison in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "study.py"
        script.write_text(STUDY)
        done = subprocess.run([sys.executable, script, json.dumps(settings)], capture_output=True, check=True)
    return np.array(json.loads(done.stdout))


def scaling():
    small, large, shared = study(episodes=200), study(episodes=2000), study(episodes=2000, workers=2)
    report("Ten times the episodes, time", f"{large[0] / small[0]:.1f}x", "target at most 11x")
    report("Ten times the episodes, peak memory", f"{large[1] / small[1]:.2f}x", "target at most 1.3x")
    report("Two workers against one, with their start-up", f"{large[0] / shared[0]:.2f}x", "target 1.7x")
    report("  2,000 episodes of 20 s on one core", f"{large[0]:.0f} s")
    crowded = study(episodes=200, parameters={"vehicles": 10 * VEHICLES})
    report("Ten times the vehicles, time", f"{crowded[0] / small[0]:.1f}x", "target at most 15x")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (traffic, loop, single, forecasts, scaling)}
    for name in sys.argv[1:] or parts:
        parts[name]()
