"""What every reader hands to cleaning, and the ledger of what was left out on the way."""

from collections import Counter
from dataclasses import dataclass, field, replace

import polars as pl

USUAL_SIZE_M = {"length": 4.5, "width": 1.8}
LANE_M = 3.66
UNREADABLE = "missing or unreadable value"


@dataclass(frozen=True)
class Rows:
    """One recording's `id, t, x, y, length, width` in SI units and right-handed axes, in any order."""

    name: str
    table: pl.DataFrame
    format: str
    speed_limit: float | None = None
    stated_speed: float | None = None
    """The mean of the file's own speeds, in whatever unit. It only serves to check the positions."""
    jumps_lanes: bool = False
    """A lane change may take a single step."""
    at_front: bool = False
    """The positions are front bumpers, and no box centres."""
    from_masts: bool = False
    """They are metres east and north, from cameras along the road whose calibration distorts them."""
    keep_right: bool = False
    """The road is known to have that rule."""
    unknown_axes: bool = False
    """The layout does not say which way y points. The table may hold the file's `lane`, to check it by."""


@dataclass
class Ledger:
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    reread: bool = False
    """Whether the first release, if it read these files at all, read other tracks from them."""
    revised: bool = False
    """Whether the second release, if it read these files at all, read other tracks from them."""
    extended: bool = False
    """Whether the third release dropped rows on a ramp that are now kept, or gave a lane another extent."""
    corrected: bool = False
    """Whether the third release, if it read these files at all, read other tracks from them."""
    kept: int = 0
    """The rows that the recordings were made of."""
    splits: int = 0
    """How often a track was split."""

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] += int(count)

    def keep(self, table: pl.DataFrame, wanted: pl.Expr, reason: str) -> pl.DataFrame:
        """The rows that are `wanted`; the others are counted under `reason`."""
        mask = table.select(wanted.fill_null(False)).to_series()
        if mask.all():
            return table
        self.drop(reason, len(table) - int(mask.sum()))
        return table.filter(mask)

    def without_last(self, table: pl.DataFrame, cut_short: bool, name: str) -> pl.DataFrame:
        """`table`, less its last row if the file `name` is `cut_short`."""
        if not cut_short:
            return table
        self.drop("last row cut short", 1)
        self.notes.append(f"{name} is cut short: its last row is incomplete, so data may be missing.")
        return table.head(-1)

    def readable(self, table: pl.DataFrame, columns: list[str], cut_short: bool, name: str) -> pl.DataFrame:
        """The rows with a finite number in each of `columns`. Empty rows are no data and not counted."""
        table = self.without_last(table, cut_short, name)
        if len(table) and (void := [column for column in columns if not table[column].count()]):
            self.notes.append(f"In {name}, no row has a readable {' or '.join(void)}.")
        if all(table[column].null_count() for column in columns):
            # One column alone cannot tell an empty row from an unreadable cell.
            telling = pl.col(columns) if len(columns) > 1 else pl.col(pl.Float64)
            table = table.filter(pl.any_horizontal(telling.is_not_null()))
        return self.keep(table, pl.all_horizontal(pl.col(columns).is_finite()), UNREADABLE)


def with_usual_sizes(table: pl.DataFrame, keeping: str | None = None) -> pl.DataFrame:
    """The columns of `Rows`."""
    sizes = (pl.col(name).fill_null(size) for name, size in USUAL_SIZE_M.items())
    return table.select("id", "t", "x", "y", *sizes, *filter(None, [keeping]))


def at_lane_centres(rows: Rows, ledger: Ledger) -> Rows:
    """For rows whose `y` is a lane's number."""
    ledger.notes.append(
        f"{rows.name} gives lanes and no lateral position. Vehicles were put at the centres of lanes "
        f"{LANE_M} m wide, numbered from the left, and their lane changes are made up."
    )
    table = ledger.keep(rows.table, pl.col("y").is_between(-20, 20), "impossible lane")
    return replace(rows, table=table.with_columns(y=(0.5 - pl.col("y")) * LANE_M), jumps_lanes=True)
