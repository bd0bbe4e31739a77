"""The training data for a loop of the user's own: as a torch dataset, or written to a file."""

import os
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import torch
from torch import Tensor

from evaluation.inputs import PathLike, require_new
from evaluation.runs.progress import progress_bar
from evaluation.training.data import DataSettings
from evaluation.training.mixture import GROUP, Mixture
from predictors.filters.measurements import filled_history
from predictors.models.base import Model, Schedule
from scenarios.checks import require_choice, require_count

KEPT_GROUPS = 2048
"""Scenes are made in groups, and this many groups, some 400 MB, are kept for shuffled reading."""
MOST_EXPORTED = 250_000
"""Scenes in one file, which is built in memory. They take about 3 GB."""


class _Reader(Model):
    """Stands for a model that may look at every neighbour."""

    reads_followers = True


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData(DataSettings, torch.utils.data.Dataset):
    """The scenes that `train` learns from, as a torch dataset. It takes the data arguments of `train`.

    A scene is a dict of tensors, with x counted from the present position of vehicle 0:

    - `history` [vehicle, history, 2]: measured positions with their gaps filled, as `predict_points` has
      them.
    - `positions`, `valid`, `noise_std`, `sizes`, `track_ids`, `lane_edges` and `lane_extents`, and with a
      sensor that measures speed `speeds` and `speed_std`: the fields of `predictors.Observation`.
    - `future` [vehicle, horizon, 2]: the true positions. Learn only where `future_valid` is true.

    Args:
        split: "train" or "val".
        samples: How many scenes it has. The same number always gives the same scene.
    """

    split: str = "train"
    samples: int = 20_000

    def __post_init__(self) -> None:
        require_count("samples", self.samples)
        super().__post_init__()
        self._group(0)

    def __len__(self) -> int:
        return self.samples

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        group, place = divmod(range(self.samples)[index], GROUP)
        return {name: each[place].clone() for name, each in self._group(group).items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_group"}

    def group(self, number: int) -> dict[str, Tensor]:
        """The scenes from `number` times `GROUP` on, stacked."""
        batch = self._mixture.batch(number, _Reader(), Schedule(scenes=GROUP, focus=self.cut.vehicles))
        seen = {name: each for name, each in vars(batch.observation).items() if isinstance(each, Tensor)}
        truth = {"future": batch.future * batch.future_valid[..., None], "future_valid": batch.future_valid}
        return {"history": filled_history(batch.observation), **seen, **truth}

    @cached_property
    def _mixture(self) -> Mixture:
        return self.mixture(self.split, _Reader())

    @cached_property
    def _group(self) -> Any:
        return lru_cache(KEPT_GROUPS)(self.group)


@dataclass(frozen=True, eq=False)
class Export(TrainingData):
    """The settings of `export`, beside those of `TrainingData`.

    Args:
        out: A .npz file, with an array for each key, or a .parquet file, with a row for each scene.
        overwrite: Replace an existing file.
        progress: Show a progress bar.
    """

    out: PathLike
    overwrite: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        path = Path(self.out).expanduser()
        require_choice("file type", path.suffix.lower(), (".npz", ".parquet"))
        require_count("samples", self.samples, 1, MOST_EXPORTED)
        require_new(path, self.overwrite)
        super().__post_init__()


def write(data: Export) -> dict[str, tuple[int, ...]]:
    """Write the file whole or not at all, and return the shape of each array."""
    path, first = Path(data.out).expanduser(), data[0]
    arrays = {name: np.empty((len(data), *each.shape), each.numpy().dtype) for name, each in first.items()}
    with progress_bar("Scenes", len(data), data.progress) as report:
        for start in range(0, len(data), GROUP):
            for name, each in data.group(start // GROUP).items():
                arrays[name][start : start + GROUP] = each[: len(data) - start].numpy()
            report(min(start + GROUP, len(data)))
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as stream:
            if path.suffix.lower() == ".npz":
                np.savez_compressed(stream, **arrays)  # type: ignore[arg-type]
            else:
                pl.DataFrame([pl.Series(name, each) for name, each in arrays.items()]).write_parquet(stream)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    return {name: each.shape for name, each in arrays.items()}
