"""The plain table: `id, t, x, y` in seconds, metres and our axes, with optional `length, width`."""

from pathlib import PurePosixPath

import polars as pl

from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

COLUMNS = {"id", "t", "x", "y"}
DEFAULT_SIZE_M = {"length": 4.5, "width": 1.8}


def read_plain(sheet: Sheet, ledger: Ledger) -> Rows:
    sizes = {
        name: sheet.number(name).fill_null(default) if name in sheet.columns else pl.lit(default)
        for name, default in DEFAULT_SIZE_M.items()
    }
    table = sheet.read(
        *(sheet.number(name) for name in ("id", "t", "x", "y")), label=sheet.text("id"), **sizes
    )
    named = table.filter(pl.col("t").is_not_null(), pl.col("label") != "")
    if named["id"].null_count() > len(named) / 100 or not _are_ids(named["id"].drop_nulls()):
        ledger.notes.append(f"The ids in {sheet.name} are not whole numbers; they were numbered in order.")
        label = pl.when(pl.col("label") != "", pl.col("t").is_not_null()).then("label")
        table = table.with_columns(id=label.rank("dense").cast(pl.Float64))
    table = ledger.readable(table.drop("label"), ["id", "t", "x", "y"], sheet.cut_short, sheet.name)
    return Rows(PurePosixPath(sheet.name).stem, table)


def _are_ids(values: pl.Series) -> bool:
    return bool(((values == values.floor()) & (values.abs() < 2**53)).all())
