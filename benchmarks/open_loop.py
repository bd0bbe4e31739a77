"""Which open-loop measure predicts collisions? python benchmarks/open_loop.py FOLDER [WORKERS]

Drives the controls through the suite, scores them and the stored predictors on the suite's families and
sensors, and prints how well each measure orders them. The same command carries on after an interruption.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from evaluation import benchmark, score
from evaluation.runs.folder import RunFolder
from evaluation.studies.benchmark.correlations import spearman_by_row
from evaluation.studies.benchmark.suite import FAMILIES, SCREEN, SENSORS, STORED

PREDICTORS = [each for each in STORED if each != SCREEN]
SPOILED = {
    "imm": "false_braking=1 false_braking=4 std_scale=3 doubt=2 jitter=0.5 jitter=2 lag=0.2 lag=0.6",
    "kalman-cv": "false_braking=2.5 std_scale=3",
}
CONTROLS = [f"{name}+{each}" for name, ways in SPOILED.items() for each in ways.split()]
LABELS = [*PREDICTORS, *CONTROLS]
AXES = {"predictor": LABELS, "sensor": SENSORS}
MEASURES = {"rmse": 3.0, "nll": 3.0, "rmse_critical": 3.0, "time_to_notice": None}
"""And the horizon of each."""
EPISODES, SAMPLES, DRAWS = 40, 400, 2000


def resampled(sums, counts, random):
    """[draw, predictor] from [predictor, sensor, episode]. Draw 0 takes every episode once."""
    episodes = sums.shape[-1]
    weights = random.multinomial(episodes, np.full(episodes, 1 / episodes), DRAWS + 1)
    weights[0] = 1
    return np.moveaxis((sums @ weights.T) / (counts @ weights.T), -1, 0)


def collisions(closed, random):
    table = closed.episodes.filter("avoidable").sort("sensor", "planner", "scenario", "episode")
    crashed = np.array([[table.filter(predictor=each)["collision"].to_numpy()] for each in LABELS], float)
    return resampled(crashed, np.ones_like(crashed), random)[..., 0]


def open_loop(path):
    folder = RunFolder.open(path)
    return pl.concat(
        folder.read(cell["key"], cell["samples"]).with_columns(
            **{name: pl.lit(cell[name]) for name in ("predictor", "scenario", "sensor")}
        )
        for cell in folder.cells()
    )


def measured(sums, metric, random):
    """Over all samples of a sensor, and then the mean over the sensors."""
    own = sums.filter(pl.col("horizon_s").eq_missing(MEASURES[metric]), metric=metric)
    episode = own.select(pl.struct("scenario", "cluster").rank("dense") - 1).to_series().to_numpy()
    at = (*(own[name].cast(pl.Enum(each)).to_physical().to_numpy() for name, each in AXES.items()), episode)
    totals = np.zeros((2, len(LABELS), len(SENSORS), episode.max() + 1))
    for total, name in zip(totals, ("sum", "count"), strict=True):
        np.add.at(total, at, own[name].to_numpy())
    means = resampled(*totals, random)
    return (np.sqrt(means) if "rmse" in metric else means).mean(-1)


def spearman(first, second, picked):
    return spearman_by_row(*(np.take_along_axis(each, picked, 1) for each in (first, second)))


def with_interval(draws):
    low, high = np.nanquantile(draws[1:], [0.025, 0.975])
    return f"{draws[0]:.2f} [{low:.2f}, {high:.2f}]"


def draw(crashes, values, file):
    figure = Figure((10.0, 7.0), dpi=100, layout="constrained")
    for axes, (metric, value) in zip(figure.subplots(2, 2, sharey=True).ravel(), values.items(), strict=True):
        for name, own in (("controls", slice(len(PREDICTORS), None)), ("predictors", slice(len(PREDICTORS)))):
            axes.plot(value[0, own], 100 * crashes[0, own], "o" if name == "predictors" else "x", label=name)
        axes.set(xlabel=metric, ylabel="collisions, %")
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(file)


def main(folder, workers="1"):
    folder, random = Path(folder), np.random.default_rng(0)
    running = {"workers": int(workers), "progress": True}
    sizes = {"episodes": EPISODES, "samples": SAMPLES}
    score(LABELS, scenario=FAMILIES, sensor=SENSORS, out=folder / "open", **sizes, **running)
    closed, sums = (
        benchmark(CONTROLS, part="emergencies", out=folder / "closed", **running),
        open_loop(folder / "open"),
    )
    crashes, values = collisions(closed, random), {each: measured(sums, each, random) for each in MEASURES}
    print("\n\n".join(closed.verdict))
    print("predictor", "collisions", *MEASURES, sep=" | ")
    for place in crashes[0].argsort():
        figures = [100 * crashes[0, place], *(each[0, place] for each in values.values())]
        print(LABELS[place], *(f"{each:.2f}" for each in figures), sep=" | ")
    for name, count in (("The predictors", len(PREDICTORS)), ("With the controls", len(LABELS))):
        picked = random.integers(count, size=(DRAWS + 1, count))
        picked[0] = np.arange(count)
        found = {metric: spearman(crashes, value, picked) for metric, value in values.items()}
        print(f"\n{name}: Spearman's correlation with collisions, and its lead over that of rmse")
        for metric, draws in found.items():
            print(metric, with_interval(draws), with_interval(draws - found["rmse"]), sep=" | ")
    draw(crashes, values, folder / "measures.png")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
