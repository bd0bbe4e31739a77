"""Any table with an id, a time or frame, and a position in each row."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import numpy as np
import polars as pl

from scenarios.recordings import clocks, units
from scenarios.recordings.columns import LATER_RECORDINGS, Column, find_roles, missing_roles
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows, at_lane_centres, with_usual_sizes
from scenarios.recordings.sheets import Sheet

WALKING = "(?i)pedestrian|bicycle|cyclist|person"
MOTORISED = "(?i)motor|personal|personen"
"""A motorcyclist is no cyclist."""
OBJECTS = "(?i)^(background|static|construction)$"
"""Argoverse 2's types of things that are no road users."""
NOT_VALID = r"(?i)^(0([.,]0*)?|false|f|no|n)$"
EARTH_M, ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438
"""WGS 84."""

Y_DOWNWARDS = ({"ylockf"}, {"yloc", "runindex"})
"""The columns of TGSIM, whose y is that of its images."""
SPAN = ("starttimestamp", "endtimestamp", "numtimestamps")
"""Argoverse 2 gives the times of a scenario's first and last frame, and their number."""

Roles = dict[str, Column]


def part(names: Sequence[str], reading: Reading) -> str | None:
    roles = find_roles(names, reading.columns)
    return "table" if not missing_roles(roles) and all(role in roles for role, _ in reading.columns) else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    for sheet in sheets:
        yield from read_table(sheet, PurePosixPath(sheet.name).stem, reading, ledger)


