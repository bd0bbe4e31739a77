"""The registry of file layouts. A table belongs to the first that knows its columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from scenarios.recordings.layouts import drones, ngsim, sumo, table
from scenarios.recordings.reading import Reading
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.sheets import Sheet


class Layout(NamedTuple):
    part: Callable[[Sequence[str], Reading], str | None]
    """Which of the layout's files has these simplified column names, if any."""
    read: Callable[[list[Sheet], Reading, Ledger], Iterator[Rows]]
    """Gets all the sheets of the layout, and gives each recording's rows."""


LAYOUTS = {
    "ngsim": Layout(ngsim.part, ngsim.read),
    "sumo": Layout(sumo.part, sumo.read),
    "drones": Layout(drones.part, drones.read),
    "table": Layout(table.part, table.read),
}


def recognise(names: Sequence[str], reading: Reading) -> tuple[str, str] | None:
    """The layout and its part. Columns that the user has named make any file a plain table."""
    for name in ["table"] if reading.columns else LAYOUTS:
        if part := LAYOUTS[name].part(names, reading):
            return name, part
    return None
