"""Trains and scores the ablations: python benchmarks/ablations.py NGSIM_FILE FOLDER [GROUP ...]

Every variant of a group gets the same short training, so its figures compare within the group alone.
"""

import sys
from dataclasses import replace
from pathlib import Path

import torch

import evaluation
from evaluation.data.mixture import MIXED_SENSORS, NOISE_SCALES
from scenarios.families import HAZARDS
from simenv.sensors import Outliers, make_sensor

SEED = 2000
NO_OUTLIERS = [
    replace(each, name=f"{each.name} {turn}", faults=[f for f in each.faults if not isinstance(f, Outliers)])
    for turn, each in enumerate(map(make_sensor, MIXED_SENSORS))
]
HELD_OUT = {
    "scenario": ["highway", *(each for each in HAZARDS if each != "cut-in")],
    "sensor": NO_OUTLIERS,
    "noise_scale": NOISE_SCALES,
}
GROUPS = {
    "grip": (
        {"steps": 300},
        {
            "GRIP++, 25 ft": {},
            "GRIP++, 0 ft": {"link_ft": 0},
            "GRIP++, 50 ft": {"link_ft": 50},
            "original, 25 ft": {"plus": False, "dropout": 0.5},
        },
    ),
    "saknn": (
        {"steps": 250},
        {f"smoothing weight {weight}": {"smoothing_weight": weight} for weight in (0, 0.2, 5)},
    ),
    "kalman-attention": (
        {"steps": 500, "scenes": 32},
        {
            "whole": {},
            "fixed filter": {"robust_filter": False},
            "no attention": {"layers": 0},
            "no car following": {"car_following": False},
            "one mode": {"modes": 1},
            "no consistency term": {"consistency_weight": 0},
            "no cut-in, no outliers": {},
        },
    ),
}


def figure(result, metric, **where):
    return result.rows.filter(metric=metric, **where)["value"][0]


def describe(model, out, data):
    scored = evaluation.score(out, data=data, split="val", sensor="clean,camera", samples=600)
    cells = {
        f"RMSE 5 s, {each}": figure(scored, "rmse", horizon_s=5, sensor=each) for each in ("clean", "camera")
    }
    if model == "saknn":
        cells |= {
            f"SNR dB, {each}": figure(scored, "acceleration_snr", sensor=each) for each in ("clean", "camera")
        }
    if model == "kalman-attention":
        driven = evaluation.compare(out, sensor="camera", episodes=30, seed=SEED, blame=False)
        cells["NLL 5 s, camera"] = figure(scored, "nll", horizon_s=5, sensor="camera")
        cells |= {
            each: figure(driven, each, scenario="all")
            for each in ("collision_rate", "driving_score", "forecast_shift")
        }
        cells["cut-in collision_rate"] = figure(driven, "collision_rate", scenario="cut-in")
    return cells


def main():
    data, folder, *groups = sys.argv[1:]
    torch.set_num_threads(1)
    for model in groups or GROUPS:
        schedule, variants = GROUPS[model]
        for turn, (name, settings) in enumerate(variants.items()):
            out = Path(folder) / f"{model}-{turn}.safetensors"
            traffic = HELD_OUT if "cut-in" in name else {"scenario": "highway,hazards"}
            if not out.exists():
                evaluation.train(
                    model,
                    out,
                    data=data,
                    episodes=100,
                    settings=schedule | settings | {"validations": 1},
                    **traffic,
                )
            cells = describe(model, out, data)
            if not turn:
                print(f"\n| {model} | {' | '.join(cells)} |\n|" + " --- |" * (len(cells) + 1))
            print(f"| {name} | {' | '.join(f'{value:.2f}' for value in cells.values())} |", flush=True)


if __name__ == "__main__":
    main()
