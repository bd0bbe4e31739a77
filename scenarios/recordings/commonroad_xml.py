"""The moving obstacles of a CommonRoad scenario, of format 2018b or later, as a plain table."""

import math
from pathlib import Path

import polars as pl

from scenarios.recordings import markup

ROOT = "commonRoad"
OBSTACLES = ("dynamicObstacle", "obstacle")
"""Format 2018b has only the second, with a role that says whether it moves."""
STATES = ("initialState", "state")
OF_STATE: dict[tuple[str, ...], str] = {
    ("time", "exact"): "step",
    ("velocity", "exact"): "speed",
    ("position", "point", "x"): "x",
    ("position", "point", "y"): "y",
    ("position", "rectangle", "center", "x"): "x",
    ("position", "rectangle", "center", "y"): "y",
    ("position", "circle", "center", "x"): "x",
    ("position", "circle", "center", "y"): "y",
}
"""The elements of a state that are read. An uncertain position is a shape, whose centre is taken."""
OF_OBSTACLE: dict[tuple[str, ...], str] = {
    ("type",): "type",
    ("role",): "role",
    ("shape", "rectangle", "length"): "length",
    ("shape", "rectangle", "width"): "width",
}
COLUMNS = ("id", "step", "x", "y", "speed", "type", "length", "width")
IN_A_TOWN = {"urban", "intersection", "roundabout", "trafficLight"}
ON_A_FREEWAY = {"highway", "interstate"}
"""Among a scenario's tags and the elements of its map. A freeway's ramps may be mapped as intersections."""
MOST_TEXT = 100
CHUNK_ROWS = 200_000


class _Collector:
    def __init__(self) -> None:
        self.step_s, self.content = "", ""
        self.tags: set[str] = set()
        self.path: list[str] = []
        self.obstacle: dict[str, str] = {}
        self.states: list[dict[str, str]] = []
        self.rows: list[list[str | None]] = []
        self.chunks: list[pl.DataFrame] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.path.append(tag)
        self.content = ""
        if len(self.path) == 1:
            self.step_s = attributes.get("timeStepSize", "")
            self.tags |= set(attributes.get("tags", "").split())
        elif self.path[1:] == ["scenarioTags", tag] or (len(self.path) == 2 and tag in IN_A_TOWN):
            self.tags.add(tag)
        elif self.path[1:] == [tag] and tag in OBSTACLES:
            self.obstacle = {"id": attributes.get("id", "")}
        elif self.obstacle and tag in STATES:
            self.states.append({})

    def text(self, piece: str) -> None:
        self.content = (self.content + piece).strip()[:MOST_TEXT]

    def end(self, tag: str) -> None:
        inside = tuple(self.path[2:])
        of_state = inside[2:] if inside[:1] == ("trajectory",) else inside[1:]
        if self.obstacle and inside in OF_OBSTACLE:
            self.obstacle.setdefault(OF_OBSTACLE[inside], self.content)
        elif self.states and of_state in OF_STATE and inside[-len(of_state) - 1] in STATES:
            self.states[-1][OF_STATE[of_state]] = self.content
        elif len(self.path) == 2:
            self.finish_obstacle()
        self.path.pop()

    def finish_obstacle(self) -> None:
        if self.obstacle.get("role") != "static":
            self.rows += [[*map((self.obstacle | state).get, COLUMNS)] for state in self.states]
        self.obstacle, self.states = {}, []
        if len(self.rows) >= CHUNK_ROWS:
            self.flush()

    def flush(self) -> None:
        self.chunks.append(pl.DataFrame(self.rows, dict.fromkeys(COLUMNS, pl.String), orient="row"))
        self.rows = []


def read_commonroad(name: str, path: Path) -> tuple[pl.DataFrame, bool]:
    """The table of the file at `path`, called `name`, and whether the file ends early.

    Its column `commonroad` holds whatever marks the scenario as a town's.
    """
    collector = _Collector()
    with path.open("rb") as stream:
        cut_short = markup.parse(name, stream, collector.start, collector.end, collector.text)
    collector.finish_obstacle()
    collector.flush()
    step_s = pl.Series([collector.step_s]).cast(pl.Float64, strict=False).item()
    if not 0.0 < (step_s or 0.0) < math.inf:
        raise ValueError(f"{name} has no usable timeStepSize, which CommonRoad requires of a scenario.")
    time = pl.col("step").cast(pl.Float64, strict=False) * step_s
    table = pl.concat(collector.chunks).with_columns(time_s=time).drop("step")
    town = "" if collector.tags & ON_A_FREEWAY else ", ".join(sorted(collector.tags & IN_A_TOWN))
    return table.rename({"x": "x_m", "y": "y_m"}).with_columns(commonroad=pl.lit(town)), cut_short
