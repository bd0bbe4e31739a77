"""NGSIM: the original text files, their CSV copies, and the data portal's export of all sites."""

from collections.abc import Iterator

import polars as pl

from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet

COLUMNS = {"vehicleid", "frameid", "localx", "localy", "vlength", "vwidth"}
FOOT = 0.3048
CITY_STREETS = ("peachtree", "lankershim")
PERIOD_GAP_MS = 30_000


def read_ngsim(sheet: Sheet, units: str | None, ledger: Ledger) -> Iterator[Rows]:
    table = ledger.readable(_read(sheet), sorted(COLUMNS), sheet.cut_short, sheet.name)
    for (site,), rows in sorted(table.partition_by("site", as_dict=True, include_key=False).items()):
        if any(street in site for street in CITY_STREETS) or rows["junction"].any():
            ledger.drop(f"city street ({site or sheet.name})", len(rows))
            ledger.notes.append(f"{site or sheet.name} is a city street, not a freeway, and was left out.")
            continue
        scale = _metres_per_unit(sheet.name, rows, units, ledger)
        periods = _periods(rows, ledger)
        for index, period in enumerate(periods, start=1):
            name = (site or "ngsim") + (f"-{index}" if len(periods) > 1 else "")
            yield Rows(name, _to_our_axes(period, scale))


def _read(sheet: Sheet) -> pl.DataFrame:
    def optional(column: str) -> pl.Expr:
        return sheet.number(column) if column in sheet.columns else pl.lit(None, pl.Float64)

    site = sheet.text("location").str.to_lowercase() if "location" in sheet.columns else pl.lit("")
    return sheet.read(
        *(sheet.number(column) for column in sorted(COLUMNS)),
        epoch=optional("globaltime") - 100.0 * sheet.number("frameid"),
        lane=optional("laneid").cast(pl.Float32),
        junction=(optional("intid") > 0).fill_null(False),
        site=site.fill_null("").cast(pl.Categorical),
    )


def _metres_per_unit(name: str, rows: pl.DataFrame, units: str | None, ledger: Ledger) -> float:
    """People convert these files and keep the column names, so sizes and positions each get a vote."""
    if units:
        return FOOT if units == "feet" else 1.0
    width = rows.select(pl.col("vwidth").median()).item()
    by_size = "feet" if 3.5 < width < 10.0 else "metres" if 0.6 < width < 3.0 else None
    by_position = _position_units(rows)
    if by_size is None or by_position not in (None, by_size):
        raise ValueError(
            f"The units of {name} are in doubt: vehicle widths of {width:.1f} suggest "
            f"{by_size or 'neither'}, "
            f"positions {by_position or 'nothing'}. Settle it with --units feet or --units metres (`units=` "
            "in Python), which applies to positions; sizes are judged apart."
        )
    if by_size == "metres":
        ledger.notes.append(f"{name} has NGSIM's columns but is in metres, not feet; it was read as metres.")
    return FOOT if by_size == "feet" else 1.0


def _position_units(rows: pl.DataFrame) -> str | None:
    """Lanes are 12 ft or 3.7 m wide, so the lateral position grows by one of those per lane."""
    lanes = rows.filter(pl.col("lane").is_between(1, 5)).select(
        width=(pl.col("localx").abs() / (pl.col("lane") - 0.5)).median()
    )
    width = lanes.item()
    return (
        None if width is None else "feet" if 8.0 < width < 18.0 else "metres" if 2.0 < width < 5.5 else None
    )


def _periods(rows: pl.DataFrame, ledger: Ledger) -> list[pl.DataFrame]:
    """`Global_Time - 100 Frame_ID` is constant within a period. A damaged time differs with each frame."""
    spans = rows.group_by("epoch").agg(frames=pl.col("frameid").max() - pl.col("frameid").min())
    epochs = spans.filter(pl.col("frames") > 0, pl.col("epoch").is_finite()).sort("epoch")
    epochs = epochs.select("epoch", period=(pl.col("epoch").diff() > PERIOD_GAP_MS).fill_null(True).cum_sum())
    if epochs["period"].n_unique() < 2:
        return [rows]
    rows = rows.with_columns(
        period=pl.col("epoch").replace_strict(epochs["epoch"], epochs["period"], default=None)
    )
    rows = ledger.keep(rows, pl.col("period").is_not_null(), "damaged Global_Time among several periods")
    return [part for _, part in sorted(rows.partition_by("period", as_dict=True).items())]


def _to_our_axes(rows: pl.DataFrame, scale: float) -> pl.DataFrame:
    """NGSIM gives the front centre, with `Local_X` growing to the right."""
    size_scale = FOOT if rows.select(pl.col("vwidth").median()).item() > 3.25 else 1.0
    return rows.select(
        id="vehicleid",
        t=pl.col("frameid") / 10.0,
        x=pl.col("localy") * scale - pl.col("vlength") * size_scale / 2,
        y=-pl.col("localx") * scale,
        length=pl.col("vlength") * size_scale,
        width=pl.col("vwidth") * size_scale,
    )
