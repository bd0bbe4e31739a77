"""The drone datasets, with three files to a recording: highD, AD4CHE, and exiD with its kin."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from scenarios.recordings.columns import find_roles
from scenarios.recordings.files import drone_part
from scenarios.recordings.layouts.table import read_table
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

PARTS = ("tracks", "tracksMeta", "recordingMeta")
HIGHD = ("frame", "id", "x", "y", "width", "height")
EXID = {"trackid", "frame", "xcenter", "ycenter"}
AD4CHE = {"orientation", "yawrate", "egooffset"}
FRAME_RATES, MOST_LIMIT_MPS = (0.1, 1000), 100.0


def part(names: Sequence[str], reading: Reading) -> str | None:
    held, roles = set(names), find_roles(names)
    if (held >= set(HIGHD) and "length" not in roles) or held >= EXID:
        return None if "t" in roles else "tracks"
    if "x" not in roles and (held >= {"id", "drivingdirection"} or held >= {"recordingid", "trackid"}):
        return "tracksMeta"
    return "recordingMeta" if "framerate" in held and "x" not in roles else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    groups: dict[str, dict[str, Sheet]] = {}
    # A single recording whose files were renamed is known by its content alone.
    by_name = len(sheets) > len(PARTS) or all(drone_part(sheet.name)[1] for sheet in sheets)
    for sheet in sheets:
        prefix = drone_part((sheet if by_name else sheets[0]).name)[0]
        groups.setdefault(prefix, {})[sheet.part] = sheet
    for prefix, parts in groups.items():
        centred = "tracks" in parts and set(parts["tracks"].columns) >= EXID
        needed = ["tracks"] if reading.rate else ["tracks", "recordingMeta"] if centred else PARTS
        if missing := [f"{prefix}_{part}.csv" for part in needed if part not in parts]:
            raise ValueError(
                f"The drone recording lacks {' and '.join(missing)}. Put all three files together, or give "
                "the tracks' frames per second with --rate."
            )
        rate, limit = _rate_and_limit(parts.get("recordingMeta"), reading.rate)
        if centred:
            found = read_table(parts["tracks"], prefix, replace(reading, rate=rate, units="metres"), ledger)
            yield from (replace(each, format="exid", speed_limit=limit) for each in found)
        else:
            yield from _carriageways(prefix, parts, rate, limit, ledger)


def _rate_and_limit(meta: Sheet | None, given: float | None) -> tuple[float, float | None]:
    facts = {}
    if meta is not None:
        table = meta.read(
            *(meta.number(name) for name in ("framerate", "speedlimit") if name in meta.columns)
        )
        facts = next(iter(table.filter(pl.col("framerate").is_between(*FRAME_RATES)).to_dicts()), {})
    if not (rate := given or facts.get("framerate")):
        raise ValueError(f"{meta and meta.name} has no usable frameRate.")
    limit = facts.get("speedlimit")
    return rate, limit if limit and 0.0 < limit < MOST_LIMIT_MPS else None


def _carriageways(
    name: str, parts: dict[str, Sheet], rate: float, limit: float | None, ledger: Ledger
) -> Iterator[Rows]:
    sheet, meta = parts["tracks"], parts.get("tracksMeta")
    sheet.require_once(HIGHD)
    speed = (
        sheet.number("xvelocity").abs().fill_nan(None)
        if "xvelocity" in sheet.columns
        else pl.lit(None, pl.Float64)
    )
    tracks = ledger.readable(
        sheet.read(*map(sheet.number, HIGHD), speed=speed), list(HIGHD), sheet.cut_short, sheet.name
    )
    is_ad4che = not AD4CHE.isdisjoint(sheet.columns) or "scale" in parts.get("recordingMeta", sheet).columns
    ledger.reread |= is_ad4che
    # highD gives a box's upper left corner, and AD4CHE its centre.
    to_centre = 0.0 if is_ad4che else 0.5
    for (direction,), rows in sorted(
        _directed(tracks, meta, ledger).partition_by("drivingdirection", as_dict=True).items()
    ):
        # Image y points down. Turning the upper carriageway by 180° keeps left and right apart.
        sign = -1.0 if direction == 1 else 1.0
        table = rows.select(
            "id",
            t=pl.col("frame") / rate,
            x=sign * (pl.col("x") + to_centre * pl.col("width")),
            y=-sign * (pl.col("y") + to_centre * pl.col("height")),
            length="width",
            width="height",
        )
        side, speed = (
            {1: "-upper", 2: "-lower"}.get(direction, ""),
            rows.select(pl.col("speed").mean()).item(),
        )
        yield Rows(name + side, table, "ad4che" if is_ad4che else "highd", limit, speed)


def _directed(tracks: pl.DataFrame, meta: Sheet | None, ledger: Ledger) -> pl.DataFrame:
    """Without `tracksMeta` the directions are left to be found from the traffic."""
    if meta is None or "drivingdirection" not in meta.columns:
        return tracks.with_columns(drivingdirection=0)
    vehicles = meta.read(meta.number("id"), meta.number("drivingdirection")).unique("id")
    tracks = tracks.join(vehicles, on="id", how="left")
    return ledger.keep(tracks, pl.col("drivingdirection").is_in([1.0, 2.0]), "vehicle not in tracksMeta")
