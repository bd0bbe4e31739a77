"""SUMO's XML as the tables that its own CSV output would hold."""

from pathlib import Path

import polars as pl

from scenarios.recordings import markup

WITH_POSITIONS = ("fcd-export", "emission-export", "full-export")
"""The outermost tags of the outputs that place each vehicle on the map."""
ATTRIBUTES = {
    "vehicle": ("id", "x", "y", "angle", "speed", "type"),
    "vType": ("id", "vClass", "length", "width"),
}
CHUNK_ROWS = 200_000


class _Collector:
    def __init__(self, tag: str) -> None:
        self.tag, self.time = tag, ""
        self.rows: list[list[str | None]] = []
        self.chunks: list[pl.DataFrame] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self.time = attributes.get("time", "")
        elif tag == "data":
            self.time = attributes.get("timestep", "")
        elif tag == self.tag:
            self.rows.append([self.time, *map(attributes.get, ATTRIBUTES[tag])])
            if len(self.rows) == CHUNK_ROWS:
                self.flush()

    def flush(self) -> None:
        names = ["timesteptime", *(f"{self.tag}{name}".lower() for name in ATTRIBUTES[self.tag])]
        self.chunks.append(pl.DataFrame(self.rows, dict.fromkeys(names, pl.String), orient="row"))
        self.rows = []


def read_sumo(name: str, path: Path, root: str) -> tuple[pl.DataFrame, bool] | None:
    """The floating cars or the vehicle types, and whether the file ends early. None if it holds neither.

    Args:
        name: What errors call the file.
        path: Where it is.
        root: The tag of its outermost element.
    """
    collector = _Collector("vehicle" if root in WITH_POSITIONS else "vType")
    try:
        with path.open("rb") as stream:
            cut_short = markup.parse(name, stream, collector.start)
    except ValueError:
        # Other markup in a folder, such as a web page, need not be well formed.
        if root in WITH_POSITIONS or collector.rows:
            raise
        return None
    collector.flush()
    table = pl.concat(collector.chunks)
    return (table, cut_short) if root in WITH_POSITIONS or (len(table) and not cut_short) else None
