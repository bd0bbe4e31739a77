"""What a comparison found, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import polars as pl

BOUNDS = ("oracle", "blind")
CONDITION = ("sensor", "noise_scale", "risk_weight")
CAUTIOUS_PROGRESS = 0.9


def describe(sensor: str, noise_scale: float, risk_weight: float | None = None) -> str:
    scale = "" if sensor == "clean" and noise_scale == 1 else f" × {noise_scale:g}"
    return f"{sensor}{scale}" + ("" if risk_weight is None else f", risk weight {risk_weight:g}")


def verdict(rows: pl.DataFrame, differences: pl.DataFrame, failures: pl.DataFrame) -> list[str]:
    sentences = [
        f"{name} failed in {part['failed'].sum():,} episodes, which are not scored, "
        f"so it is not ranked. {part['error'][0]}"
        for (name,), part in failures.group_by("predictor", maintain_order=True)
    ]
    pooled = rows.filter(
        pl.col("scenario") == "all",
        pl.col("horizon_s").is_null(),
        ~pl.col("predictor").is_in(failures["predictor"].to_list()),
    )
    for condition, part in pooled.group_by(*CONDITION, maintain_order=True):
        found = {
            name: {row["metric"]: row for row in own.to_dicts()}
            for (name,), own in part.group_by("predictor", maintain_order=True)
        }
        same = [pl.col(name).eq_missing(value) for name, value in zip(CONDITION, condition, strict=True)]
        sentences.append(
            " ".join(
                _condition(describe(*condition), found, differences.filter(*same, metric="driving_score"))
            )
        )
    return sentences


def _condition(name: str, found: dict[str, dict[str, Any]], differences: pl.DataFrame) -> Iterator[str]:
    contenders = [each for each in found if each not in BOUNDS] or list(found)
    best, *rest = sorted(contenders, key=lambda each: -found[each]["driving_score"]["value"])
    own, crashes = found[best], found[best]["collision_rate"]
    yield (
        f"With {name}, {best} has {'the highest' if rest else 'a'} driving score{',' if rest else ' of'} "
        f"{own['driving_score']['value']:.2f}. It collides in {crashes['value']:.1%} of "
        f"{crashes['n']:,} episodes "
        f"({crashes['low']:.1%} to {crashes['high']:.1%}) at a progress of {own['progress']['value']:.2f}."
    )
    if own["progress"]["value"] < CAUTIOUS_PROGRESS <= 1.0 - crashes["value"]:
        yield "Its low progress suggests caution more than skill."
    pairs = {frozenset((row["predictor"], row["other"])): row for row in differences.to_dicts()}
    tied = [each for each in rest if not pairs[frozenset((best, each))]["distinct"]]
    if tied:
        nearest = pairs[frozenset((best, tied[0]))]
        needed = nearest["episodes_needed"] and max(nearest["episodes_needed"], 2 * nearest["n"])
        outlook = (
            f"separating it from {tied[0]} would take about {needed:,} episodes in all"
            if needed
            else f"it and {tied[0]} drove alike"
        )
        yield f"It cannot be told apart from {', '.join(tied)}; {outlook}."
    elif rest:
        yield f"It is clearly ahead of the next, {rest[0]} ({found[rest[0]]['driving_score']['value']:.2f})."
    if "blame_sensing_rate" in own:
        sensing, prediction, neither = (
            round(own[f"blame_{cause}_rate"]["value"] * crashes["n"])
            for cause in ("sensing", "prediction", "neither")
        )
        yield f"Its crashes by cause: sensing {sensing}, prediction {prediction}, neither {neither}."
    if "oracle" in found and best != "oracle":
        yield f"The oracle collides in {found['oracle']['collision_rate']['value']:.1%}."
