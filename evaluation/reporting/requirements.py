"""The table of what a sensor must reach."""

import polars as pl

from evaluation.reporting.scorecard import filled, without_empty_columns
from evaluation.results.result import Result
from simenv.sensors.settings import setting_called


def requirement_table(result: Result) -> pl.DataFrame:
    """A line for each predictor and setting of the `result` of a search for requirements, as text."""
    lines = []
    for row in result.tables["requirements"].to_dicts():
        side = "or more" if setting_called(row["setting"]).more_is_better else "or less"
        held = {"With": f"{row['with_setting']}={row['with_value']:g}"} if "with_setting" in row else {}
        lines.append(
            {"Predictor": row["predictor"], **held, "Setting": row["setting"]}
            | {
                "Requirement": filled(f"{{:g}} {side}", row["value"]) or "not shown",
                "Collisions": filled("{:.1%}", row["collision_rate"]),
                "Upper bound": filled("{:.1%}", row["upper_bound"]),
                "Episodes": filled("{:,}", row["n"]),
                "Pace without a hazard": filled("{:.0%}", row["calm_progress"]),
                "Not shown at": filled("{:g}", row["not_shown_at"]),
                "Episodes that it would take": filled("{:,}", row["episodes_needed"]),
            }
        )
    return without_empty_columns(lines)
