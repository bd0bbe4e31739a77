"""The recipe of the shipped weights: python -m evaluation.shipped SCENES TRACKS FOLDER [MODEL ...]"""

import sys
from pathlib import Path
from typing import Any

import torch

from evaluation.training import train
from predictors.models import MODELS, model_class

EPISODES = 300
IN_THE_LOOP = {"steps": 500, "learning_rate": 4e-4, "validations": 2}


def train_shipped(name: str, scenes: str, tracks: str, folder: Path) -> None:
    """A finished checkpoint is kept and an unfinished one resumes, so this can be run again."""
    common: dict[str, Any] = {
        "data": scenes,
        "tracks": tracks,
        "scenario": "highway,hazards",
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
