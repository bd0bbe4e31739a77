"""A sensor's log: its detections beside the truth, relative to the ego."""

import logging
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from scenarios.recordings import clocks
from scenarios.recordings.advice import SHOWN_COLUMNS
from scenarios.recordings.columns import find_roles, simplified
from scenarios.recordings.files import find_files, unpack
from scenarios.recordings.sheets import Headers, Sheet, open_sheet

PLACES = {"true_x": "truex", "true_y": "truey", "x": "x", "y": "y"}
"""The columns of positions, and their simplified names. Each may end in the unit m."""
HEADER = "id,t,true_x,true_y,x,y"
EMPTY = r"(?i)^(|nan|na|n/a|null|none|-|#n/a)$"
"""How programs write a value that is absent."""
FURTHEST_M = 2000.0

logger = logging.getLogger("simenv")


def read_detections(path: str | os.PathLike[str]) -> pl.DataFrame:
    """The log at `path`, sorted, with the columns of `HEADER` and `run`, which numbers its files.

    A miss has no `x` and `y`, and a false detection no truth. Any other incomplete row is an error.
    """
    with tempfile.TemporaryDirectory() as scratch:
        members = [
            each for file in find_files(Path(path).expanduser()) for each in unpack(file, Path(scratch))
        ]
        opened = [open_sheet(each, Path(scratch), _recognise) for each in members]
        sheets = [each for each in opened if isinstance(each, Sheet)]
        if not sheets:
            raise ValueError(
                _lacking(path, [line for each in opened if isinstance(each, list) for line in each])
            )
        table = pl.concat(_read(each).with_columns(run=number) for number, each in enumerate(sheets))
    real = pl.col("true_x").is_not_null()
    table = table.unique(maintain_order=True).sort("run", "id", "t")
    if len(twice := table.filter(real).filter(pl.struct("run", "id", "t").is_duplicated())):
        raise ValueError(
            f"In {path}, vehicle {twice['id'][0]} has several rows at {twice['t'][0]:g} s. If the file joins "
            "several drives, give each its own ids and times, or its own file in a folder."
        )
    return table


def _columns(names: Sequence[str]) -> dict[str, str]:
    roles = find_roles(names)
    found = {role: roles[role].name for role in ("id", "t") if role in roles}
    return found | {
        role: each for role, name in PLACES.items() for each in (name + "m", name) if each in names
    }


def _recognise(names: Sequence[str]) -> tuple[str, str] | None:
    return ("detections", "log") if len(_columns(names)) == len(HEADER.split(",")) else None


def _lacking(path: str | os.PathLike[str], lines: Headers) -> str:
    nearest = max(lines, key=lambda line: len(_columns([simplified(each) for each in line])), default=[])
    held = _columns([simplified(each) for each in nearest])
    listed = ", ".join(each[:40] for each in nearest[:SHOWN_COLUMNS])
    missing = ", ".join(each for each in HEADER.split(",") if each not in held)
    return f"{path} is no log of a sensor, which has the columns {HEADER}." + (
        f" It has {listed}, and lacks {missing}." if held else ""
    )


def _read(sheet: Sheet) -> pl.DataFrame:
    names = _columns(sheet.columns)
    sheet.require_once(names.values())
    texts = sheet.read(**{role: sheet.text(name).fill_null("") for role, name in names.items()})
    table = sheet.read(**{role: sheet.number(names[role]).fill_nan(None) for role in ("t", *PLACES)})
    if not table["t"].count():
        table = table.with_columns(t=clocks.as_seconds(texts["t"]))
    elif not sheet.holds_times(names["t"]):
        table = table.with_columns(pl.col("t") * (find_roles(sheet.columns)["t"].unit or 1.0))
    if sheet.cut_short:
        logger.warning("%s is cut short, so its last row is left out.", sheet.name)
        texts, table = texts.head(-1), table.head(-1)
    # A line with nothing but a word or a sum in it, as at the foot of a sheet, is no row.
    rows = table.select(pl.any_horizontal(pl.col(PLACES).is_not_null())).to_series()
    texts, table = texts.filter(rows), table.filter(rows)
    for role in ("t", *PLACES):
        absent = texts[role].str.contains(EMPTY) & (role != "t")
        if len(bad := texts[role].filter(~absent & ~table[role].is_finite().fill_null(False))):
            raise ValueError(f"In {sheet.name}, the column {role} holds {bad[0][:40]!r}, which is no number.")
    table = table.with_columns(id=texts["id"])
    for x, y in (("true_x", "true_y"), ("x", "y")):
        if len(half := table.filter(pl.col(x).is_null() != pl.col(y).is_null())):
            raise ValueError(f"In {sheet.name}, the row at {half['t'][0]:g} s has only one of {x} and {y}.")
    if len(far := table.filter(pl.any_horizontal(pl.col(PLACES).abs() > FURTHEST_M))):
        raise ValueError(
            f"In {sheet.name}, the row of {far['id'][0][:40]!r} at {far['t'][0]:g} s lies over "
            f"{FURTHEST_M:g} m away. Positions must be in metres from the ego."
        )
    return table
