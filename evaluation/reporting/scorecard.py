"""A benchmark's tables for people."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from evaluation.results.conditions import POOLED
from evaluation.results.episodes import COST
from evaluation.results.parts import A39_PART, COST_PARTS, DOWNLOAD, PRICED_IN_EMERGENCIES, CostPart
from evaluation.results.result import Result
from evaluation.results.standings import FAILED, RANKED, TOO_SLOW, rank_text

GAINS = "A gain is 0 for imm and 1 for the oracle."
RANKS = "A rank spans the places that paired tests allow."
WEAK_ON_THE_A39 = (
    "On the A39 imm takes some drivers' drift for a lane change, so a gain there may only show fewer false "
    "alarms. Run imm+keep_lane beside your model to see."
)
NOTES = {
    "Collisions %": "Collisions are in emergencies, at equal caution.",
    "A39 error": "The A39 error is the open-loop RMSE at 5 s over constant velocity's.",
    "Coverage": "Coverage is the share of the truth inside the 90% region at 3 s, in the first part.",
}
OF_A_PART = {
    "Cost": ("{:.3f}", "driving_cost"),
    "Pace": ("{:.3f}", "pace_cost"),
    "Comfort": ("{:.3f}", "comfort_cost"),
    "Margin": ("{:.3f}", "margin_cost"),
    "Keep right": ("{:.3f}", "keep_right_cost"),
}
OUTCOMES = {
    "Collisions %": ("{:.1%}", "collision_rate"),
    "NLL 3 s": ("{:.2f}", "nll_3s"),
    "Coverage": ("{:.0%}", "coverage_90_3s"),
}
OF_THE_A39 = {
    "A39 error": ("{:.2f}", "a39_error_ratio"),
    "Lane-change AP": ("{:.2f}", "a39_lane_change_ap"),
}
FIGURES = {
    "Phantom brakes": ("{:.2f}", "calm_phantom_brakes"),
    "RMSE 5 s, m": ("{:.2f}", "clean_rmse_5s"),
    **OF_THE_A39,
    "Coverage": ("{:.0%}", "coverage_90_3s"),
    "Time ms": ("{:.1f}", "forecast_ms"),
}
FURTHER_FIGURES = {
    "Time ms": ("{:.1f}", "forecast_ms"),
    "Open-loop RMSE 5 s, m": ("{:.2f}", "clean_rmse_5s"),
    "Phantom brakes without a hazard": ("{:.2f}", "calm_phantom_brakes"),
    "Open-loop RMSE 5 s behind the sensors, m": ("{:.2f}", "sensed_rmse_5s"),
    "Progress without a hazard": ("{:.3f}", "calm_progress"),
    "Impact m/s: mean, 90th percentile": ("{:.1f}, {:.1f}", "impact_speed", "impact_speed_p90"),
    "RMSE 3 s in emergencies, m": ("{:.2f}", "rmse_3s"),
}
Line = dict[str, Any]


def parts_shown(result: Result) -> list[CostPart]:
    """The parts of `result` that are ranked by cost."""
    return [each for each in COST_PARTS.values() if each.gain in result.tables["scorecard"].columns]


def legend(result: Result) -> str:
    """What the columns of the short scorecard of `result` mean."""
    sizes = result.tables.get("parts", pl.DataFrame()).head(1).to_dicts()
    saved = [
        f"In {each['part']}, +0.10 saves {each['share_of_cost'] / 10:.1%} of the cost." for each in sizes
    ]
    titles = short_scorecard(result).columns
    notes = [each for title, each in NOTES.items() if title in titles]
    return " ".join([*[GAINS] * bool(saved), *saved, "In brackets is the rank.", RANKS, *notes])


def priced(result: Result) -> list[str]:
    """For each part of `result`, what its drive makes of a forecast."""
    names: dict[str, list[str]] = {}
    for each in parts_shown(result):
        names.setdefault(each.prices, []).append(each.name)
    found = [f"The drives of {' and '.join(own)} price {prices}." for prices, own in names.items()]
    found += [f"Emergencies price {PRICED_IN_EMERGENCIES}."] * ("ranks" in result.tables)
    return found + [WEAK_ON_THE_A39] * (A39_PART in parts_shown(result))


def scorecard(result: Result) -> pl.DataFrame:
    """The parts of `result` side by side, in the order of the first one's driving cost."""
    lines = []
    for row in in_order(result).to_dicts():
        line = {"Predictor": row["predictor"], "Result": "stored" if row["stored"] else "run"}
        for part in parts_shown(result):
            line |= {f"{part.heading} gain": _gain_in(row, part), f"{part.heading} rank": _rank_in(row, part)}
        if "ranks" in result.tables:
            line |= {"Collisions %": _collisions(row), "Rank": rank_text(row)}
        lines.append(line | _figures(row, FIGURES))
    return pl.DataFrame(lines)


