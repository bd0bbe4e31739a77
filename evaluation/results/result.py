"""What a study returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

ESTIMATE = {
    "metric": pl.String,
    "horizon_s": pl.Float64,
    "value": pl.Float64,
    "low": pl.Float64,
    "high": pl.Float64,
    "n": pl.Int64,
}
CELL = {"predictor": pl.String, "scenario": pl.String, "sensor": pl.String, "noise_scale": pl.Float64}


@dataclass(frozen=True)
class Result:
    rows: pl.DataFrame
    """An estimate with its 95% interval per predictor, scenario, sensor, noise scale, metric and horizon."""
    manifest: dict[str, Any]
    verdict: list[str] = field(default_factory=list)
    """The findings, in sentences."""
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Further tables, which depend on the command."""
    episodes: pl.DataFrame = field(default_factory=pl.DataFrame)
    """A row per episode of a closed-loop study."""
    path: Path | None = None
    """The run folder, if one was kept."""

    def to_json(self) -> dict[str, Any]:
        tables = {"rows": self.rows, **self.tables}
        listed = {
            name: table.with_columns(pl.col(pl.Float64).fill_nan(None)).to_dicts()
            for name, table in tables.items()
        }
        return listed | {"verdict": self.verdict, "run": self.path and str(self.path)}
