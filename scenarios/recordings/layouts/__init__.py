"""The registry of file layouts. A table belongs to the first that knows its columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from scenarios.recordings.columns import simplified
from scenarios.recordings.layouts import (
    citysim,
    commonroad,
    dlr,
    drones,
    ngsim,
    openacc,
    pairs,
    sumo,
    table,
    vissim,
    wide,
)
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet


class Layout(NamedTuple):
    part: Callable[[Sequence[str], Reading], str | None]
    """Which of the layout's files has these simplified column names, if any."""
    read: Callable[[list[Sheet], Reading, Ledger], Iterator[Rows]]
    """Gets all the sheets of the layout, and gives each recording's rows."""
    fixed: tuple[str, ...] = ()
    """Those of "rate" and "units" that its files settle, so that a user's would have no effect."""


def _read_tables(sheets: list[Sheet], reading: Reading, ledger: Ledger) -> Iterator[Rows]:
    """Named columns make a plain table of a simulator's export too, whose links must not be stacked."""
    for sheet in sheets:
        vissim.require_one_link(sheet, simplified(dict(reading.columns).get("x", "")))
    return table.read(sheets, reading, ledger)


LAYOUTS = {
    "ngsim": Layout(ngsim.part, ngsim.read),
    "sumo": Layout(sumo.part, sumo.read, ("rate", "units")),
    "drones": Layout(drones.part, drones.read, ("units",)),
    "vissim": Layout(vissim.part, vissim.read, ("rate",)),
    "commonroad": Layout(commonroad.part, commonroad.read),
    "dlr": Layout(dlr.part, dlr.read),
    "citysim": Layout(citysim.part, citysim.read),
    "table": Layout(table.part, _read_tables),
    "openacc": Layout(openacc.part, openacc.read, ("units",)),
    "wide": Layout(wide.part, wide.read),
    "pairs": Layout(pairs.part, pairs.read),
}


def recognise(names: Sequence[str], reading: Reading) -> tuple[str, str] | None:
    """The layout and its part. Columns that the user has named make any file a plain table."""
    for name in ["table"] if reading.columns else LAYOUTS:
        if part := LAYOUTS[name].part(names, reading):
            return name, part
    return None