def short_scorecard(result: Result, intervals: bool = False) -> pl.DataFrame:
    """With each rank beside its figure, and with or without `intervals`. Those that were run have a star."""

    def cell(figure: str, rank: str) -> str:
        shown = figure if intervals else figure.partition(" [")[0]
        return f"{shown} ({rank})" if shown and rank else shown or rank

    lines, parts = [], parts_shown(result)
    for row in in_order(result).to_dicts():
        line = {"Predictor": row["predictor"] + " *" * (not row["stored"])}
        line |= {f"{part.heading} gain": cell(_gain_in(row, part), _rank_in(row, part)) for part in parts}
        line |= _figures(row, {"A39 error": OF_THE_A39["A39 error"]})
        line |= {"Collisions %": cell(_collisions(row), rank_text(row))} if "ranks" in result.tables else {}
        coverages = [
            row[name] for name in [f"{each.prefix}_coverage_90_3s" for each in parts] or ["coverage_90_3s"]
        ]
        lines.append(
            line
            | {"Coverage": filled("{:.0%}", next((each for each in coverages if each is not None), None))}
        )
    return pl.DataFrame(lines)


def part_table(result: Result, part: CostPart) -> pl.DataFrame:
    """The gain in this `part` of `result`, what the cost is made of, and how good the forecasts were."""
    pooled = result.rows.filter(scenario=POOLED, sensor=POOLED, planner=POOLED)
    values, lines = {row[:2]: row[2] for row in pooled.select("predictor", "metric", "value").rows()}, []
    forms = {title: (form, part.metric(name)) for title, (form, name) in OF_A_PART.items()}
    forms |= {title: (form, f"{part.prefix}_{name}") for title, (form, name) in OUTCOMES.items()}
    if not any(value for (_, name), value in values.items() if name == forms["Keep right"][1]):
        del forms["Keep right"]
    for row in (
        result.tables["scorecard"].sort(part.metric(COST), nulls_last=True, maintain_order=True).to_dicts()
    ):
        line = {"Predictor": row["predictor"], "Gain": _gain_in(row, part), "Rank": _rank_in(row, part)}
        line["Tier"] = filled("{}", row[f"{part.prefix}_tier"])
        line |= {
            title: filled(form, values.get((row["predictor"], name))) for title, (form, name) in forms.items()
        }
        lines.append(line | (_figures(row, OF_THE_A39) if part == A39_PART else {}))
    return without_empty_columns(lines).with_columns(pl.col("^Collisions %$").str.strip_suffix("%"))


def orders(result: Result) -> pl.DataFrame:
    """How the order in each generated part of `result` agrees with that on the real road."""
    return pl.DataFrame(
        {
            "Part": row["part"],
            "Rank correlation with the A39": _gain(row["spearman"], row["low"], row["high"]),
        }
        | {"Pairs in the same order": str(row["same_pairs"]), "Pairs reversed": str(row["opposed_pairs"])}
        for row in result.tables.get("orders", pl.DataFrame()).to_dicts()
    )


