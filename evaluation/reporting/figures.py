"""The report's plots. Each is left out where the run has nothing to show in it."""

import math
import warnings
from collections.abc import Iterator

import matplotlib as mpl
import polars as pl

from evaluation.reporting import everyday
from evaluation.reporting.drawing import (
    PANELS_PER_ROW,
    STYLE,
    Plot,
    Styles,
    curves,
    encoded,
    panels,
    rankings,
    rendered,
    styles_of,
)
from evaluation.reporting.maps import MOST_MAPS, maps
from evaluation.reporting.requirement_plots import requirement_plots
from evaluation.reporting.standings import benchmark_plots, benchmark_styles, planner_plots
from evaluation.results.conditions import CONDITION, POOLED, SWEPT, bounds, described, same
from evaluation.results.episodes import BY_COST, COST
from evaluation.results.result import Result
from predictors.timing import DT, HORIZON

IN_THE_LOOP = "Measured inside the loop, on the tracks that the planner saw."
BANDS = "The 95% bands are those of the predictors in front, and the legend is in order of result."


def plots(result: Result, example: dict | None = None) -> list[Plot]:
    draw = {
        "benchmark": _standings,
        "planners": planner_plots,
        "compare": _driving,
        "score": _forecasts,
        "stress": _stress,
    }[result.manifest["command"]]
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        return list(_everyday(result, example) if result.manifest.get(BY_COST) else draw(result))


def _standings(result: Result) -> Iterator[Plot]:
    yield from benchmark_plots(result)
    pooled = result.rows.filter(scenario=POOLED, sensor=POOLED, planner=POOLED).with_columns(panel=pl.lit(""))
    yield from _horizons(pooled, benchmark_styles(result), IN_THE_LOOP)


def _driving(result: Result) -> Iterator[Plot]:
    labels = [name for name in CONDITION if name in result.rows.columns]
    rows = result.rows.with_columns(panel=described(result.rows))
    pooled = rows.filter(scenario=POOLED)
    styles = styles_of(_by_result(rows, pooled.filter(metric="collision_rate")))
    crashes = rows.filter(pl.col("scenario") != POOLED, metric="collision_rate")
    if "calibration" in result.tables:
        yield _at_equal_caution(result, pooled, ["predictor", *labels], styles)
    yield Plot(
        "Risk per predictor and scenario",
        "Collision rates with 95% intervals, in the order of the pooled result.",
        rankings(crashes.with_columns(panel=pl.concat_str("scenario", "panel", separator=", ")), styles),
    )
    yield from _off_road(rows, styles)
    for number, (title, figure) in enumerate(maps(result), 1):
        rest = " Further maps are left out; tables/episodes.csv has every cell." * (number == MOST_MAPS)
        yield Plot(
            f"Pass or fail in {title}",
            f"Each cell was driven once. This is no type approval.{rest}",
            rendered(figure),
        )
    if rows["noise_scale"].n_unique() > 1:
        titles = {"collision_rate": "collision rate", "driving_score": "driving score"}
        swept = pooled.filter(pl.col("metric").is_in(list(titles)))
        panel = pl.concat_str(described(swept, "noise_scale"), pl.lit(": "), pl.col("metric").replace(titles))
        swept = swept.with_columns(panel=panel)
        yield Plot(
            "Against noise",
            f"Pooled over scenarios. {BANDS}",
            curves(swept, "noise_scale", "noise scale", "", styles),
        )
    if "calibration" not in result.tables:
        trade = _pair(
            pooled.filter(metric="progress"), pooled.filter(metric="collision_rate"), ["predictor", *labels]
        )
        trade = trade.with_columns(panel=described(trade, *SWEPT))
        caption = "Lower right is better. Caution moves a predictor left; sweep --caution to trace its curve."
        image = curves(trade, "x", "progress", "collision rate", styles, bands=False)
        yield Plot("Risk against progress", caption, image)
    yield from _horizons(pooled, styles, IN_THE_LOOP)
    errors = result.tables["open_loop"].filter(~bounds(), horizon_s=HORIZON * DT)
    ranking = _pair(errors, pooled.filter(metric="driving_score"), ["predictor", "sensor", "noise_scale"])
    if len(ranking):
        image = curves(ranking, "x", "open-loop RMSE at 5 s (m)", "driving score", styles, bands=False)
        yield Plot("Does the open-loop ranking hold?", _ranking_caption(ranking), image)


def _everyday(result: Result, example: dict | None) -> Iterator[Plot]:
    rows = result.rows.with_columns(panel=described(result.rows))
    pooled = rows.filter(scenario=POOLED)
    styles = styles_of(_by_result(rows, pooled.filter(metric=COST)))
    yield from everyday.cost_plots(rows, styles)
    yield from _off_road(rows, styles)
    if example:
        yield everyday.one_episode(example, styles)
    if rows["noise_scale"].n_unique() > 1:
        swept = pooled.filter(metric=COST)
        swept = swept.with_columns(panel=described(swept, "noise_scale"))
        image = curves(swept, "noise_scale", "noise scale", "driving cost", styles)
        yield Plot("Against noise", f"Pooled over scenarios. {BANDS}", image)
    yield from _horizons(pooled, styles, IN_THE_LOOP)


