"""Trains and scores the papers' ablations: python benchmarks/ablations.py DATA FOLDER [GROUP ...]

Every variant gets a quarter of the shipped training, on two seeds, and is scored on validation vehicles.
"""

import sys
from pathlib import Path

import evaluation
from evaluation.training.shipped import FILES, MAIN_MINUTES, train_by_recipe

SEEDS, SAMPLES = (0, 1), 1000
ORIGINAL = {"plus": False, "channels": 32}
GROUPS = {
    "grip": {
        "GRIP++": ("grip", {}),
        **{f"original, {feet} ft": ("grip", ORIGINAL | {"link_ft": feet}) for feet in (0, 25, 50)},
    },
    "iaknn": {"with the filter layer": ("iaknn", {}), "without": ("iaknn-nofl", {})},
    "saknn": {f"smoothing weight {weight}": ("saknn", {"smoothing_weight": weight}) for weight in (0, 5)},
}
COLUMNS = {
    "RMSE 1 s, camera": {"metric": "rmse", "horizon_s": 1, "sensor": "camera"},
    "RMSE 5 s, camera": {"metric": "rmse", "horizon_s": 5, "sensor": "camera"},
    "RMSE 5 s, clean": {"metric": "rmse", "horizon_s": 5, "sensor": "clean"},
    "SNR dB, camera": {"metric": "acceleration_snr", "sensor": "camera"},
}


def scored(model, settings, seed, data, out):
    train_by_recipe(model, data, out, seed, minutes=MAIN_MINUTES / 4, validations=2, **settings)
    scenes = data / FILES["data"]
    return evaluation.score(out, data=scenes, split="val", sensor="clean,camera", samples=SAMPLES).rows


def main():
    data, folder, *groups = sys.argv[1:]
    for group in groups or GROUPS:
        print(f"\n| {group} | {' | '.join(COLUMNS)} |\n|" + " --- |" * (len(COLUMNS) + 1))
        for turn, (name, variant) in enumerate(GROUPS[group].items()):
            runs = [
                scored(*variant, seed, Path(data), Path(folder) / f"{group}-{turn}-{seed}.safetensors")
                for seed in SEEDS
            ]
            cells = [
                ", ".join(f"{rows.filter(**where)['value'].item():.2f}" for rows in runs)
                for where in COLUMNS.values()
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
