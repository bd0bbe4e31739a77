"""What the forecasts got wrong in the crashes of a study, by what the vehicle that was hit had been doing."""

from typing import Any

import polars as pl

from predictors.loading import BASELINE
from simenv.risk.crashes import BRAKING, LANE_CHANGE, STEADY, Misjudgement

FIGURES = [prefix + name for name in Misjudgement._fields for prefix in ("", "baseline_")]
SCHEMA = {"predictor": pl.String, "manoeuvre": pl.String, "crashes": pl.UInt32} | dict.fromkeys(
    FIGURES, pl.Float64
)
VEHICLES = {BRAKING: "was braking", LANE_CHANGE: "came from another lane", STEADY: "kept its speed and lane"}
PHRASES = {
    "late_s": ("showed it after {}", "{:.1f} s"),
    "speed_error": ("was off in its speed by {}", "{:+.1f} m/s"),
    "outside_share": ("had the truth outside its 90% region {} of the time", "{:.0%}"),
}


def misjudgements(episodes: pl.DataFrame) -> pl.DataFrame:
    """Means over crashes. The baseline's are of its forecasts on the same tracks."""
    if "manoeuvre" not in episodes.columns:
        return pl.DataFrame(schema=SCHEMA)
    crashes = episodes.filter(pl.col("manoeuvre").is_not_null(), collision=1)
    found = crashes.group_by("predictor", "manoeuvre", maintain_order=True).agg(
        pl.len().alias("crashes"), pl.col(FIGURES).mean()
    )
    place = pl.col("place").min().over("predictor")
    return found.with_row_index("place").sort(place, -pl.col("crashes").cast(pl.Int64), "place").drop("place")


def in_words(table: pl.DataFrame, label: str) -> list[str]:
    """One paragraph, if the predictor crashed."""
    rows = table.filter(predictor=label).to_dicts()
    total, beside = sum(row["crashes"] for row in rows), label != BASELINE
    note = f" (in brackets, {BASELINE} on the same tracks)" * beside
    kinds = " ".join(_kind(row, beside) for row in rows)
    return (
        [f"Why {label} crashed, {total:,} {'time' if total == 1 else 'times'}{note}. {kinds}"] if rows else []
    )


def _kind(row: dict[str, Any], beside: bool) -> str:
    def figure(name: str, form: str) -> str:
        baseline = row[f"baseline_{name}"]
        return form.format(row[name]) + (
            f" ({form.format(baseline)})" if beside and baseline is not None else ""
        )

    said = [
        phrase.format(figure(name, form)) for name, (phrase, form) in PHRASES.items() if row[name] is not None
    ]
    found = f"the forecast {', '.join(said)}" if said else "it had no forecast a second before the crash"
    return f"In {row['crashes']:,} the other vehicle {VEHICLES[row['manoeuvre']]}: {found}."
