"""The plots of a benchmark."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaluation.reporting.drawing import NAME_LETTERS, Image, Plot, Styles, rankings, rendered, styles_of
from evaluation.reporting.labels import label_points
from evaluation.reporting.scorecard import in_order, parts_shown
from evaluation.results.conditions import POOLED
from evaluation.results.episodes import COST
from evaluation.results.parts import EVERYDAY_PART
from evaluation.results.result import Result
from evaluation.results.standings import BOUND, FAILED
from scenarios.registry import EVERYDAY

GAIN_LABEL = "everyday gain (0 is imm, 1 is the oracle)"
CRASH_LABEL = "collisions in emergencies, %"
ERRORS = {"clean_rmse_5s": "on clean tracks", "sensed_rmse_5s": "behind the lidar and the radar"}
LEAST_GAIN = -1.5
"""A shipped predictor under this would squeeze all others into a corner, so it is named in the caption."""
WIDEST = 1.0
"""An interval of the gain is drawn this far to either side at most."""
OTHERS = "#6b7686"
"""The colour of the stored predictors, where each has its name beside it."""
Line = dict[str, Any]


def benchmark_styles(result: Result) -> Styles:
    """The predictors of `result` in order, with those that were run in front."""
    card = _card(result)
    return styles_of(card["predictor"].to_list(), card.filter(stored=False)["predictor"].to_list())


def benchmark_plots(result: Result) -> Iterator[Plot]:
    """The first is the one for the report's first screen."""
    card, styles = _card(result), benchmark_styles(result)
    pooled = result.rows.filter(scenario=POOLED, sensor=POOLED, planner=POOLED)
    titles = {each.gain: each.title for each in parts_shown(result)}
    gains = pooled.filter(pl.col("metric").is_in(list(titles))).with_columns(
        panel=pl.col("metric").replace(titles)
    )
    in_both = EVERYDAY_PART.gain in gains["metric"] and "ranks" in result.tables
    if in_both:
        yield _overview(card.drop_nulls("everyday_gain"), styles)
    if len(gains) and (len(titles) > 1 or not in_both):
        caption = (
            "0 is imm, and 1 is the oracle. The lines are 95% intervals, cut off at the ends of the axis."
        )
        yield Plot("The gain in each part", caption, rankings(gains, styles, "gain", percent=False))
    if in_both:
        yield _against_the_open_loop(card.drop_nulls("everyday_gain"), result.tables["correlations"], styles)
    elif "ranks" in result.tables:
        caption = (
            "Safest first, with 95% intervals. Paired differences are surer than these intervals suggest."
        )
        whole = pooled.filter(metric="collision_rate").with_columns(panel=pl.lit(""))
        yield Plot("Collisions at equal caution", caption, rankings(whole, styles))
    yield from _crash_grids(result, styles) if "ranks" in result.tables else ()
    yield from _gain_grid(result, styles)


def planner_plots(result: Result) -> Iterator[Plot]:
    """Of a `result` in which a user's planner stands beside the shipped ones."""
    settings = result.manifest["settings"]
    rows = result.rows.filter(scenario=POOLED).with_columns(
        predictor="planner", condition=pl.concat_str("part", "sensor", separator=", ")
    )
    styles = styles_of(settings["planner"], settings["own"])
    crashes = rows.filter(metric="collision_rate").with_columns(panel="condition")
    yield Plot("Collisions in each part", "With 95% intervals.", rankings(crashes, styles))
    yield Plot(
        "The driving cost in each part",
        "Lower is better.",
        _grid(rows.filter(metric=COST), "condition", styles),
    )


def _crash_grids(result: Result, styles: Styles) -> Iterator[Plot]:
    crashes = result.rows.filter(metric="collision_rate").with_columns(value=100 * pl.col("value"))
    families = crashes.filter(
        pl.col("scenario").is_in(result.manifest["settings"]["scenario"]), sensor=POOLED, planner=POOLED
    )
    yield Plot("Collisions in each scenario", "In % of the emergencies.", _grid(families, "scenario", styles))
    conditions = crashes.filter(pl.col("sensor") != POOLED, pl.col("planner") != POOLED, scenario=POOLED)
    conditions = conditions.with_columns(condition=pl.concat_str("sensor", "planner", separator=", "))
    yield Plot(
        "Collisions under each sensor and planner",
        "In % of the emergencies.",
        _grid(conditions, "condition", styles),
    )


def _gain_grid(result: Result, styles: Styles) -> Iterator[Plot]:
    gains = result.rows.filter(metric="everyday_gain", planner=POOLED)
    if len(gains := gains.filter(pl.col("scenario").is_in(EVERYDAY) | (pl.col("sensor") != POOLED))):
        part = pl.when(pl.col("scenario") == POOLED).then("sensor").otherwise("scenario")
        caption = (
            "0 is imm, and 1 is the oracle. Where the oracle gains little, as in flowing traffic, the "
            "figure is unsure."
        )
        yield Plot(
            "Everyday gain under each sensor and in each scenario",
            caption,
            _grid(gains.with_columns(part=part), "part", styles, gain=True),
        )


def _card(result: Result) -> pl.DataFrame:
    return in_order(result).filter(pl.col("status") != FAILED)


