"""Prints the manual's tables of everyday gain: python benchmarks/everyday.py PART [ARGUMENT ...]

controls              No distortion of a forecast should gain, and each second of the oracle's should.
lane_changes [COUNT]  The same with lane-change-mpc, and what cars behind and lane changes are worth.
weights               The order under the hurried and the careful weights.
parts [MODEL ...]     What each model's horizon, neighbours and modes are worth.
recording FILE SPLIT  The stored predictors behind real drivers.
learned               The same among learned drivers.
wander FILE           How far learned, rule-based and recorded drivers wander, and what ignoring that gains.

The seeds are none that a planner or a model was tuned on.
"""

import os
import sys

import numpy as np
import polars as pl

import evaluation
from evaluation.data.generated import generate
from evaluation.statistics.gain import everyday_gain
from evaluation.studies.benchmark.suite import STORED
from predictors import make_predictor
from predictors.features.surroundings import SAME_LANE_M
from predictors.motions import example_observation
from scenarios import load, make_family

SCALE = ["oracle", "imm"]
HORIZONS = [f"oracle+horizon={seconds}" for seconds in range(1, 5)]
DISTORTIONS = [
    f"imm+{control}"
    for control in (
        *("offset=1", "offset=-1", "speed_offset=0.3", "speed_offset=-0.3", "lag=0.4", "false_braking=0.2"),
        *("std_scale=0.5", "std_scale=2", "jitter=0.5", "panic"),
    )
]
MODELS = [
    "kalman-attention",
    "iaknn",
    "saknn",
    "grip",
    "vbpf",
    "kalman-rnn",
    "gail-gru",
    "cs-lstm",
    "linear",
    "c-vgmm-vim",
    "imm",
]


def driven(names, episodes, **options):
    usual = {"scenario": "everyday", "planner": "mpc", "sensor": "doppler-radar,kitti-lidar", "seed": 1}
    workers = int(os.environ.get("WORKERS", os.cpu_count() or 1))
    names = list(dict.fromkeys([*SCALE, *names]))
    result = evaluation.compare(
        names, episodes=episodes, blame=False, batch=100, workers=workers, **usual | options
    )
    return result.episodes


def lead(episodes, first, second="imm"):
    """How much more gain `first` has than `second`."""
    own, other, baseline, oracle = (
        episodes.filter(predictor=name) for name in (first, second, "imm", "oracle")
    )
    costs = [each["driving_cost"].to_numpy() for each in (own, other, baseline, oracle)]
    return everyday_gain(costs[2] + (costs[0] - costs[1]), costs[2], costs[3], own["cluster"].to_numpy())


def text(gain):
    return f"{gain.value:+z.2f}" + ("" if gain.low is None else f" [{gain.low:+z.2f}, {gain.high:+z.2f}]")


def print_gains(episodes, names):
    parts = {"both": episodes} | {
        name: part for (name,), part in episodes.group_by("sensor", maintain_order=True)
    }
    print(f"| Predictor | {' | '.join(parts)} |")
    for name in names:
        print(f"| `{name}` | {' | '.join(text(lead(each, name)) for each in parts.values())} |", flush=True)


def controls():
    episodes = driven([*HORIZONS, *DISTORTIONS], 30)
    print_gains(episodes, [*HORIZONS, *DISTORTIONS])
    print("At-fault crashes of the oracle:", episodes.filter(predictor="oracle")["at_fault_collision"].sum())


def lane_changes(count="150"):
    names = ["oracle+keep_lane", "oracle+front_only", *DISTORTIONS, "imm+std_scale=0.05"]
    options = {"scenario": "lane-changes", "sensor": "doppler-radar"}
    episodes = driven(names, int(count), planner="lane-change-mpc", **options)
    for name in names:
        print(f"| `{name}` | {text(lead(episodes, name))} |")
    totals = (pl.col("collision", "at_fault_collision", "off_road").sum(), (pl.col("merged") == 0).sum())
    for row in episodes.group_by("predictor").agg(pl.col("driving_cost").mean(), *totals).to_dicts():
        print(row)


def weights():
    names = ["kalman-attention", "grip", "kalman-cv"]
    for each in ("hurried", "careful"):
        print(each)
        print_gains(driven(names, 15, cost_weights=each), names)


def parts(*models):
    """A control that can change nothing is left out."""
    options = {}
    for name in models or MODELS:
        predictor = make_predictor(name)
        modes = predictor.predict(example_observation(1, 2)).probabilities.shape[-1]
        options[name] = ["horizon=1", *["alone"] * (not predictor.lone), *["likeliest"] * (modes > 1)]
    episodes = driven(
        [each for name in options for each in (name, *(f"{name}+{own}" for own in options[name]))], 12
    )
    for name, own in options.items():
        worths = [f"{each} {text(lead(episodes, name, f'{name}+{each}'))}" for each in own]
        print(f"{name} | gain {text(lead(episodes, name))} | {' | '.join(worths)}", flush=True)


def recording(file, split, *models):
    in_other_traffic(models, 60, scenario="following", data=file, parameters={"split": split})


def learned(*models):
    in_other_traffic(models, 20, parameters={"drivers": "learned"})


def wander(file):
    """How far drivers who keep their lane move across it, and what a forecast gains by ignoring that."""

    def moved(recordings):
        steps = []
        for each in recordings:
            second = round(1.0 / each.dt)
            tracks = np.split(each.positions[:, 1], np.cumsum(each.counts)[:-1])
            steps += [np.abs(y[second:] - y[:-second]) for y in tracks if np.ptp(y) < SAME_LANE_M]
        return f"{np.quantile(np.concatenate(steps), 0.9):.2f} m in 1 s at the 90th percentile"

    print("recorded:", moved(load(file).recordings))
    for drivers, options in (("rule-based", {}), ("learned", {"drivers": "learned"})):
        traffic = generate(make_family("slowdown", options), 20, "val")
        episodes = driven(["imm+keep_lane"], 20, sensor="doppler-radar", parameters=options)
        print(f"{drivers}: {moved(traffic)}, and imm+keep_lane gains {text(lead(episodes, 'imm+keep_lane'))}")


def in_other_traffic(models, count, **options):
    names = [*(models or [name for name in STORED if name not in SCALE]), "imm+lag=0.4"]
    episodes = driven(names, count, **options)
    print_gains(episodes, names)
    print(f"{episodes['cluster'].n_unique()} independent groups")


if __name__ == "__main__":
    chosen = {
        each.__name__: each for each in (controls, lane_changes, weights, parts, recording, learned, wander)
    }.get("".join(sys.argv[1:2]))
    if chosen is None:
        sys.exit(__doc__)
    chosen(*sys.argv[2:])
