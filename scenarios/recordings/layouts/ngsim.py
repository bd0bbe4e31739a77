"""NGSIM: the original text files, their CSV copies, the portal's export, and the reconstructed I-80."""

from collections.abc import Iterator, Sequence

import polars as pl

from scenarios.recordings import clocks, units
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows, at_lane_centres, with_usual_sizes
from scenarios.recordings.sheets import Sheet

NEEDED = {"id": "vehicleid", "frame": "frameid", "x": "localy"}
OPTIONAL = {
    "y": ("localx",),
    "t": ("globaltime",),
    "lane": ("laneid",),
    "length": ("vlength", "vehiclelength"),
    "width": ("vwidth", "vehiclewidth"),
    "speed": ("vvel", "meanspeed"),
    "junction": ("intid",),
}
CITY_STREETS = ("peachtree", "lankershim")
FRAME_MS, PERIOD_GAP_MS = 100.0, 30_000
CREDIBLE_FRAME_MS = (20.0, 2000.0)
"""Outside these, `Global_Time` is damaged and not a second opinion."""


def part(names: Sequence[str], reading: Reading) -> str | None:
    known = set(NEEDED.values()) <= set(names) and not {"localx", "laneid"}.isdisjoint(names)
    return "tracks" if known else None


def read(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    for sheet in sheets:
        lateral = "localx" in sheet.columns
        needed = [*NEEDED, "y" if lateral else "lane"]
        table = ledger.readable(_read(sheet), needed, sheet.cut_short, sheet.name)
        for (site,), rows in sorted(table.partition_by("site", as_dict=True, include_key=False).items()):
            if any(street in site for street in CITY_STREETS) or rows["junction"].any():
                ledger.drop(f"city street ({site or sheet.name})", len(rows))
                ledger.notes.append(
                    f"{site or sheet.name} is a city street, not a freeway, and was left out."
                )
                continue
            for each in _site(sheet.name, site or "ngsim", rows, reading, ledger):
                yield each if lateral else at_lane_centres(each, ledger)


def _read(sheet: Sheet) -> pl.DataFrame:
    found = {
        role: next((each for each in names if each in sheet.columns), None)
        for role, names in OPTIONAL.items()
    }
    sheet.require_once([*NEEDED.values(), *filter(None, (found[role] for role in ("y", "length", "width")))])
    columns = {
        role: sheet.number(name) if name else pl.lit(None, pl.Float64)
        for role, name in (NEEDED | found).items()
    }
    columns |= {role: columns[role].cast(pl.Float32) for role in ("lane", "speed")}
    site = sheet.text("location").str.to_lowercase() if "location" in sheet.columns else pl.lit("")
    columns |= {
        "junction": (columns["junction"] > 0).fill_null(False),
        "site": site.fill_null("").cast(pl.Categorical),
    }
    return sheet.read(**columns)


def _site(file: str, site: str, rows: pl.DataFrame, reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    sizes = units.by_size(rows)
    scale = units.SCALES[reading.units or _position_units(file, rows, sizes, ledger)]
    by_clock = not reading.rate and _frames_are_renumbered(file, rows, ledger)
    periods = [rows] if by_clock else _periods(rows, ledger)
    seconds = pl.col("t") / 1000.0 if by_clock else pl.col("frame") / (reading.rate or 1000.0 / FRAME_MS)
    for index, period in enumerate(periods, start=1):
        period = period.with_columns(
            pl.col("length", "width") * units.SCALES[sizes or reading.units or "feet"], t=seconds
        )
        # NGSIM gives the front centre, with `Local_X` growing to the right.
        table = with_usual_sizes(ledger.readable(period, ["t"], False, file), keeping="lane").with_columns(
            x=pl.col("x") * scale - pl.col("length") / 2, y=pl.coalesce(-pl.col("y") * scale, "lane")
        )
        name, speed = (
            site + (f"-{index}" if len(periods) > 1 else ""),
            period.select(pl.col("speed").mean()).item(),
        )
        yield Rows(name, table.drop("lane"), "ngsim", stated_speed=speed)


def _position_units(name: str, rows: pl.DataFrame, sizes: str | None, ledger: Ledger) -> str:
    """Lanes are 12 ft or 3.7 m wide, so the lateral position grows by one of those per lane."""
    some = rows.gather_every(max(len(rows) // 200_000, 1))
    widths = some.filter(pl.col("lane").is_between(1, 5)).select(pl.col("y").abs() / (pl.col("lane") - 0.5))
    lanes = units.vote(widths.to_series().median(), units.LANE_WIDTHS)
    lanes = lanes or (units.by_lane_spacing(some["y"].to_numpy()) if some["y"].count() else None)
    has_sizes = rows["length"].count() or rows["width"].count()
    found = sizes if has_sizes else lanes
    if found is None or lanes not in (None, found):
        raise units.doubt(name, sizes, lanes)
    if found == "metres" and some["y"].count():
        ledger.notes.append(f"{name} has NGSIM's columns but is in metres, not feet; it was read as metres.")
    return found


def _frames_are_renumbered(name: str, rows: pl.DataFrame, ledger: Ledger) -> bool:
    steps = clocks.Steps.of(rows)
    pace, (low, high) = steps.clock_per_frame(), CREDIBLE_FRAME_MS
    if not (
        low <= pace <= high and abs(pace / FRAME_MS - 1.0) > clocks.AGREEMENT and steps.clock_ticks_evenly()
    ):
        return False
    ledger.reread = True
    ledger.notes.append(
        f"In {name}, Global_Time rises by {pace:.0f} ms a frame and not by {FRAME_MS:.0f}. The times were "
        "taken from Global_Time; --rate takes them from Frame_ID."
    )
    return True


def _periods(rows: pl.DataFrame, ledger: Ledger) -> list[pl.DataFrame]:
    """`Global_Time - 100 Frame_ID` is constant within a period. A damaged time differs with each frame."""
    rows = rows.with_columns(epoch=pl.col("t") - FRAME_MS * pl.col("frame"))
    spans = rows.group_by("epoch").agg(frames=pl.col("frame").max() - pl.col("frame").min())
    epochs = spans.filter(pl.col("frames") > 0, pl.col("epoch").is_finite()).sort("epoch")
    epochs = epochs.select("epoch", period=(pl.col("epoch").diff() > PERIOD_GAP_MS).fill_null(True).cum_sum())
    if epochs["period"].n_unique() < 2:
        return [rows]
    rows = rows.with_columns(
        period=pl.col("epoch").replace_strict(epochs["epoch"], epochs["period"], default=None)
    )
    rows = ledger.keep(rows, pl.col("period").is_not_null(), "damaged Global_Time among several periods")
    return [part for _, part in sorted(rows.partition_by("period", as_dict=True).items())]
