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
from predictors.devices import resolve_device
from scenarios.scene import HUMAN
from simenv.world.fast import FastWorld

VEHICLES, BATCH = 50, 128
LOOP = {"sensor": "camera", "vehicles": VEHICLES}
BATCHED = {"kalman-cv": 400, "imm": 250, "kalman-attention": 150}
BATCHED |= dict.fromkeys(("kalman-rnn", "iaknn", "saknn", "grip"), 60) | {"vbpf": 30}
SINGLE = {"kalman-cv": 60, "kalman-attention": 15}
"""Predictors, and the least multiple of the reference that each should reach."""
FIRST_RUN = "compare --predictor kalman-cv --scenario cut-in --sensor camera --episodes 2"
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
        world.load(slots, scenes, slots)
        world.cars["model"][:, 0] = HUMAN
        before = world.status["row"].sum()
        spent = seconds(lambda: [world.advance(slots, 2) for _ in range(200)])  # noqa: B023
        rate = (world.status["row"].sum() - before) / 2 / spent
        report(
            f"Traffic alone, batched, {drivers} drivers", f"{rate / reference_rate():.0f}x", "target 1000x"
        )


def batched_rate(predictor, device="cpu"):
    env = gymnasium.make_vec("simenv/Highway-v0", num_envs=BATCH, predictor=predictor, device=device, **LOOP)
    planner = simenv.make_planner("sampling", env)

    def run(steps):
        observation = env.reset(seed=0)[0]
        for _ in range(steps):
            observation = env.step(planner(observation))[0]

    # The cheapest predictor comes first, and loads every kernel.
    run(100 if predictor == "kalman-cv" else 2)
    # A whole episode each, so scene generation, resets and risk measures are all counted once.
    return BATCH * 100 / seconds(lambda: run(100))


def single_rate(predictor):
    env = gymnasium.make("simenv/Highway-v0", predictor=predictor, device="cpu", **LOOP)
    planner = simenv.make_planner("sampling", env)

    def episode(seed):
        observation, over, steps = env.reset(seed=seed)[0], False, 0
        while not over:
            observation, _, terminated, truncated, _ = env.step(planner(observation))
            over, steps = terminated or truncated, steps + 1
        return steps

    episode(0)
    start = time.perf_counter()
    return sum(map(episode, range(1, 9))) / (time.perf_counter() - start)


def loop():
    for name, target in BATCHED.items():
        report(
            f"Whole loop, batched, {name}",
            f"{batched_rate(name) / reference_rate():.0f}x",
            f"target {target}x",
        )


def single():
    for name, target in SINGLE.items():
        ratio = single_rate(name) / reference_rate()
        report(f"One environment, with planner and resets, {name}", f"{ratio:.1f}x", f"target {target}x")


def gpu():
    device = resolve_device("auto").type
    if device == "cpu":
        report("Whole loop on a GPU", "there is none")
    for name in BATCHED if device != "cpu" else ():
        report(
            f"Whole loop, batched, {name} on {device}",
            f"{batched_rate(name, device) / reference_rate():.0f}x",
        )


def start():
    with tempfile.TemporaryDirectory() as folder:

        def timed(*command):
            own = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
            return seconds(
                lambda: subprocess.run(command, env=own, cwd=folder, capture_output=True, check=True)
            )

        compare = (Path(sys.executable).with_name("simenv"), *FIRST_RUN.split())
        cold = timed(*compare)
        pairs = [(timed(sys.executable, "-c", "import torch"), timed(*compare)) for _ in range(3)]
    bare, warm = np.median(pairs, 0)
    report("Importing torch", f"{bare:.1f} s")
    report(
        "A two-episode compare against that, empty kernel cache", f"{cold / bare:.1f}x", "target at most 12x"
    )
    report("  and with a warm one", f"{warm / bare:.2f}x", "target at most 2.5x")


def forecasts():
    observation = example_observation(scenes=1, vehicles=16)
    for name in (*BATCHED, "cs-lstm", "vbpf+particles=120+draws=120"):
        model = make_predictor(name)
        with torch.inference_mode():
            runs = [seconds(lambda: model.predict(observation)) for _ in range(2 if "+" in name else 25)]  # noqa: B023
        report(f"One forecast for 16 vehicles, {name}", f"{1e3 * statistics.median(runs[1:]):.1f} ms")


def study(**settings):
    """The time and peak memory of a comparison in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "study.py"
        script.write_text(STUDY)
        done = subprocess.run([sys.executable, script, json.dumps(settings)], capture_output=True, check=True)
    return np.array(json.loads(done.stdout))


def scaling():
    small, large, shared = study(episodes=400), study(episodes=4000), study(episodes=4000, workers=2)
    report("Ten times the episodes, time", f"{large[0] / small[0]:.1f}x", "target at most 11x")
    report("Ten times the episodes, peak memory", f"{large[1] / small[1]:.2f}x", "target at most 1.3x")
    report("Two workers against one, with their start-up", f"{large[0] / shared[0]:.2f}x", "target 1.8x")
    report("  4,000 episodes of 20 s on one core", f"{large[0]:.0f} s")
    crowded = study(episodes=400, parameters={"vehicles": 10 * VEHICLES})
    report("Ten times the vehicles, time", f"{crowded[0] / small[0]:.1f}x", "target at most 15x")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (traffic, loop, single, gpu, start, forecasts, scaling)}
    for name in sys.argv[1:] or parts:
        parts[name]()
