"""Tables of car following, with a leader and its follower in each row, as in `t,x_leader,x_follower`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import polars as pl

from scenarios.recordings import units
from scenarios.recordings.columns import Column, find_roles
from scenarios.recordings.layouts.table import read_table
from scenarios.recordings.layouts.wide import clocks_in
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

MARKS = ("leader|leading|lead|preceding|lv", "follower|following|follow|subject|ego|fav|fv")
"""What stands before or after the name of a column of the leader, and of the follower."""
SHORT_NAMES = re.compile(r"(?:(?P<x>position|pos|distance|dist|s)|(?P<length>l))(?P<unit>m|ft|feet)?")
MEASURED = ("x", "y", "length", "width")
FASTEST_MPS = 45.0
"""A mean speed above this is one in feet a second. Assumed."""

Car = dict[str, Column]


def part(names: Sequence[str], reading: Reading) -> str | None:
    return "pairs" if clocks_in(names) and all("x" in _car(names, each) for each in MARKS) else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    """Each pair is a recording. The units are judged over all of them, as one leader may be a lorry."""
    tables = [_long(sheet, reading, ledger) for sheet in sheets]
    unstated = [each for sheet, each in zip(sheets, tables, strict=True) if not _states_units(sheet)]
    if unstated and not reading.units:
        _require_metres(sheets[0].name, pl.concat(unstated, how="diagonal_relaxed"))
    for sheet, table in zip(sheets, tables, strict=True):
        plain = replace(sheet, frame=table.drop("v").lazy(), cut_short=False)
        for rows in read_table(plain, PurePosixPath(sheet.name).stem, replace(reading, units=None), ledger):
            yield replace(rows, format="pairs", unknown_axes=False)


def _car(names: Sequence[str], marks: str) -> Car:
    own: dict[str, str] = {}
    for name in names:
        if found := re.fullmatch(rf"([a-z]*?)(?:{marks})(?:vehicle|veh|car)?([a-z]*)", name):
            short = SHORT_NAMES.fullmatch(stem := found[1] + found[2])
            own.setdefault(("x" if short["x"] else "length") + (short["unit"] or "") if short else stem, name)
    return {role: column._replace(name=own[column.name]) for role, column in find_roles(list(own)).items()}


def _states_units(sheet: Sheet) -> bool:
    return all(_car(sheet.columns, each)["x"].unit for each in MARKS)


def _long(sheet: Sheet, reading: Reading, ledger: Ledger) -> pl.DataFrame:
    """A plain table in metres, in which the leader is vehicle 1 and the follower vehicle 2."""
    cars, clocks, roles = (
        [_car(sheet.columns, each) for each in MARKS],
        clocks_in(sheet.columns),
        find_roles(sheet.columns),
    )
    sheet.require_once([*clocks, *(column.name for car in cars for column in car.values())])
    pair = [sheet.text(roles[role].name).fill_null("") for role in ("recording", "id") if role in roles]
    shared = {"recordingid": pl.concat_str(pair, separator="-")} if pair else {}
    on_a_map, tables = all("y" in car for car in cars), []
    for number, car in enumerate(cars, start=1):
        scale = car["x"].unit or units.SCALES[reading.units or "metres"]
        values = {
            f"{role}m": sheet.number(car[role].name) * (car[role].unit or scale)
            if role in car
            else pl.lit(None, pl.Float64)
            for role in MEASURED
        }
        values |= {} if on_a_map else {"ym": pl.lit(0.0)}
        speed = (
            sheet.number(car["speed"].name)
            if "speed" in car and not car["speed"].unit
            else pl.lit(None, pl.Float64)
        )
        table = sheet.read(*map(pl.col, clocks), id=pl.lit(number), v=speed, **shared, **values)
        table = ledger.without_last(table, sheet.cut_short, sheet.name)
        table = table.filter(
            pl.any_horizontal(
                pl.col("xm").is_not_null(), *(sheet.number(each).is_not_null() for each in clocks)
            )
        )
        # A size of 0 stands for one that is not known.
        tables.append(table.with_columns(pl.col("lengthm", "widthm").replace(0.0, None)))
    return pl.concat(tables)


def _require_metres(name: str, table: pl.DataFrame) -> None:
    speed, length = table.select(pl.col("v").mean(), pl.col("lengthm").median()).row(0)
    if (speed or 0.0) > FASTEST_MPS or (length or 0.0) > units.VEHICLE_LENGTHS["feet"][0]:
        raise ValueError(
            f"The units of {name} are in doubt, as its speeds or lengths look like feet. Settle it with "
            "--units feet or --units metres (`units=` in Python)."
        )
