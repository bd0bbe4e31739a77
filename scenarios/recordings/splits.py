"""Splits by vehicle id within a recording, so that no vehicle is on both sides."""

import numpy as np

from scenarios.checks import require_choice

SPLITS = ("all", "train", "val", "test")


def in_split(ids: np.ndarray, split: str, train: float = 0.7, val: float = 0.8) -> np.ndarray:
    """Ids up to `train` of the largest train, those up to `val` validate, and the rest test."""
    require_choice("split", split, SPLITS)
    part = np.searchsorted(np.array([train, val]) * ids.max() + 1e-9, ids)
    return np.full(len(ids), True) if split == "all" else part == SPLITS.index(split) - 1