def _overview(card: pl.DataFrame, styles: Styles) -> Plot:
    lines, left_out = _in_scale(card)
    figure = Figure((6.2, 4.5), layout="constrained")
    axes = figure.subplots()
    for line in lines:
        colour, x, y = _colour(line, styles), line["everyday_gain"], 100 * line["collision_rate"]
        if line["everyday_gain_low"] is not None:
            ends = np.clip([line["everyday_gain_low"], line["everyday_gain_high"]], x - WIDEST, x + WIDEST)
            axes.hlines(y, ends[0], ends[1], colour, linewidth=1, alpha=0.55)
        axes.vlines(x, 100 * line["low"], 100 * line["high"], colour, linewidth=1, alpha=0.55)
    axes.set(xlabel=GAIN_LABEL, ylabel=CRASH_LABEL)
    axes.margins(0.08)
    _named_points(figure, [(axes, "everyday_gain", "collision_rate")], lines, styles)
    caption = f"Lower right is better. The lines are 95% intervals, drawn up to 1 to either side.{left_out}"
    return Plot("Collisions against everyday gain", caption, rendered(figure))


def _against_the_open_loop(card: pl.DataFrame, correlations: pl.DataFrame, styles: Styles) -> Plot:
    lines, left_out = _in_scale(card.filter(pl.col("status") != BOUND).drop_nulls(list(ERRORS)))
    figure = Figure((10.5, 7.4), layout="constrained")
    grid, panels = figure.subplots(2, 2, sharex="col", sharey="row"), []
    for row, (metric, title) in zip(
        grid, {"everyday_gain": GAIN_LABEL, "collision_rate": CRASH_LABEL}.items(), strict=True
    ):
        row[0].set_ylabel(title)
        for axes, error in zip(row, ERRORS, strict=True):
            found = correlations.filter(error=error, result=metric)
            axes.set_title(
                "".join(f"rank correlation {each:+z.2f}" for each in found["spearman"]), loc="left"
            )
            axes.margins(0.14)
            panels.append((axes, error, metric))
    for axes, where in zip(grid[1], ERRORS.values(), strict=True):
        axes.set_xlabel(f"open-loop RMSE at 5 s {where}, m")
    _named_points(figure, panels, lines, styles)
    caption = (
        "The error is measured on everyday traffic in which nobody drives on a forecast. A rank correlation "
        f"(Spearman's) of +1 means that a lower error always comes with a better drive.{left_out}"
        + " The correlations count every predictor but the bounds."
    )
    return Plot("Does a lower error give a better drive?", caption, rendered(figure))


def _in_scale(card: pl.DataFrame) -> tuple[list[Line], str]:
    """The lines that are drawn, and a sentence on the others."""
    least = min([LEAST_GAIN, *card.filter(stored=False)["everyday_gain"]])
    names = [
        f"{row['predictor']} (gain {row['everyday_gain']:.1f}, collisions {row['collision_rate']:.1%})"
        for row in card.filter(pl.col("everyday_gain") < least).to_dicts()
    ]
    return card.filter(
        pl.col("everyday_gain") >= least
    ).to_dicts(), f" Off the scale: {', '.join(names)}." * bool(names)


def _colour(line: Line, styles: Styles) -> str:
    style = styles[line["predictor"]]
    return style.colour if style.in_front or line["status"] == BOUND else OTHERS


def _named_points(
    figure: Figure, panels: list[tuple[Axes, str, str]], lines: list[Line], styles: Styles
) -> None:
    """In each of `panels`, which names its two columns."""
    colours, fronts = (
        [_colour(each, styles) for each in lines],
        [styles[each["predictor"]].in_front for each in lines],
    )
    points = [
        np.array([(each[x], each[y] * (100 if y == "collision_rate" else 1)) for each in lines]).reshape(
            -1, 2
        )
        for _, x, y in panels
    ]
    for (axes, *_), own in zip(panels, points, strict=True):
        axes.scatter(own[:, 0], own[:, 1], s=[60 if each else 26 for each in fronts], c=colours, zorder=3)
    figure.draw_without_rendering()
    for (axes, *_), own in zip(panels, points, strict=True):
        label_points(axes, own, [each["predictor"][-NAME_LETTERS:] for each in lines], colours, fronts)


def _grid(rows: pl.DataFrame, across: str, styles: Styles, gain: bool = False) -> Image:
    """A table of the values, coloured on one scale."""
    names, columns = (
        [name for name in styles if name in rows["predictor"]],
        rows[across].unique(maintain_order=True).to_list(),
    )
    found = {row[:2]: row[2] for row in rows.select("predictor", across, "value").rows()}
    values = np.array([[found.get((name, each)) for each in columns] for name in names], float)
    figure = Figure((10.5, 1.3 + 0.3 * len(names)), layout="constrained")
    axes = figure.subplots()
    scale: Any = (
        {"cmap": "RdBu", "vmin": -1.0, "vmax": 1.0}
        if gain
        else {"cmap": "Oranges", "vmin": 0.0, "vmax": max(np.nanmax(values), 1.0)}
    )
    axes.pcolormesh(values, edgecolors="white", linewidth=1.5, alpha=0.6, **scale)
    for (row, place), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else f"{value:+z.2f}" if gain else f"{value:.1f}"
        axes.text(place + 0.5, row + 0.5, text, ha="center", va="center", size=9)
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns, rotation=25, ha="right", rotation_mode="anchor")
    axes.set_yticks(np.arange(len(names)) + 0.5, [name[-NAME_LETTERS:] for name in names])
    for label, name in zip(axes.get_yticklabels(), names, strict=True):
        label.set_fontweight("bold" if styles[name].in_front else "normal")
    axes.set(ylim=(len(names), 0), frame_on=False)
    axes.tick_params(length=0)
    axes.grid(False)
    return rendered(figure)
