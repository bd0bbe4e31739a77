"""Prints the speed and scaling ratios: python benchmarks/speed.py [PART ...]. Run it on an idle machine."""

import os

os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
)

import cProfile
import json
import operator
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import gymnasium
import highway_env  # noqa: F401
import numpy as np
import torch

import scenarios
import simenv
from predictors import make_predictor, tracing
from predictors.devices import resolve_device
from predictors.motions import example_observation
from scenarios.scene import HUMAN
from simenv.loop.simulation import Simulation
from simenv.perception.forecasting import Forecaster
from simenv.perception.observer import Perception
from simenv.perception.recorder import Recorder
from simenv.perception.tracker import Tracker
from simenv.planners.sampling import SamplingPlanner
from simenv.risk import measure
from simenv.world.fast import FastWorld

VEHICLES, BATCH, STEPS = 50, 128, 100
REFERENCE_S = 4.0
"""The reference runs for this long, and then for a quarter of our time."""
LOOP = {"sensor": "camera", "vehicles": VEHICLES}
BATCHED = {"kalman-cv": 400, "imm": 250, "kalman-attention": 150}
BATCHED |= dict.fromkeys(("kalman-rnn", "iaknn", "saknn", "grip"), 60) | {"vbpf": 37}
SINGLE = {"kalman-cv": 60, "kalman-attention": 25}
SINGLE |= dict.fromkeys(("kalman-rnn", "iaknn", "saknn", "grip"), 15) | {"vbpf": 5}
"""Predictors, and the least multiple of the reference that each should reach."""
PARTS = {
    "predictor, with the check of its forecast": [Forecaster.__call__],
    "traffic": [FastWorld.advance],
    "planner": [SamplingPlanner.__call__],
    "sensor and tracks": [Perception.sense, Tracker.histories],
    "new scenes, with their reference drive": [Simulation.begin],
    "log and risk measures": [Recorder.add, Simulation.log, measure],
}
CUMULATIVE = 3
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


class Race:
    """Our work and bare highway-v0 take turns, so that a machine whose speed drifts slows both alike."""

    def __init__(self):
        config = {"vehicles_count": VEHICLES - 1, "simulation_frequency": 10, "policy_frequency": 5}
        self.env = gymnasium.make("highway-v0", config=config)
        self.env.reset(seed=0)
        self.ours_s = self.reference_s = self.steps = 0

    def turn(self, work, *arguments):
        start = time.perf_counter()
        found = work(*arguments)
        self.ours_s += time.perf_counter() - start
        while self.reference_s < min(self.ours_s, REFERENCE_S + self.ours_s / 4):
            # Its resets are left out.
            self.reference_s, self.steps = (
                self.reference_s + seconds(lambda: self.env.step(1)),
                self.steps + 1,
            )
            if self.env.unwrapped.vehicle.crashed:
                self.env.reset(seed=self.steps)
        return found

    def report(self, name, decisions, target=None):
        ours, reference = decisions / self.ours_s, self.steps / self.reference_s
        rates = f"({ours:,.0f} a second against {reference:.1f})"
        report(name, f"{ours / reference:.0f}x", f"target {target}x {rates}" if target else rates)


def traffic():
    for drivers in ("plain", "human"):
        family = scenarios.make_family(
            "highway", {"vehicles": VEHICLES, "drivers": drivers, "duration_s": 40}
        )
        world, slots, scenes = FastWorld(BATCH), np.arange(BATCH), [family.scene(0, i) for i in range(BATCH)]
        world.load(slots, scenes, slots)
        world.cars["model"][:, 0] = HUMAN
        before, race = world.status["row"].sum(), Race()
        for _ in range(200):
            race.turn(world.advance, slots, 2)
        race.report(
            f"Traffic alone, batched, {drivers} drivers", (world.status["row"].sum() - before) / 2, 1000
        )


def drive_batch(predictor, turn, device="cpu"):
    """A whole episode each, so that scene generation, resets and risk measures are all counted once."""
    env = gymnasium.make_vec("simenv/Highway-v0", num_envs=BATCH, predictor=predictor, device=device, **LOOP)
    planner = simenv.make_planner("sampling", env)

    def run(steps, turn):
        observation = turn(lambda: env.reset(seed=0)[0])
        for _ in range(steps):
            observation = turn(lambda seen: env.step(planner(seen))[0], observation)

    # The cheapest predictor comes first, and loads every kernel.
    run(STEPS if predictor == "kalman-cv" else 2, operator.call)
    run(STEPS, turn)
    return BATCH * STEPS


def drive_one(predictor, turn):
    env = gymnasium.make("simenv/Highway-v0", predictor=predictor, device="cpu", **LOOP)
    planner = simenv.make_planner("sampling", env)

    def episode(seed):
        observation, over, steps = env.reset(seed=seed)[0], False, 0
        while not over:
            observation, _, terminated, truncated, _ = env.step(planner(observation))
            over, steps = terminated or truncated, steps + 1
        return steps

    episode(0)
    return sum(turn(episode, seed) for seed in range(1, 25 if predictor == "kalman-cv" else 9))


def loop():
    for name, target in BATCHED.items():
        race = Race()
        race.report(f"Whole loop, batched, {name}", drive_batch(name, race.turn), target)


def single():
    for name, target in SINGLE.items():
        race = Race()
        race.report(f"One environment, with planner and resets, {name}", drive_one(name, race.turn), target)