def _off_road(rows: pl.DataFrame, styles: Styles) -> Iterator[Plot]:
    ended = rows.filter(pl.col("scenario") != POOLED, metric="off_road_rate")
    if ended["value"].sum():
        ended = ended.with_columns(panel=pl.concat_str("scenario", "panel", separator=", "))
        caption = "These episodes ended off the road. They are not among the collisions."
        yield Plot("Off the road", caption, rankings(ended, styles, "off the road, %"))


def _at_equal_caution(result: Result, pooled: pl.DataFrame, keys: list[str], styles: Styles) -> Plot:
    found = _pair(pooled.filter(metric="calm_progress"), pooled.filter(metric="collision_rate"), keys)
    found = found if (found["predictor"] == "blind").all() else found.filter(pl.col("predictor") != "blind")
    figure, parts = panels(found, PANELS_PER_ROW, 3.8, share_y=True)
    for axes, part in parts:
        axes.axvline(result.manifest["settings"]["budget"], color="#555555", linestyle="--", linewidth=1)
        for row in part.drop_nulls("x").to_dicts():
            style = styles[row["predictor"]]
            nearby = result.tables["nearby_cautions"].filter(*same({name: row[name] for name in keys}))
            line = sorted([*nearby.select("calm_progress", "value").rows(), (row["x"], row["value"])])
            axes.plot(*zip(*line, strict=True), color=style.colour, linewidth=1, alpha=0.6)
            axes.vlines(row["x"], row["low"], row["high"], style.colour, linewidth=1.5)
            axes.plot(row["x"], row["value"], **style.line)
        axes.set(xlabel="progress without a hazard", ylabel="collision rate")
    caption = (
        "Lower right is better, and the dashed line is the budget. Each point has its 95% interval. The "
        "lines lead to nearby cautions tried on few episodes. blind, far off the scale, is left out."
    )
    return Plot("Collisions against progress", caption, encoded(figure, found, styles))


def _forecasts(result: Result) -> Iterator[Plot]:
    rows = result.rows.with_columns(panel=pl.concat_str("scenario", pl.lit(", "), described(result.rows)))
    order = _by_result(rows, rows.filter(pl.col("horizon_s") == pl.col("horizon_s").max(), metric="rmse"))
    yield from _horizons(rows, styles_of(order), "")


def _stress(result: Result) -> Iterator[Plot]:
    if "requirements" in result.tables:
        yield from requirement_plots(result)
    rows = result.rows.filter(metric="collision_rate").drop_nulls("fault")
    rows = rows.with_columns(panel="predictor", predictor="fault")
    if len(rows):
        image = curves(
            rows,
            "noise_scale",
            "noise scale",
            "collision rate",
            styles_of(_by_result(rows, rows)[::-1], rows["predictor"].head(1).to_list()),
            result.manifest["settings"]["limit"],
        )
        yield Plot(
            "Against noise", "Each fault alone, and all together. The dashed line is the limit.", image
        )


def _horizons(rows: pl.DataFrame, styles: Styles, caption: str) -> Iterator[Plot]:
    if len(errors := rows.filter(metric="rmse")):
        yield Plot(
            "Error against horizon",
            f"{caption} {BANDS}".strip(),
            curves(errors, "horizon_s", "horizon (s)", "RMSE (m)", styles),
        )
    if len(covered := rows.filter(pl.col("predictor") != "oracle", metric="coverage_90")):
        image = curves(covered, "horizon_s", "horizon (s)", "share inside the 90% region", styles, 0.9)
        yield Plot(
            "Calibration",
            "Under the dashed line a predictor is too sure of itself; over it, too cautious.",
            image,
        )


def _ranking_caption(ranking: pl.DataFrame) -> str:
    found = [
        f"{panel}: {-part.select(pl.corr('x', 'value', method='spearman')).item():+.2f}"
        for (panel,), part in ranking.drop_nulls("value").group_by("panel", maintain_order=True)
        if part["x"].n_unique() > 2 and part["value"].n_unique() > 1
    ]
    caption = "The error is measured on the same kind of traffic, with no predictor in the loop."
    return caption + (
        f" Rank correlation of low error with high score, where +1 is the same order: {'; '.join(found)}."
        if found
        else ""
    )


def _pair(x: pl.DataFrame, y: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    return y.join(x.select(*keys, x="value"), keys, maintain_order="left")


def _by_result(rows: pl.DataFrame, results: pl.DataFrame) -> list[str]:
    """Every predictor of `rows`, by its mean value in `results`, the least first."""
    means = dict(results.drop_nulls("value").group_by("predictor").agg(pl.col("value").mean()).rows())
    return sorted(rows["predictor"].unique(maintain_order=True), key=lambda name: means.get(name, math.inf))
