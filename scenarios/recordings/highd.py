"""highD: three files per recording, in image axes, with both carriageways."""

from collections.abc import Iterator

import polars as pl

from scenarios.recordings.files import highd_part
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

PARTS = {
    "tracks": {"frame", "id", "x", "y", "width", "height"},
    "tracksMeta": {"id", "drivingdirection"},
    "recordingMeta": {"framerate", "speedlimit"},
}


def read_highd(sheets: list[Sheet], ledger: Ledger) -> Iterator[Rows]:
    groups: dict[str, dict[str, Sheet]] = {}
    # A single recording whose files were renamed is known by its content alone.
    by_name = len(sheets) > len(PARTS) or all(highd_part(sheet.name)[1] for sheet in sheets)
    for sheet in sheets:
        prefix = highd_part((sheet if by_name else sheets[0]).name)[0]
        groups.setdefault(prefix, {})[sheet.layout] = sheet
    for prefix, parts in groups.items():
        if missing := [f"{prefix}_{part}.csv" for part in PARTS if part not in parts]:
            raise ValueError(
                f"The highD recording lacks {' and '.join(missing)}. Put all three files together."
            )
        yield from _carriageways(prefix, parts, ledger)


def _carriageways(name: str, parts: dict[str, Sheet], ledger: Ledger) -> Iterator[Rows]:
    tracks, vehicles, recording = (_numbers(parts[part]) for part in PARTS)
    tracks = ledger.readable(tracks, tracks.columns, parts["tracks"].cut_short, parts["tracks"].name)
    recording = recording.filter(pl.col("framerate").is_between(0.1, 1000))
    if recording.is_empty():
        raise ValueError(f"{parts['recordingMeta'].name} has no usable frameRate.")
    rate, limit = recording["framerate"][0], recording["speedlimit"][0]
    tracks = tracks.join(vehicles.unique("id"), on="id", how="left")
    tracks = ledger.keep(tracks, pl.col("drivingdirection").is_in([1.0, 2.0]), "vehicle not in tracksMeta")
    for (direction,), rows in sorted(tracks.partition_by("drivingdirection", as_dict=True).items()):
        # Image y points down. Turning the upper carriageway by 180° keeps left and right apart.
        sign = -1.0 if direction == 1 else 1.0
        table = rows.select(
            "id",
            t=pl.col("frame") / rate,
            x=sign * (pl.col("x") + pl.col("width") / 2),
            y=-sign * (pl.col("y") + pl.col("height") / 2),
            length="width",
            width="height",
        )
        side = "upper" if direction == 1 else "lower"
        yield Rows(f"{name}-{side}", table, limit if limit and limit > 0 else None)


def _numbers(sheet: Sheet) -> pl.DataFrame:
    return sheet.read(*(sheet.number(column) for column in sorted(PARTS[sheet.layout])))