def vec_env():
    """Steps through the interface of Stable-Baselines3, with resets, against highway-v0 in a DummyVecEnv."""
    from stable_baselines3.common.vec_env import DummyVecEnv

    bare, rng = DummyVecEnv([lambda: Race().env]), np.random.default_rng(0)
    bare.reset()
    for count, options in (
        (64, {}),
        (16, {}),
        (64, {"reward": "cost"}),
        (64, {"predictor": "kalman-attention"}),
    ):
        ours = simenv.make_sb3_env(
            "simenv/Highway-v0", count, 0, observation="compact", action="meta", **LOOP | options
        )
        ours.reset()
        totals = np.zeros((150, 2))
        for own in totals:
            own[:] = [
                seconds(partial(each.step, rng.integers(5, size=each.num_envs))) for each in (ours, bare)
            ]
        # The first steps load kernels.
        ours_s, bare_s = totals[50:].sum(0)
        report(
            f"VecEnv of {count}, {options or 'kalman-cv'}", f"{count * bare_s / ours_s:.0f}x", "target 50x"
        )


def planners():
    """A batched step of the whole loop with each planner, in turns on the same episodes."""
    pairs = [(each, "sampling", "mpc", 2) for each in ("Slowdown", "PullOut", "Highway")]
    pairs += [(each, "mpc", "lane-change-mpc", 3) for each in ("Motorway", "Overtake", "Join", "LaneDrop")]
    for scenario, first, second, target in pairs:
        identifier, loops, totals = f"simenv/{scenario}-v0", {}, {first: 0.0, second: 0.0}
        for name in totals:
            env = gymnasium.make_vec(identifier, BATCH, predictor="imm", sensor="kitti-lidar", device="cpu")
            planner = simenv.make_planner(name, env)
            loops[name] = [env, planner, env.step(planner(env.reset(seed=0)[0]))[0]]
        for _ in range(STEPS - 2):
            for name, (env, planner, observation) in loops.items():
                start = time.perf_counter()
                loops[name][-1] = env.step(planner(observation))[0]
                totals[name] += time.perf_counter() - start
        name, ratio = (
            f"A batched step with imm, {second} against {first}, {scenario}",
            totals[second] / totals[first],
        )
        report(name, f"{ratio:.2f}x", f"target at most {target}x")


def learned():
    """A batched step in learned and in rule-based traffic, in turns on the same scenes, resets included."""
    for identifier, rules in (("simenv/Highway-v0", "human"), ("simenv/Slowdown-v0", "anticipating")):
        loops, totals, traffic = {}, {rules: 0.0, "learned": 0.0}, {}
        for name in totals:
            env = gymnasium.make_vec(identifier, BATCH, predictor="kalman-cv", sensor="camera", drivers=name)
            planner = simenv.make_planner("sampling", env)
            loops[name] = [env, planner, env.step(planner(env.reset(seed=0)[0]))[0]]
        for _ in range(STEPS + 2):
            for name, (env, planner, observation) in loops.items():
                start = time.perf_counter()
                loops[name][-1] = env.step(planner(observation))[0]
                totals[name] += time.perf_counter() - start
        for name, (env, _, _) in loops.items():
            source, world, slots = env.unwrapped.simulation.source, FastWorld(BATCH), np.arange(BATCH)
            world.load(slots, [source.scene(0, each) for each in slots], slots)
            world.cars["model"][:, 0] = HUMAN
            traffic[name] = sum(seconds(partial(world.advance, slots, 2)) for _ in range(STEPS))
        ratio = totals["learned"] / totals[rules]
        report(
            f"A batched step, learned against rule-based, {identifier}", f"{ratio:.2f}x", "target at most 5x"
        )
        report("  its traffic alone", f"{traffic['learned'] / traffic[rules]:.2f}x")


def gpu():
    device = resolve_device("auto").type
    if device == "cpu":
        report("Whole loop on a GPU", "there is none")
    for name in BATCHED if device != "cpu" else ():
        race = Race()
        race.report(f"Whole loop, batched, {name} on {device}", drive_batch(name, race.turn, device))


def profile():
    """Where the batched loop's time goes."""
    for name in ("kalman-cv", "kalman-attention"):
        profiler = cProfile.Profile()
        decisions = drive_batch(name, profiler.runcall)
        stats = pstats.Stats(profiler)
        report(
            f"Profile of the batched loop, {name}", f"{1e6 * stats.total_tt / decisions:.0f} µs", "a decision"
        )
        for part, functions in PARTS.items():
            codes = [
                (each.__code__.co_filename, each.__code__.co_firstlineno, each.__name__) for each in functions
            ]
            report(
                f"  {part}", f"{sum(stats.stats[each][CUMULATIVE] for each in codes) / stats.total_tt:.0%}"
            )


def start():
    with tempfile.TemporaryDirectory() as folder:

        def timed(*command):
            # An installed package has its bytecode, as torch has.
            own = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels", "PYTHONDONTWRITEBYTECODE": ""}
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
        with torch.inference_mode(), tracing.enabled():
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
    parts = {
        part.__name__: part
        for part in (
            traffic,
            loop,
            single,
            vec_env,
            planners,
            learned,
            gpu,
            profile,
            start,
            forecasts,
            scaling,
        )
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
