"""CitySim: drone tracks in pixels and in feet, with y downwards, at 30 frames a second."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import polars as pl

from scenarios.recordings.layouts.table import read_table
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

NEEDED = ("framenum", "carid", "carcenterxft", "carcenteryft")
RATE = 30.0
"""Zheng et al., "CitySim: A Drone-Based Vehicle Trajectory Dataset", 2023."""
CORNERS = ("boundingbox1", "boundingbox2", "boundingbox3")


def part(names: Sequence[str], reading: Reading) -> str | None:
    return "tracks" if set(names) >= set(NEEDED) else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    for sheet in sheets:
        sheet.require_once(NEEDED)
        columns = {"xft": sheet.number("carcenterxft"), "yft": -sheet.number("carcenteryft")}
        columns |= {"speedmph": sheet.number("speed")} if "speed" in sheet.columns else {}
        if set(sheet.columns) >= {f"{corner}{axis}ft" for corner in CORNERS for axis in "xy"}:
            sides = [_distance(sheet, *CORNERS[:2]), _distance(sheet, *CORNERS[1:])]
            for name, side in (("lengthft", pl.max_horizontal(sides)), ("widthft", pl.min_horizontal(sides))):
                columns[name] = side.median().over("carid")
        plain = replace(sheet, frame=sheet.frame.select("framenum", "carid", **columns))
        own = replace(reading, rate=reading.rate or RATE)
        for rows in read_table(plain, PurePosixPath(sheet.name).stem, own, ledger):
            yield replace(rows, format="citysim", unknown_axes=False)


def _distance(sheet: Sheet, first: str, second: str) -> pl.Expr:
    x, y = (sheet.number(f"{first}{axis}ft") - sheet.number(f"{second}{axis}ft") for axis in "xy")
    return (x**2 + y**2).sqrt()
