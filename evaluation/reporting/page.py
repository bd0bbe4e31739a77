"""One self-contained HTML page. The template escapes every value."""

import json
from collections.abc import Sequence

import jinja2
import polars as pl

from evaluation.reporting.drawing import Plot
from evaluation.reporting.scorecard import (
    by_part,
    filled,
    following,
    further_figures,
    in_order,
    legend,
    orders,
    part_table,
    parts_shown,
    priced,
    short_scorecard,
    worths,
)
from evaluation.reporting.tables import STRESS, Column, cell_text, headline, lane_change_table, share
from evaluation.results.conditions import POOLED, described
from evaluation.results.episodes import BY_COST, CAUSES, COST, REPLAY, ranked
from evaluation.results.parts import A39_PART, EVERYDAY_PART
from evaluation.results.result import Result
from predictors.loading import BASELINE
from predictors.timing import DT

HEADINGS = {
    "benchmark": "Where your predictor stands",
    "planners": "Where your planner stands",
    "compare": "How safely each predictor drives",
    "score": "How well each predictor forecasts",
    "stress": "What breaks each predictor",
}
COST_HEADING = "What a drive costs with each predictor"
MISJUDGED = {
    "Shown after, s": ("late_s", "{:.1f}"),
    "Speed error, m/s": ("speed_error", "{:+.1f}"),
    "Truth outside the 90% region": ("outside_share", "{:.0%}"),
}
WORTHS = "What each part of the predictor is worth"
FOLLOWING = "Car following on your recording"
LANE_CHANGES = "Lane changes"
ORDERS = "Is the order in generated traffic the order on the real road?"
LISTED_CRASHES = 20
SAFETY = ("collision_rate", "driving_score")
SHOWN_MANIFEST = ("settings", "episodes", "delays", "versions", "thresholds", "fingerprints", "packages")


