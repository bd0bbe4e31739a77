"""Trains and scores the papers' ablations: python benchmarks/ablations.py DATA FOLDER [GROUP ...]

Every variant is trained on two seeds, and scored on NGSIM's validation vehicles and the southbound A39.
Run `simenv download a39` first.
"""

import sys
from pathlib import Path

import evaluation
from evaluation.training.shipped import FILES, train_briefly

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
    "RMSE 1 s, camera": ("ngsim", {"metric": "rmse", "horizon_s": 1, "sensor": "camera"}),
    "RMSE 5 s, camera": ("ngsim", {"metric": "rmse", "horizon_s": 5, "sensor": "camera"}),
    "RMSE 5 s, clean": ("ngsim", {"metric": "rmse", "horizon_s": 5, "sensor": "clean"}),
    "SNR dB, camera": ("ngsim", {"metric": "acceleration_snr", "sensor": "camera"}),
    "A39, RMSE 5 s": ("a39", {"metric": "rmse", "horizon_s": 5}),
}


def scored(model, settings, seed, data, out):
    train_briefly(model, data, out, seed, **settings)
    dense = evaluation.score(
        out, data=data / FILES["data"], split="val", sensor="clean,camera", samples=SAMPLES
    )
    free = evaluation.score(out, data="a39", split="train", samples=SAMPLES)
    return {"ngsim": dense.rows, "a39": free.rows}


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
                ", ".join(f"{run[road].filter(**where)['value'].item():.2f}" for run in runs)
                for road, where in COLUMNS.values()
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
