"""A benchmark's tables for people."""

import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.results.result import Result
from evaluation.results.standings import rank_text

LEGEND = (
    "Collisions are at equal caution, with a 95% interval. A rank spans the places that the evidence allows. "
    "Pace and needless brakes are per calm episode. Impact is the mean speed and its 90th percentile. "
    "Error is the RMSE inside the loop at 3 s, and Cover the share inside the 90% region there. "
    "Time is that of one forecast of 16 vehicles on this machine."
)
FIGURES = {
    "Pace": ("{:.3f}", "calm_progress"),
    "Needless brakes": ("{:.2f}", "calm_phantom_brakes"),
    "Impact m/s": ("{:.1f}, {:.1f}", "impact_speed", "impact_speed_p90"),
    "Error m": ("{:.2f}", "rmse_3s"),
    "Cover": ("{:.0%}", "coverage_90_3s"),
    "Time ms": ("{:.1f}", "forecast_ms"),
}


def scorecard(result: Result) -> pl.DataFrame:
    lines = []
    for row in result.tables["scorecard"].to_dicts():
        shares = [
            None if row[name] is None else 100 * row[name] for name in ("collision_rate", "low", "high")
        ]
        lines.append(
            {
                "Rank": rank_text(row),
                "Predictor": row["predictor"],
                "Result": "stored" if row["stored"] else "run",
            }
            | {"Collisions %": filled("{:.1f} [{:.1f}, {:.1f}]", *shares)}
            | {
                title: filled(form, *(row[name] for name in names))
                for title, (form, *names) in FIGURES.items()
            }
        )
    return pl.DataFrame(lines)


def by_part(result: Result) -> pl.DataFrame:
    """Collisions in %, and the rank, under each planner, sensor and group of scenarios."""
    keys = ["predictor", "scenario", "sensor", "planner"]
    crashes = result.rows.filter(metric="collision_rate").select(*keys, "value")
    lines: dict[str, dict[str, str]] = {}
    for row in result.tables["ranks"].join(crashes, keys, maintain_order="left").to_dicts():
        part = next((row[name] for name in keys[1:] if row[name] != POOLED), "Whole suite")
        line = lines.setdefault(row["predictor"], {"Predictor": row["predictor"]})
        line[part] = f"{100 * row['value']:.1f}" + (f" ({rank_text(row)})" if row["rank"] else "")
    return pl.DataFrame(list(lines.values()))


def filled(form: str, *values: float | None) -> str:
    return "" if None in values else form.format(*values)