def build_page(result: Result, plots: list[Plot], replays: list) -> str:
    """The report of `result`, whose labels are marked, with these `plots` and recorded `replays`."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader("evaluation.reporting"), autoescape=True)
    crashes, answers = (result.tables.get(name, pl.DataFrame()) for name in ("crashes", "answers"))
    ranked_among_stored, answered = result.manifest["command"] == "benchmark", _answered(answers)
    summary = short_scorecard(result, intervals=True) if ranked_among_stored else headline(result)
    told = {" ".join([question, *said]) for each in answered for question, said in each.items()}
    return environment.get_template("benchmark.html" if ranked_among_stored else "study.html").render(
        heading=_heading(result),
        requirements="requirements" in result.tables,
        settings=result.manifest["settings"],
        answers=answered,
        verdict=[each for each in result.verdict if each not in told],
        findings=result.tables.get("findings", pl.DataFrame()).to_dicts(),
        equal_caution="calibration" in result.tables,
        summary=summary,
        legend=legend(result) if ranked_among_stored else "",
        priced=priced(result) if ranked_among_stored else [],
        marked=(~in_order(result)["stored"]).arg_true().to_list() if ranked_among_stored else [],
        misjudgements=_misjudgements(result),
        plots=plots,
        details=details(result),
        open_details=(WORTHS, FOLLOWING),
        crashes=crashes.head(LISTED_CRASHES).to_dicts(),
        replays=replays,
        recorded=bool(result.manifest["fingerprints"].get("data") or result.manifest.get("on_data")),
        shows_the_a39=A39_PART.name in result.manifest.get("parts", ()),
        frame_ms=round(1000 * DT),
        manifest=json.dumps({key: result.manifest.get(key) for key in SHOWN_MANIFEST}, indent=2),
    )


def _heading(result: Result) -> str:
    if "requirements" in result.tables:
        return (
            f"What the sensor must reach for under {100 * result.manifest['settings']['limit']:g}% collisions"
        )
    return COST_HEADING if result.manifest.get(BY_COST) else HEADINGS[result.manifest["command"]]


def details(result: Result) -> dict[str, pl.DataFrame]:
    """The further tables of `result` as text, by their titles."""
    makers = {
        "benchmark": _benchmark_details,
        "compare": _compare_details,
        "planners": _planner_details,
        "score": _score_details,
    }
    if "requirements" in result.tables and result.manifest["settings"]["search"][1:]:
        return {"Noise and scenes": headline(result, columns=STRESS)}
    tables = makers.get(result.manifest["command"])
    return {title: table for title, table in (tables(result) if tables else {}).items() if len(table)}


def _answered(answers: pl.DataFrame) -> list[dict[str, list[str]]]:
    """For each predictor, the sentences under each question."""
    found: dict[str, dict[str, list[str]]] = {}
    for row in answers.to_dicts():
        found.setdefault(row["predictor"], {}).setdefault(row["question"], []).append(row["answer"])
    return list(found.values())


def _benchmark_details(result: Result) -> dict[str, pl.DataFrame]:
    tables = {WORTHS: worths(result), FOLLOWING: following(result)}
    tables |= {part.title: part_table(result, part) for part in parts_shown(result)}
    tables |= {ORDERS: orders(result), "Further figures": further_figures(result)}
    pairs = {}
    if "ranks" in result.tables:
        tables["Collisions and rank in each part"] = by_part(result)
        whole = result.tables["differences"].filter(scenario=POOLED, sensor=POOLED, planner=POOLED)
        pairs["collisions"] = _differences(whole)
    for part in parts_shown(result):
        title = "driving cost" + f", {part.name}" * (part != EVERYDAY_PART)
        pairs[title] = _differences(result.tables[f"{part.prefix}_differences"], [COST], 3)
    return tables | {
        f"Paired differences in {title}": each.drop("With", "Measure", strict=False)
        for title, each in pairs.items()
    }


def _compare_details(result: Result) -> dict[str, pl.DataFrame]:
    crashes = ranked(result.episodes).drop_nulls("blame").group_by("predictor", maintain_order=True)
    pairs = result.tables["differences"]
    causes = [*CAUSES, *[REPLAY] * ("replay_artefact" in result.episodes.columns)]
    title, tried = "Of sensing's, another predictor avoids", "avoided_by" in result.episodes.columns
    avoided = {title: (pl.col("avoided_by") != "").sum()} if tried else {}
    blame = crashes.agg(**{f"Due to {cause}": (pl.col("blame") == cause).sum() for cause in causes} | avoided)
    return {
        "Per scenario": headline(result, pooled=False),
        LANE_CHANGES: lane_change_table(result),
        "Against the careful driver, who sees the truth": _careful(result),
        "Paired differences": _differences(pairs, [COST], 3)
        if result.manifest.get(BY_COST)
        else _differences(pairs),
        "Paired differences between planners": _between_planners(result.tables.get("planner_differences")),
        "Blame for crashes": blame.rename({"predictor": "Predictor"}),
    }


def _planner_details(result: Result) -> dict[str, pl.DataFrame]:
    return {
        f"Paired differences in {part}": _between_planners(table)
        for (part,), table in result.tables["planner_differences"].group_by("part", maintain_order=True)
    }


def _between_planners(table: pl.DataFrame | None) -> pl.DataFrame:
    if table is None:
        return pl.DataFrame()
    table = table.filter(pl.col("metric").is_in(metrics := [COST, *SAFETY]))
    shown = _differences(table.with_columns(predictor="planner").drop("planner"), metrics)
    return shown.rename({"Predictor": "Planner"}).insert_column(2, table["predictor"].alias("Predictor"))


def _score_details(result: Result) -> dict[str, pl.DataFrame]:
    table = result.tables["differences"]
    shown = _differences(table, table["metric"].unique().to_list(), digits=3)
    several = table["scenario"].n_unique() > 1
    return {"Paired differences": shown.with_columns(Scenario=table["scenario"]) if several else shown}


def _differences(table: pl.DataFrame, metrics: Sequence[str] = SAFETY, digits: int = 2) -> pl.DataFrame:
    shown = table.with_columns(described(table).alias("with"))
    forms = {name: Column(name.replace("_", " "), name, digits=digits) for name in metrics}
    forms["collision_rate"] = share("collision, points", "collision_rate")
    return pl.DataFrame(
        {
            "Predictor": row["predictor"],
            "Minus": row["other"],
            "With": row["with"],
            "Measure": forms[row["metric"]].title,
            "Difference": cell_text(row, forms[row["metric"]]),
            "Adjusted p": f"{row['p_adjusted']:.2g}",
            "Finding": "differs" if row["distinct"] else "cannot be told apart",
        }
        for row in shown.filter(pl.col("metric").is_in(metrics)).to_dicts()
    )


def _misjudgements(result: Result) -> pl.DataFrame:
    """A benchmark shows those of the predictors that were run, and the baseline's own."""
    shown = {*result.manifest["settings"]["predictor"], BASELINE}
    return pl.DataFrame(
        {"Predictor": row["predictor"], "The vehicle": row["manoeuvre"], "Crashes": row["crashes"]}
        | {
            title: filled(form, row[name]) + filled(f" ({form})", row[f"baseline_{name}"])
            for title, (name, form) in MISJUDGED.items()
        }
        for row in result.tables.get("misjudgements", pl.DataFrame()).to_dicts()
        if row["predictor"] in shown
    )


def _careful(result: Result) -> pl.DataFrame:
    if (counts := result.tables.get("careful_driver")) is None:
        return pl.DataFrame()
    titles = {
        "episodes": "Episodes",
        "left_out": "Not ranked",
        "crashes": "Crashes",
        "careful_avoids": "Of which it avoids",
    }
    named = counts.select(Predictor="predictor", Scenario="scenario", With=described(counts))
    return named.hstack(counts.select(list(titles)).rename(titles))
