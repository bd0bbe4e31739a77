"""What a comparison found, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from evaluation.results.conditions import CONDITION, POOLED, describe, is_bound, same
from evaluation.results.episodes import AVOIDED, BY_COST, CAUSES, REPLAY
from evaluation.studies.compare import cost_order, planner_order, screening
from evaluation.studies.compare.ranking import Ranking, agreement, wrapped
from simenv.planners import PLANNERS, minimises_the_cost

CAUTIOUS_PROGRESS = 0.9
MINIMISING = [name for name, kind in PLANNERS.items() if minimises_the_cost(kind)]
UNEQUAL = (
    "Caution is not accounted for: false alarms make a planner hang back, and so crash less. "
    "Add --equal-caution for an order that it cannot win."
)


def verdict(rows: pl.DataFrame, tables: dict[str, pl.DataFrame], manifest: dict[str, Any]) -> list[str]:
    failures = tables["failures"]
    failed = [
        f"{name} failed in {part['failed'].sum():,} episodes, which are not scored, "
        f"so it is not ranked. {part['error'][0]}"
        for (name,), part in failures.group_by("predictor", maintain_order=True)
    ]
    pooled = rows.filter(
        pl.col("scenario") == POOLED,
        pl.col("horizon_s").is_null(),
        ~pl.col("predictor").is_in(failures["predictor"].to_list()),
    )
    pooled = pooled.filter(
        pl.col("n").filter(metric="collision_rate").first().over("predictor", *CONDITION) > 0
    )
    notes = (
        [*planner_order.sentences(pooled, tables["planner_differences"])]
        if "planner_differences" in tables
        else []
    )
    notes += screening.sentences(tables["careful_driver"]) if "careful_driver" in tables else []
    notes += [
        f"The {name} planner sees the truth, and ignores the forecast."
        for name in manifest.get("seeing_the_truth", [])
    ]
    notes += [*_other_endings(pooled), *_in_replays(pooled), *manifest.get("notes", [])]
    if "calibration" in tables:
        return [*_at_equal_caution(pooled, tables, manifest), *failed, *notes]
    if manifest.get(BY_COST):
        return [*failed, *_by_cost(pooled, tables["differences"], manifest), *notes]
    return [*failed, *_as_driven(pooled, tables["differences"]), *notes, UNEQUAL]


def _conditions(pooled: pl.DataFrame) -> Iterator[tuple[dict[str, Any], str, pl.DataFrame]]:
    for values, part in pooled.group_by(*CONDITION, maintain_order=True):
        condition = dict(zip(CONDITION, values, strict=True))
        yield condition, describe(condition, pooled["planner"].n_unique()), part


def _other_endings(pooled: pl.DataFrame) -> Iterator[str]:
    """The failures that are no collisions."""
    for _, name, part in _conditions(pooled):
        if counted := _counted(part.filter(metric="off_road_rate")):
            yield f"With {name}, some episodes ended off the road, and are no collisions: {counted}."
        if counted := _counted(part.filter(metric="merge_rate").with_columns(value=1.0 - pl.col("value"))):
            yield f"With {name}, the ego did not get out of a lane that ends in some episodes: {counted}."


def _counted(rates: pl.DataFrame) -> str:
    rows = rates.filter(pl.col("value") > 0).to_dicts()
    return ", ".join(f"{round(row['value'] * row['n']):,} of {row['predictor']}" for row in rows)


def _in_replays(pooled: pl.DataFrame) -> Iterator[str]:
    for _, name, part in _conditions(pooled):
        if counted := _counted(part.filter(metric=f"blame_{REPLAY}_rate")):
            yield (
                f"With {name}, some crashes are artefacts of the replay, whose drivers never saw the ego: "
                f"{counted}. They are counted among the collisions."
            )


def _at_equal_caution(
    pooled: pl.DataFrame, tables: dict[str, pl.DataFrame], manifest: dict[str, Any]
) -> Iterator[str]:
    by_sensor: dict[str, dict[str, Ranking]] = {}
    wraps = wrapped(manifest["fingerprints"]["predictors"])
    for condition, name, part in _conditions(pooled):
        ranking = Ranking.of(
            part, *(tables[each].filter(*same(condition)) for each in ("differences", "calibration"))
        )
        by_sensor.setdefault(describe(condition), {})[condition["planner"]] = ranking
        yield " ".join(ranking.sentences(name, manifest["settings"]["budget"], wraps))
    if pooled["predictor"].n_unique() > 1:
        yield from (agreement(name, each) for name, each in by_sensor.items() if len(each) > 1)


def _by_cost(pooled: pl.DataFrame, differences: pl.DataFrame, manifest: dict[str, Any]) -> Iterator[str]:
    wraps = wrapped(manifest["fingerprints"]["predictors"])
    for condition, name, part in _conditions(pooled):
        yield " ".join(cost_order.sentences(name, part, differences.filter(*same(condition)), wraps))
    if others := [each for each in pooled["planner"].unique(maintain_order=True) if each not in MINIMISING]:
        yield (
            f"Only {' and '.join(MINIMISING)} are known to minimise this cost. With {' or '.join(others)}, "
            "a worse forecast may happen to score better."
        )


def _as_driven(pooled: pl.DataFrame, differences: pl.DataFrame) -> Iterator[str]:
    for condition, name, part in _conditions(pooled):
        found = {
            label: {row["metric"]: row for row in own.to_dicts()}
            for (label,), own in part.group_by("predictor", maintain_order=True)
        }
        yield " ".join(_condition(name, found, differences.filter(*same(condition), metric="driving_score")))


def _condition(name: str, found: dict[str, dict[str, Any]], differences: pl.DataFrame) -> Iterator[str]:
    contenders = [each for each in found if not is_bound(each)] or list(found)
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
        yield f"In driving score it cannot be told apart from {', '.join(tied)}; {outlook}."
    elif rest:
        second = found[rest[0]]["driving_score"]["value"]
        yield f"Its driving score is higher beyond chance than that of the next, {rest[0]} ({second:.2f})."
    if rest:
        counts = {
            name: round(each["collision_rate"]["value"] * each["collision_rate"]["n"])
            for name, each in found.items()
        }
        yield f"Crashes: {', '.join(f'{name} {counts[name]:,}' for name in (best, *rest))}."
        if safer := [each for each in rest if found[each]["collision_rate"]["value"] < crashes["value"]]:
            yield f"So it crashed more often than {', '.join(safer)}, and leads in the score for all that."
    if "blame_sensing_rate" in own:
        sensing, prediction, neither = (
            round(own[f"blame_{cause}_rate"]["value"] * crashes["n"]) for cause in CAUSES
        )
        yield f"Its crashes by cause: sensing {sensing}, prediction {prediction}, neither {neither}."
    if AVOIDED in own:
        avoided = round(own[AVOIDED]["value"] * own[AVOIDED]["n"])
        yield f"Another predictor avoids {avoided} of those due to sensing, behind the same sensor."
    if "oracle" in found and best != "oracle":
        yield f"The oracle collides in {found['oracle']['collision_rate']['value']:.1%}."