def further_figures(result: Result) -> pl.DataFrame:
    """The columns of the scorecard of `result` that its short form leaves out."""
    return pl.DataFrame(
        {"Predictor": row["predictor"]} | _figures(row, FURTHER_FIGURES)
        for row in in_order(result).to_dicts()
    )


def worths(result: Result) -> pl.DataFrame:
    """What `explain` found in `result`. It is empty without that option."""
    return pl.DataFrame(
        {"Predictor": row["predictor"], "Part": row["part"], "Measured with": row["option"]}
        | {"Worth, in everyday gain": _gain(row["value"], row["low"], row["high"])}
        for row in result.tables.get("explanation", pl.DataFrame()).to_dicts()
    )


def following(result: Result) -> pl.DataFrame:
    """Car following on the user's recording. It is empty if `result` had none."""
    return pl.DataFrame(
        {"Predictor": row["predictor"], "Driving cost": filled("{:.3f}", row["driving_cost"])}
        | {"Everyday gain": _gain(row["everyday_gain"], row["low"], row["high"]), "Episodes": str(row["n"])}
        for row in result.tables.get("following", pl.DataFrame()).to_dicts()
    )


def by_part(result: Result) -> pl.DataFrame:
    """Collisions in %, and the rank, under each planner, sensor and group of scenarios of `result`."""
    keys = ["predictor", "scenario", "sensor", "planner"]
    crashes = result.rows.filter(metric="collision_rate").select(*keys, "value")
    lines: dict[str, dict[str, str]] = {}
    for row in result.tables["ranks"].join(crashes, keys, maintain_order="left").to_dicts():
        part = next((row[name] for name in keys[1:] if row[name] != POOLED), "Whole suite")
        line = lines.setdefault(row["predictor"], {"Predictor": row["predictor"]})
        line[part] = f"{100 * row['value']:.1f}" + (f" ({rank_text(row)})" if row["rank"] else "")
    return pl.DataFrame(list(lines.values()))


def filled(form: str, *values: float | None) -> str:
    """The `values` in this `form`, or nothing if one is missing."""
    return "" if None in values else form.format(*values)


def without_empty_columns(lines: list[Line]) -> pl.DataFrame:
    """A table of these `lines` of text, less the columns in which every cell is empty."""
    table = pl.DataFrame(lines)
    return table.select(each for each in table if (each != "").any())


def in_order(result: Result) -> pl.DataFrame:
    """The scorecard of `result`, by the cost in its first part."""
    costs = [each.metric(COST) for each in parts_shown(result)][:1]
    card = result.tables["scorecard"]
    return card.sort(costs, nulls_last=True, maintain_order=True) if costs else card


def _gain_in(row: Line, part: CostPart) -> str:
    if row[part.metric(COST)] is None and row["status"] != FAILED:
        return DOWNLOAD
    return _gain(*(row[part.gain + end] for end in ("", "_low", "_high")))


def _rank_in(row: Line, part: CostPart) -> str:
    ranks = {name: row[f"{part.prefix}_{name}"] for name in ("rank", "rank_worst")}
    status = RANKED if row["status"] == TOO_SLOW else row["status"]
    return "" if _gain_in(row, part) == DOWNLOAD else rank_text(ranks | {"status": status})


def _collisions(row: Line) -> str:
    shares = [None if row[name] is None else 100 * row[name] for name in ("collision_rate", "low", "high")]
    return filled("{:.1f} [{:.1f}, {:.1f}]", *shares)


def _figures(row: Line, figures: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    return {
        title: filled(form, *(row[name] for name in names))
        for title, (form, *names) in figures.items()
        if names[0] in row
    }


def _gain(value: float | None, low: float | None, high: float | None) -> str:
    exact = low is None or high is None or high - low < 0.005
    return filled("{:+z.2f}", value) + ("" if exact else filled(" [{:+z.2f}, {:+z.2f}]", low, high))
