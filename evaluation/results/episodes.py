"""What the columns of a result's episodes mean."""

import polars as pl

PAIRED = {
    "collision_rate": "collision",
    "at_fault_collision_rate": "at_fault_collision",
    "driving_score": "driving_score",
    "progress": "progress",
}
"""The metrics that predictors are compared on in pairs, and the column of each."""
COST = "driving_cost"
"""Also compared in pairs, in runs that measured it."""
BY_COST = "ranked_by_cost"
"""The manifest's entry for a comparison whose main result is the driving cost."""
CAUSES = ("sensing", "prediction", "neither")
AVOIDED = "sensing_avoided_rate"
"""Of the crashes that are due to sensing, the share that another predictor avoids behind the same sensor."""
REPLAY = "replay"
"""A further cause in recordings: the crash is an artefact of replaying drivers who never saw the ego."""
MET, SLOWER, FASTER = "met", "slower", "faster"
"""How a calibrated pace stands to the budget."""


def ranked(episodes: pl.DataFrame) -> pl.DataFrame:
    """Without the measures of episodes that even the oracle crashes in."""
    if "avoidable" not in episodes.columns:
        return episodes
    kept = pl.col("avoidable").fill_null(True)
    labels = ("noise_scale", "risk_weight", "caution", "calibrated_caution", "^parameter_.*$")
    return episodes.with_columns(
        pl.when(kept).then(pl.col(pl.Float64).exclude(labels)),
        pl.when(kept).then(pl.col("^(blame|avoided_by)$")),
    )
