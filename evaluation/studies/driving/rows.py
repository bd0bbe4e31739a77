"""The row of an episode in a shard."""

from typing import Any

import polars as pl

from evaluation.studies.driving.playing import Episode
from scenarios.road_tests.grid import GridTest

Row = dict[str, Any]

LABELS = {
    "episode": pl.Int64,
    "scene_seed": pl.Int64,
    "family": pl.String,
    "sheet": pl.String,
    "cluster": pl.String,
    "error": pl.String,
    "blame": pl.String,
    "avoided_by": pl.String,
    "manoeuvre": pl.String,
}
OPTIONAL = ("sheet", "manoeuvre", "avoided_by")
CORE_MEASURES = ("collision", "at_fault_collision", "progress", "driving_score", "min_ttc", "impact_speed")


def labels_of(episode: Episode, calibrated_caution: float | None) -> Row:
    source, scene = episode.source, episode.scene
    row: Row = {
        "episode": episode.number,
        "scene_seed": episode.seed,
        "family": episode.scenario,
        "sheet": source.sheet(scene.parameters) if isinstance(source, GridTest) and source.cells else None,
        "cluster": scene.cluster or f"{episode.scenario}/{episode.number}",
    }
    row |= {} if calibrated_caution is None else {"calibrated_caution": calibrated_caution}
    return row | {f"parameter_{name}": value for name, value in scene.parameters.items()}


def as_table(rows: list[Row]) -> pl.DataFrame:
    measures = [*CORE_MEASURES, *(name for row in rows for name in row if name not in LABELS)]
    table = pl.DataFrame(rows, LABELS | dict.fromkeys(measures, pl.Float64)).fill_nan(None)
    return table.drop(name for name in OPTIONAL if not table[name].count())
