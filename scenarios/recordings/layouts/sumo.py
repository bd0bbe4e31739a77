"""SUMO's floating cars or emissions, as XML or a table. They give the front bumper and a compass angle."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import polars as pl

from scenarios.recordings import clocks
from scenarios.recordings.layouts.table import from_degrees
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

TAGGED = {"timesteptime", "vehicleid", "vehiclex", "vehicley"}
PLAIN = {"time", "id", "x", "y"}
OWN = ({"angle", "pos", "slope"}, {"angle", "co2"}, {"edgeid", "relativeposition"})
"""What tells SUMO's plain headers from any other table's: floating cars, emissions, and Flow's emissions."""
CLASS_SIZES_M = {
    "passenger": (5.0, 1.8), "truck": (7.1, 2.4), "trailer": (16.5, 2.55), "bus": (12.0, 2.5),
    "coach": (14.0, 2.6), "delivery": (6.5, 2.16), "motorcycle": (2.2, 0.9), "emergency": (6.5, 2.16),
    "moped": (2.1, 0.78), "bicycle": (1.6, 0.65), "scooter": (1.2, 0.5),
}  # fmt: skip
"""SUMO's defaults."""
ADDED_LATER = [CLASS_SIZES_M[each] for each in ("emergency", "moped", "bicycle", "scooter")]
"""The second release did not know these."""
BUILT_IN = {"DEFAULT_VEHTYPE": "passenger", "DEFAULT_TAXITYPE": "passenger", "DEFAULT_BIKETYPE": "bicycle"}
"""The types that need no route file, and their classes."""


def part(names: Sequence[str], reading: Reading) -> str | None:
    if "vtypeid" in names:
        return "types"
    known = (TAGGED, *(PLAIN | each for each in OWN))
    return "tracks" if any(set(names) >= each for each in known) else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    sizes = dict(each for sheet in sheets if sheet.part == "types" for each in _sizes(sheet))
    for sheet in (each for each in sheets if each.part == "tracks"):
        table = _with_sizes(sheet.name, _read(sheet, ledger), sizes, ledger)
        if table.is_empty():
            continue
        speed = table.select(pl.col("speed").mean()).item()
        if speed and table.select(pl.col("x", "y").max() - pl.col("x", "y").min()).to_numpy().max() < 1.0:
            ledger.notes.append(f"The positions in {sheet.name} were read as longitude and latitude.")
            table = from_degrees(table)
        ledger.corrected |= not any(set(sheet.columns) >= each for each in (TAGGED, OWN[0]))
        # Flow leaves the angle out. Its vehicles are moved back once the road's direction is known.
        has_angle = bool({"angle", "vehicleangle"} & set(sheet.columns))
        back, angle = pl.col("length") / 2 * has_angle, pl.col("angle").fill_null(0.0).radians()
        table = table.select(
            "t",
            "length",
            "width",
            id=pl.struct(pl.col("t").min().over("label"), "label").rank("dense").cast(pl.Float64),
            x=pl.col("x") - back * angle.sin(),
            y=pl.col("y") - back * angle.cos(),
        )
        name = PurePosixPath(sheet.name).stem
        yield Rows(name, table, "sumo", stated_speed=speed, jumps_lanes=True, at_front=not has_angle)


def _read(sheet: Sheet, ledger: Ledger) -> pl.DataFrame:
    clock, tag = ("timesteptime", "vehicle") if "timesteptime" in sheet.columns else ("time", "")
    if tag and tag + "angle" not in sheet.columns:
        raise ValueError(
            f"{sheet.name} lacks the angle, without which a bumper gives no centre. Have SUMO write it."
        )
    table = sheet.read(
        t=sheet.number(clock),
        clock=sheet.text(clock),
        label=sheet.text(tag + "id"),
        kind=sheet.text(tag + "type").fill_null("") if tag + "type" in sheet.columns else pl.lit(""),
        speed=sheet.number(tag + "speed") if tag + "speed" in sheet.columns else pl.lit(None, pl.Float64),
        angle=sheet.number(tag + "angle") if tag + "angle" in sheet.columns else pl.lit(None, pl.Float64),
        **{name: sheet.number(tag + name) for name in ("x", "y")},
    )
    if not table["t"].count():
        table = table.with_columns(t=clocks.as_seconds(table["clock"]))
    # A time step without vehicles has a row of its own.
    table = ledger.readable(table, ["t"], sheet.cut_short, sheet.name).filter(pl.col("label") != "")
    needed = ["x", "y", *["angle"] * (tag + "angle" in sheet.columns)]
    return ledger.readable(table, needed, False, sheet.name)


def _sizes(sheet: Sheet) -> Iterator[tuple[str, tuple[float, float]]]:
    table = sheet.read(
        *map(sheet.text, ("vtypeid", "vtypevclass")), *map(sheet.number, ("vtypelength", "vtypewidth"))
    )
    for name, kind, length, width in table.rows():
        usual = CLASS_SIZES_M.get(kind, CLASS_SIZES_M["passenger"])
        yield name, (length or usual[0], width or usual[1])


def _with_sizes(
    name: str, table: pl.DataFrame, sizes: dict[str, tuple[float, float]], ledger: Ledger
) -> pl.DataFrame:
    usual, kinds = CLASS_SIZES_M["passenger"], table["kind"].unique().sort().to_list()
    sizes = {kind: CLASS_SIZES_M[each] for kind, each in BUILT_IN.items()} | sizes
    # A type that is changed during a run becomes `type@vehicle`.
    sizes = {kind: sizes[base] for kind in kinds if (base := kind.partition("@")[0]) in sizes} | sizes
    ledger.revised |= any("@" in kind or sizes.get(kind) in ADDED_LATER for kind in kinds)
    if unknown := [kind for kind in kinds if kind not in sizes]:
        ledger.notes.append(
            f"{name} gives no sizes, so {', '.join(unknown[:5])} got {usual[0]:g} by {usual[1]:g} m. "
            "For the true ones, give a folder that also holds the route file."
        )
    known = [(kind, *sizes.get(kind, usual)) for kind in kinds]
    schema = {"kind": pl.String, "length": pl.Float64, "width": pl.Float64}
    return table.join(pl.DataFrame(known, schema, orient="row"), on="kind")
