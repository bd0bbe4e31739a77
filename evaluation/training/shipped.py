"""The recipe of the shipped weights: python -m evaluation.training.shipped DATA FOLDER [MODEL ...]

DATA holds us101_scenes.csv, us101_single_tracks.csv and openacc_platoons.csv.gz. Each stage is one call of
`train`, as a user would make it.
"""

import sys
from pathlib import Path
from typing import Any

import torch

from evaluation.training.fitting import Training, fit
from predictors.models import MODELS, model_class

FILES = {
    "data": "us101_scenes.csv",
    "tracks": "us101_single_tracks.csv",
    "platoons": "openacc_platoons.csv.gz",
}
WITHOUT_NETWORK = ("constant-velocity", "kalman-cv", "linear", "c-vgmm-vim")
"""They take the few steps of their own schedules."""
MAIN_MINUTES = 30.0
BASELINE_MINUTES = 4.0
"""Of one core, in the first stage."""
VALIDATIONS = 10
REAL_SHARES = (0.2, 0.12, 0.1)
FEWER_RECORDED = {"kalman-attention": (0.1, 0.12, 0.1)}
"""It gets through the most windows, and at the usual share learns the recorded vehicles by heart."""
SECOND_STAGE: dict[str, dict[str, float]] = {
    "kalman-attention": {"minutes": 40, "learning_rate": 3.5e-3, "braking_weight": 5, "validations": 10},
    "grip": {"minutes": 7, "learning_rate": 2e-3, "braking_weight": 4},
    "iaknn": {"minutes": 7, "learning_rate": 2e-3, "braking_weight": 4},
    "saknn": {"minutes": 7, "learning_rate": 1.5e-3, "braking_weight": 4},
    "vbpf": {"minutes": 10, "learning_rate": 1.5e-3, "braking_weight": 6},
    "kalman-rnn": {"minutes": 5, "learning_rate": 1.5e-3, "braking_weight": 5},
}
"""The main models. Hard braking is rarer in this stage, so it weighs more."""
SECOND_SHARES = dict.fromkeys(("kalman-attention", "cs-lstm"), (0.1, 0.12, 0.12)) | dict.fromkeys(
    ("saknn", "vbpf", "kalman-rnn"), (0.25, 0.1, 0.15)
)
"""Where they differ from the usual ones. They were chosen by the error on NGSIM's validation vehicles."""
TOTAL_MINUTES = dict.fromkeys(("grip", "iaknn", "saknn", "vbpf", "kalman-rnn", "cs-lstm"), 48.0)
TOTAL_MINUTES["kalman-attention"] = 85.0
"""Over all stages. The third stage takes what the others leave, so that the papers' models get the same."""
LATE_RATE = {"learning_rate": 2e-3}
"""Of `cs-lstm` in the third stage. It has no second one."""
RULES = "car-following"
"""Its few figures are fitted on the data of the third stage, by its own schedule."""
ORDINARY_ALONE = ("linear", "c-vgmm-vim")
"""They are solved in one go, on the data of the second stage."""
DRIVERS = ("gail-gru", "bc-gru")
"""They imitate the recorded drivers alone. Generated traffic only helps to fit their spread."""
ALL_TRAFFIC = ("random-ordinary", "random-motorway", "random")
SECOND_SENSORS = ("mixed", "kitti-lidar", "kitti-lidar", "doppler-radar", "doppler-radar")


def first_stage_data(data: Path, name: str) -> dict[str, Any]:
    """For the model `name`, from the folder `data`: wild traffic, in which rare events can be learned."""
    files = {kind: data / file for kind, file in FILES.items()}
    return files | {
        "scenario": "random",
        "episodes": 3000,
        "real_share": FEWER_RECORDED.get(name, REAL_SHARES),
    }


def second_stage_data(data: Path, name: str) -> dict[str, Any]:
    """For the model `name`, from the folder `data`: ordinary traffic, which shows how rare events are."""
    own = {
        "episodes": 8000 if name in FEWER_RECORDED else 4000,
        "real_share": SECOND_SHARES.get(name, (0.15, 0.1, 0.12)),
    }
    return (
        first_stage_data(data, name)
        | {"scenario": "random-ordinary", "sensor": SECOND_SENSORS, "seed": 1}
        | own
    )


