"""SUMO's XML as the tables that its own CSV output would hold."""

from pathlib import Path
from xml.parsers import expat

import polars as pl

ATTRIBUTES = {
    "vehicle": ("id", "x", "y", "angle", "speed", "type"),
    "vType": ("id", "vClass", "length", "width"),
}
CHUNK_ROWS = 200_000
UNFINISHED = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


class _Collector:
    def __init__(self) -> None:
        self.tag, self.time = "", ""
        self.rows: list[list[str | None]] = []
        self.chunks: list[pl.DataFrame] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self.tag:
            self.tag = "vehicle" if tag == "fcd-export" else "vType"
        elif tag == "timestep":
            self.time = attributes.get("time", "")
        elif tag == self.tag:
            self.rows.append([self.time, *map(attributes.get, ATTRIBUTES[tag])])
            if len(self.rows) == CHUNK_ROWS:
                self.flush()

    def flush(self) -> None:
        names = ["timesteptime", *(f"{self.tag}{name}".lower() for name in ATTRIBUTES[self.tag])]
        self.chunks.append(pl.DataFrame(self.rows, dict.fromkeys(names, pl.String), orient="row"))
        self.rows = []


def read_xml(name: str, path: Path) -> tuple[pl.DataFrame, bool] | None:
    """The floating cars or the vehicle types, and whether the file ends early. None if it holds neither."""

    def refuse_entities(*_: object) -> None:
        raise ValueError(f"{name} defines XML entities, which SUMO's output never does.")

    collector, parser, cut_short = _Collector(), expat.ParserCreate(), False
    parser.StartElementHandler, parser.EntityDeclHandler = collector.start, refuse_entities
    try:
        with path.open("rb") as stream:
            parser.ParseFile(stream)
    except expat.ExpatError as error:
        if collector.tag != "vehicle":
            return None
        if not (cut_short := expat.errors.messages[error.code] in UNFINISHED):
            raise ValueError(f"{name} is damaged: {error}.") from error
    collector.flush()
    table = pl.concat(collector.chunks)
    return (table, cut_short) if collector.tag == "vehicle" or len(table) else None
