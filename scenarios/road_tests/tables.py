"""Reads a small table of events, and names the row and column of whatever is wrong with it."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from scenarios.recordings.columns import simplified
from scenarios.recordings.files import find_files, unpack
from scenarios.recordings.sheets import Sheet, open_sheet


def read_events(path: str | os.PathLike[str], columns: Sequence[str]) -> dict[str, np.ndarray]:
    keys = {name: simplified(name) for name in columns}

    def recognise(names: Sequence[str]) -> tuple[str, str] | None:
        return ("events", "events") if set(keys.values()) <= set(names) else None

    with tempfile.TemporaryDirectory() as scratch:
        members = [
            each for file in find_files(Path(path).expanduser()) for each in unpack(file, Path(scratch))
        ]
        opened = [open_sheet(file, Path(scratch), recognise) for file in members]
        sheets = [each for each in opened if isinstance(each, Sheet)]
        if len(sheets) != 1:
            raise ValueError(f"{path} must hold one table with the columns {', '.join(columns)}.")
        sheet = sheets[0]
        sheet.require_once(keys.values())
        numbers = sheet.read(**{name: sheet.number(key) for name, key in keys.items()})
        texts = sheet.read(**{name: sheet.text(key).fill_null("") for name, key in keys.items()})
    written = texts.select(pl.any_horizontal(pl.all() != "")).to_series()
    if not written.any():
        raise ValueError(f"{path} has no rows.")
    for name in columns:
        if (wrong := written & ~numbers[name].is_finite().fill_null(False)).any():
            row = wrong.arg_true()[0]
            raise ValueError(f"In row {row + 1} of {path}, {name} is {texts[name][row]!r} and not a number.")
    return {name: numbers[name].filter(written).to_numpy() for name in columns}
