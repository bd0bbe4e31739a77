"""The recipe of the shipped weights: python -m evaluation.shipped SCENES TRACKS FOLDER [MODEL ...]"""

import sys
from pathlib import Path
from typing import Any

import torch

from evaluation.training import train
from predictors.models import MODELS, model_class
from scenarios.families import make_family

EPISODES = 300
TRAFFIC = {
    "highway": {},
    "merge": {"gap_m": (0.5, 8.0), "lateral_speed_mps": (1.0, 2.0)},
    "cut-in": {"gap_m": (1.0, 12.0), "braking_mps2": (1.0, 5.0)},
    "cut-out": {"headway_s": (0.7, 1.5), "onset_s": (1.5, 3.5)},
    "hard-brake": {"headway_s": (0.6, 1.4), "braking_mps2": (5.0, 8.5)},
    "stop-and-go": {"headway_s": (0.6, 1.3), "braking_mps2": (3.0, 7.0)},
}
"""Milder than the families' defaults, on which the weights are evaluated."""
IN_THE_LOOP = {"steps": 500, "learning_rate": 4e-4, "validations": 2}


def train_shipped(name: str, scenes: str, tracks: str, folder: Path) -> None:
    """A finished checkpoint is kept and an unfinished one resumes, so this can be run again."""
    families = [make_family(*each) for each in TRAFFIC.items()]
    common: dict[str, Any] = {
        "data": scenes,
        "tracks": tracks,
        "scenario": families,
        "progress": True,
    }
    out = folder / f"{name}.safetensors"
    if out.exists():
        return
    if name != "kalman-attention":
        train(name, out, episodes=EPISODES, **common)
        return
    # It sees many more batches than the others, and at their share it learns the recorded vehicles by heart.
    common["real_share"] = 0.2
    first = folder / f".{name}-open-loop.safetensors"
    if not first.exists():
        train(name, first, episodes=2 * EPISODES, **common)
    train(
        name,
        out,
        episodes=EPISODES // 3,
        init=first,
        driver=str(first),
        settings=IN_THE_LOOP,
        seed=1,
        **common,
    )


def main() -> None:
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    scenes, tracks, folder, *names = sys.argv[1:]
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    for name in names or [name for name in MODELS if not model_class(name).weights_of]:
        train_shipped(name, scenes, tracks, Path(folder))


if __name__ == "__main__":
    main()
