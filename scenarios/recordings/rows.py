"""What every reader hands to cleaning, and the ledger of what was left out on the way."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class Rows:
    """One recording's `id, t, x, y, length, width` in SI units and our axes, in any order."""

    name: str
    table: pl.DataFrame
    speed_limit: float | None = None


@dataclass
class Ledger:
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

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

    def readable(self, table: pl.DataFrame, columns: list[str], cut_short: bool, name: str) -> pl.DataFrame:
        """The rows with a finite number in each of `columns`. Empty rows are no data and not counted."""
        if cut_short:
            table = table.head(-1)
            self.drop("last row cut short", 1)
            self.notes.append(f"{name} is cut short: its last row is incomplete, so data may be missing.")
        if all(table[column].null_count() for column in columns):
            table = table.filter(pl.any_horizontal(pl.col(columns).is_not_null()))
        return self.keep(table, pl.all_horizontal(pl.col(columns).is_finite()), "missing or unreadable value")