def third_stage_data(data: Path, name: str) -> dict[str, Any]:
    """For the model `name`, from the folder `data`: ordinary traffic, and as much of a free motorway."""
    kinds = ALL_TRAFFIC[:2] if name in (*SECOND_STAGE, RULES) else ALL_TRAFFIC
    return second_stage_data(data, name) | {"scenario": kinds, "episodes": 4000, "seed": 2}


def train_third_stage(name: str, data: Path, out: Path, start: Path | None) -> None:
    """Train the model `name` on from the weights at `start`, with the folder `data`, and write `out`."""
    settings: dict[str, float] = {"validations": 4, "patience": VALIDATIONS}
    if name in TOTAL_MINUTES:
        earlier = MAIN_MINUTES + SECOND_STAGE[name]["minutes"] if name in SECOND_STAGE else BASELINE_MINUTES
        settings = SECOND_STAGE.get(name, LATE_RATE) | settings | {"minutes": TOTAL_MINUTES[name] - earlier}
    _train(name, out, init=start, settings=settings, **third_stage_data(data, name))


def train_briefly(name: str, data: Path, out: Path, seed: int, **settings: Any) -> None:
    """Train the model `name` anew for an ablation, with this `seed` and changed `settings`, and write `out`.

    It gets the time of a baseline, on the generated traffic of all stages and the recordings in `data`.
    """
    options = third_stage_data(data, name) | {"scenario": ALL_TRAFFIC, "episodes": 800, "seed": seed}
    _train(name, out, settings={"minutes": BASELINE_MINUTES, "validations": 2} | settings, **options)


def train_by_recipe(name: str, data: Path, out: Path, seed: int = 0, **settings: Any) -> None:
    """The first stage of the model `name`, on the folder `data`, with this `seed` and changed `settings`."""
    if name not in WITHOUT_NETWORK:
        minutes = MAIN_MINUTES if name in SECOND_STAGE else BASELINE_MINUTES
        settings = {"minutes": minutes, "validations": VALIDATIONS, "patience": VALIDATIONS} | settings
    _train(name, out, settings=settings, seed=seed, **first_stage_data(data, name))


def train_all_stages(name: str, data: Path, folder: Path) -> None:
    """Write the weights of the model `name` to `folder`, from the recordings in the folder `data`."""
    out, first, second, scaled = (folder / f"{name}{stage}.safetensors" for stage in ("", ".1", ".2", ".2s"))
    if name in DRIVERS:
        _train(name, out, **second_stage_data(data, name) | {"episodes": 400, "real_share": (0.3, 0.0, 0.2)})
    elif name in ORDINARY_ALONE:
        _train(name, out, **second_stage_data(data, name))
    elif name == RULES:
        train_third_stage(name, data, out, None)
    elif name not in TOTAL_MINUTES:
        train_by_recipe(name, data, out)
    elif name not in SECOND_STAGE:
        train_by_recipe(name, data, first)
        train_third_stage(name, data, out, first)
    else:
        train_by_recipe(name, data, first)
        settings = {"validations": 4, "patience": VALIDATIONS} | SECOND_STAGE[name]
        _train(name, second, init=first, settings=settings, **second_stage_data(data, name))
        # No step is taken here: the spread is scaled to fit the validation vehicles of the real scenes.
        _train(name, scaled, init=second, settings={"steps": 0}, data=data / FILES["data"], sensor="clean")
        train_third_stage(name, data, out, scaled)


def _train(name: str, out: Path, **options: Any) -> None:
    """A finished checkpoint is kept and an unfinished one resumes, so the recipe can be run again."""
    if not out.exists():
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        fit(Training(name, out, progress=True, **options))


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    data, folder, *names = sys.argv[1:]
    for name in names or [name for name in MODELS if not model_class(name).weights_of]:
        train_all_stages(name, Path(data), Path(folder))


if __name__ == "__main__":
    main()