def read_table(sheet: Sheet, name: str, reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    roles = find_roles(sheet.columns, reading.columns)
    sheet.require_once(column.name for column in roles.values())
    if (
        "y" in roles
        and "y" not in dict(reading.columns)
        and any(set(sheet.columns) >= each for each in Y_DOWNWARDS)
    ):
        ledger.notes.append(f"{sheet.name} has TGSIM's columns, whose y points down. It was reversed.")
        roles["y"] = roles["y"]._replace(sign=-1.0)
    ledger.corrected |= any(each.sign < 0 for each in roles.values())
    used = {column.name for column in roles.values()}
    ledger.corrected |= "x" in set(sheet.columns) - used - set(dict(reading.columns))
    table, unit = _read(sheet, roles, ledger)
    table = _vehicles(table, ledger)
    if table.is_empty():
        return
    lanes_only = "y" not in roles and not _in_degrees(roles)
    table = _in_metres(sheet.name, table, roles, reading.units, ledger)
    parts = table.partition_by("recording", as_dict=True)
    ledger.corrected |= len(parts) > 1 and roles["recording"].name in LATER_RECORDINGS.split()
    rate, on_a_map = reading.rate or _stated_rate(sheet, roles), lanes_only or _in_degrees(roles)
    for (key,), rows in sorted(parts.items(), key=str):
        speed = rows.select(pl.col("speed").mean()).item()
        rows = rows.with_columns(t=clocks.seconds(sheet.name, rows, unit, rate, speed, ledger))
        rows = ledger.readable(rows, ["t"], False, sheet.name)
        own = f"{name}-{key}" if len(parts) > 1 else name
        found = Rows(
            own, with_usual_sizes(rows, "lane"), "table", stated_speed=speed, unknown_axes=not on_a_map
        )
        yield at_lane_centres(found, ledger) if lanes_only else found


def numbered(table: pl.DataFrame) -> pl.DataFrame:
    """Ids in the alphabetical order of `label`."""
    label = pl.when(pl.col("label") != "", pl.col("x").is_not_null()).then("label")
    return table.with_columns(id=label.rank("dense").cast(pl.Float64))


def _stated_rate(sheet: Sheet, roles: Roles) -> float | None:
    """The frames per second of a table without times, if its `SPAN` gives them."""
    if "t" in roles or not set(SPAN) <= set(sheet.columns):
        return None
    start, end, count = map(sheet.number, SPAN)
    step = sheet.read(((end - start) / (count - 1)).median()).item() or 0.0
    steps_s = [step * unit for unit in clocks.UNITS.values() if 0.0 < step * unit <= clocks.STEP_S[1]]
    return clocks.usual_rate(1.0 / steps_s[0]) if steps_s else None


def _in_degrees(roles: Roles) -> bool:
    return "x" not in roles or ("y" not in roles and {"lon", "lat"} <= set(roles))


def _read(sheet: Sheet, roles: Roles, ledger: Ledger) -> tuple[pl.DataFrame, float | None]:
    """The table with a column for each role, and the unit of its times if that is known."""

    def number(role: str) -> pl.Expr:
        return sheet.number(roles[role].name) if role in roles else pl.lit(None, pl.Float64)

    def scaled(role: str) -> pl.Expr:
        return number(role) * roles[role].sign * (roles[role].unit or 1.0) if role in roles else number(role)

    def text(role: str) -> pl.Expr:
        return sheet.text(roles[role].name).fill_null("") if role in roles else pl.lit("")

    x, y = ("lon", "lat") if _in_degrees(roles) else ("x", "y" if "y" in roles else "lane")
    speed = (
        scaled("speed") if "speed" in roles else (scaled("vx") ** 2 + scaled("vy").fill_null(0.0) ** 2).sqrt()
    )
    table = sheet.read(
        **{role: number(role) for role in ("id", "t", "frame")},
        **{role: scaled(role) for role in ("length", "width", "lane")},
        x=scaled(x),
        y=scaled(y),
        speed=speed.abs().fill_nan(None),
        label=text("id"),
        recording=text("recording"),
        kind=text("kind").cast(pl.Categorical),
        padding=text("valid").str.contains(NOT_VALID),
    )
    # Padding may hold anything, so it goes before any other column is judged.
    table = ledger.without_last(table, sheet.cut_short, sheet.name)
    if "t" in roles and table["t"].count() < table["x"].count() / 2:
        table, worded = (
            table.with_columns(t=clocks.as_seconds(sheet.read(text("t")).to_series()[: len(table)])),
            True,
        )
    else:
        worded = False
    ledger.revised |= table["padding"].any()
    table = ledger.keep(table, ~pl.col("padding"), "not valid")
    unit = (
        None if "t" not in roles else 1.0 if worded or sheet.holds_times(roles["t"].name) else roles["t"].unit
    )
    named = table.filter(pl.col("x").is_not_null(), pl.col("label") != "")
    if named["id"].null_count() > len(named) / 100 or not _are_ids(named["id"].drop_nulls()):
        ledger.notes.append(f"The ids in {sheet.name} are not whole numbers; they were numbered in order.")
        table = numbered(table)
    clock = "t" if table["t"].count() or "frame" not in roles else "frame"
    return ledger.readable(table.drop("label"), ["id", clock, "x", "y"], False, sheet.name), unit


def _vehicles(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    kinds = table["kind"].unique().cast(pl.String)
    walking, motorised, objects = (kinds.str.contains(each) for each in (WALKING, MOTORISED, OBJECTS))
    # Argoverse 2, which calls every car a vehicle, has "unknown" for what is none.
    objects |= (kinds == "unknown") & ("vehicle" in kinds)
    ledger.revised |= ((walking & motorised) | objects).any()
    for reason, unwanted in (("pedestrian or cyclist", walking & ~motorised), ("no road user", objects)):
        table = ledger.keep(table, ~pl.col("kind").is_in(kinds.filter(unwanted).to_list()), reason)
    return table


def _are_ids(values: pl.Series) -> bool:
    return bool(((values == values.floor()) & (values.abs() < 2**53)).all())


def _in_metres(
    name: str, table: pl.DataFrame, roles: Roles, given: str | None, ledger: Ledger
) -> pl.DataFrame:
    sizes = units.by_size(table)
    if sizes == "feet" and ("width" in roles or given == "feet"):
        ledger.notes.append(f"The vehicle sizes in {name} were read as feet.")
        table = table.with_columns(pl.col("length", "width") * units.SCALES["feet"])
    if _in_degrees(roles):
        if given == "feet" and sizes != "feet":
            raise ValueError(
                f"{name} has longitudes and latitudes, and nothing in feet. Leave out the units."
            )
        return from_degrees(table)
    if roles["x"].unit:
        if given and sizes != "feet" and (given == "feet") != (roles["x"].unit == units.SCALES["feet"]):
            raise ValueError(f"The column {roles['x'].name} of {name} names a unit that is not {given}.")
        return table
    if given is None:
        lanes = units.by_lane_spacing(_across(table)) if "y" in roles else None
        if lanes == "feet" or (sizes == "feet" and "width" in roles and lanes is None):
            raise units.doubt(name, sizes, lanes)
    return table.with_columns(pl.col("x", *["y"] * ("y" in roles)) * units.SCALES[given or "metres"])


def from_degrees(table: pl.DataFrame) -> pl.DataFrame:
    """Longitude in `x` and latitude in `y` become metres east and north of the middle."""
    lon, lat = (pl.col(name).radians() for name in "xy")
    flattening = 1.0 - ECCENTRICITY_SQUARED * lat.sin() ** 2
    east = (lon - lon.median()) * lat.cos() * EARTH_M / flattening.sqrt()
    return table.with_columns(
        x=east, y=(lat - lat.median()) * EARTH_M * (1.0 - ECCENTRICITY_SQUARED) / flattening**1.5
    )


def _across(table: pl.DataFrame) -> np.ndarray:
    """Some positions, measured across the direction in which they spread most."""
    points = table.select("x", "y").gather_every(max(len(table) // 50_000, 1)).to_numpy()
    points = np.clip(points - np.median(points, 0), -1e6, 1e6)
    return points @ np.linalg.eigh(points.T @ points)[1][:, 0]
