"""The report's plots. Each is left out where the run has nothing to show in it."""

import base64
import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from evaluation.reporting.maps import MOST_MAPS, maps
from evaluation.results.conditions import CONDITION, POOLED, SWEPT, bounds, described, same
from evaluation.results.result import Result
from predictors.timing import DT, HORIZON

STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e6e8eb",
    "svg.hashsalt": "simenv",
}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
MARKERS = "osD^"
BOUND_COLOURS = {"oracle": "#222222", "blind": "#999999"}
PANELS_PER_ROW = 3


class Plot(NamedTuple):
    title: str
    caption: str
    image: str
    """A data URI."""


def plots(result: Result) -> list[Plot]:
    draw = {"compare": _driving, "score": _forecasts, "stress": _stress}[result.manifest["command"]]
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        return list(draw(result))


def _driving(result: Result) -> Iterator[Plot]:
    labels = [name for name in CONDITION if name in result.rows.columns]
    rows = result.rows.with_columns(panel=described(result.rows))
    pooled, styles = rows.filter(scenario=POOLED), _styles(rows["predictor"])
    crashes = rows.filter(pl.col("scenario") != POOLED, metric="collision_rate")
    if "calibration" in result.tables:
        yield _at_equal_caution(result, pooled, ["predictor", *labels], styles)
    yield Plot(
        "Risk per predictor and scenario",
        "Collision rates with 95% intervals.",
        _by_scenario(crashes, styles),
    )
    for number, (title, figure) in enumerate(maps(result), 1):
        rest = " Further maps are left out; tables/episodes.csv has every cell." * (number == MOST_MAPS)
        yield Plot(
            f"Pass or fail in {title}",
            f"Each cell was driven once. This is no type approval.{rest}",
            _data_uri(figure),
        )
    if rows["noise_scale"].n_unique() > 1:
        titles = {"collision_rate": "collision rate", "driving_score": "driving score"}
        curves = pooled.filter(pl.col("metric").is_in(list(titles)))
        panel = pl.concat_str(
            described(curves, "noise_scale"), pl.lit(": "), pl.col("metric").replace(titles)
        )
        curves = curves.with_columns(panel=panel)
        yield Plot(
            "Against noise",
            "Pooled over scenarios. Bands are 95% intervals.",
            _curves(curves, "noise_scale", "noise scale", "", styles),
        )
    if "calibration" not in result.tables:
        trade = _pair(
            pooled.filter(metric="progress"), pooled.filter(metric="collision_rate"), ["predictor", *labels]
        )
        trade = trade.with_columns(panel=described(trade, *SWEPT))
        caption = "Lower right is better. Caution moves a predictor left; sweep --caution to trace its curve."
        image = _curves(trade, "x", "progress", "collision rate", styles, bands=False)
        yield Plot("Risk against progress", caption, image)
    yield from _horizons(pooled, styles, "Measured inside the loop, on the tracks that the planner saw.")
    errors = result.tables["open_loop"].filter(~bounds(), horizon_s=HORIZON * DT)
    ranking = _pair(errors, pooled.filter(metric="driving_score"), ["predictor", "sensor", "noise_scale"])
    if len(ranking):
        image = _curves(ranking, "x", "open-loop RMSE at 5 s (m)", "driving score", styles, bands=False)
        yield Plot("Does the open-loop ranking hold?", _ranking_caption(ranking), image)


def _at_equal_caution(result: Result, pooled: pl.DataFrame, keys: list[str], styles: dict[str, dict]) -> Plot:
    found = _pair(pooled.filter(metric="calm_progress"), pooled.filter(metric="collision_rate"), keys)
    found = found if (found["predictor"] == "blind").all() else found.filter(pl.col("predictor") != "blind")
    figure, panels = _panels(found, PANELS_PER_ROW, 3.8, share_y=True)
    for axes, part in panels:
        axes.axvline(result.manifest["settings"]["budget"], color="#555555", linestyle="--", linewidth=1)
        for row in part.drop_nulls("x").to_dicts():
            style = styles[row["predictor"]]
            nearby = result.tables["nearby_cautions"].filter(*same({name: row[name] for name in keys}))
            line = sorted([*nearby.select("calm_progress", "value").rows(), (row["x"], row["value"])])
            axes.plot(*zip(*line, strict=True), color=style["color"], linewidth=1, alpha=0.6)
            axes.vlines(row["x"], row["low"], row["high"], style["color"], linewidth=1.5)
            axes.plot(row["x"], row["value"], markersize=6, **style)
        axes.set(xlabel="calm progress", ylabel="collision rate")
    caption = (
        "Lower right is better, and the dashed line is the budget. Each point has its 95% interval. The "
        "lines lead to nearby cautions tried on few episodes. blind, far off the scale, is left out."
    )
    return Plot("Collisions against calm progress", caption, _encoded(figure, found, styles))


def _forecasts(result: Result) -> Iterator[Plot]:
    rows = result.rows.with_columns(panel=pl.concat_str("scenario", pl.lit(", "), described(result.rows)))
    yield from _horizons(rows, _styles(rows["predictor"]), "Bands are 95% intervals.")


def _stress(result: Result) -> Iterator[Plot]:
    rows = result.rows.filter(metric="collision_rate").with_columns(panel="predictor", predictor="fault")
    if len(rows):
        image = _curves(
            rows,
            "noise_scale",
            "noise scale",
            "collision rate",
            _styles(rows["predictor"]),
            result.manifest["settings"]["limit"],
        )
        yield Plot(
            "Against noise", "Each fault alone, and all together. The dashed line is the limit.", image
        )


def _horizons(rows: pl.DataFrame, styles: dict[str, dict], caption: str) -> Iterator[Plot]:
    if len(errors := rows.filter(metric="rmse")):
        yield Plot(
            "Error against horizon", caption, _curves(errors, "horizon_s", "horizon (s)", "RMSE (m)", styles)
        )
    if len(covered := rows.filter(pl.col("predictor") != "oracle", metric="coverage_90")):
        image = _curves(covered, "horizon_s", "horizon (s)", "share inside the 90% region", styles, 0.9)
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


def _styles(names: pl.Series) -> dict[str, dict]:
    own = [name for name in names.unique(maintain_order=True) if name not in BOUND_COLOURS]
    styles = {
        name: {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i // len(COLOURS) % len(MARKERS)]}
        for i, name in enumerate(own)
    }
    return styles | {name: {"color": colour, "marker": "x"} for name, colour in BOUND_COLOURS.items()}


def _panels(
    rows: pl.DataFrame, per_row: int, height: float, share_y: bool
) -> tuple[Figure, list[tuple[Axes, pl.DataFrame]]]:
    parts = rows.drop_nulls("value").partition_by("panel", maintain_order=True)
    across = max(min(len(parts), 2 if len(parts) == 4 and per_row > 1 else per_row), 1)
    down = max(-(-len(parts) // across), 1)
    figure = Figure((10.5 if across > 1 or per_row == 1 else 7.5, height * down + 0.4), layout="constrained")
    grid = figure.subplots(down, across, squeeze=False, sharey=share_y).ravel()
    for axes, part in zip(grid, parts, strict=False):
        axes.set_title(part["panel"][0], loc="left")
    for axes in grid[len(parts) :]:
        axes.set_visible(False)
    return figure, list(zip(grid, parts, strict=False))


def _curves(
    rows: pl.DataFrame,
    x: str,
    x_label: str,
    y_label: str,
    styles: dict[str, dict],
    mark: float | None = None,
    bands: bool = True,
) -> str:
    figure, panels = _panels(rows, PANELS_PER_ROW, 3.1, share_y=bool(y_label))
    for axes, part in panels:
        for (name,), own in part.group_by("predictor", maintain_order=True):
            xs, value, low, high = (
                (own.sort(x) if bands else own).select(x, "value", "low", "high").to_numpy().T
            )
            axes.plot(xs, value, markersize=5, linewidth=1.5, **styles[name])
            if bands and len(xs) > 1:
                axes.fill_between(xs, low, high, color=styles[name]["color"], alpha=0.1, linewidth=0)
            else:
                axes.vlines(xs, low, high, styles[name]["color"], linewidth=1)
        if mark is not None:
            axes.axhline(mark, color="#555555", linestyle="--", linewidth=1)
        axes.set(xlabel=x_label, ylabel=y_label)
    return _encoded(figure, rows, styles)


def _by_scenario(rows: pl.DataFrame, styles: dict[str, dict]) -> str:
    figure, panels = _panels(rows, 1, 2.3, share_y=True)
    scenarios, names = (
        rows[each].unique(maintain_order=True).to_list() for each in ("scenario", "predictor")
    )
    for axes, part in panels:
        for (name,), own in part.group_by("predictor", maintain_order=True):
            xs = np.array([scenarios.index(each) for each in own["scenario"]]) + 0.7 * (
                (names.index(name) + 0.5) / len(names) - 0.5
            )
            axes.vlines(xs, own["low"], own["high"], styles[name]["color"], linewidth=1.5)
            axes.plot(xs, own["value"], linestyle="", markersize=5, **styles[name])
        axes.set(xlim=(-0.5, len(scenarios) - 0.5), ylabel="collision rate")
        axes.set_xticks(range(len(scenarios)), scenarios)
        axes.set_xticks(np.arange(len(scenarios) - 1) + 0.5, minor=True)
        axes.xaxis.grid(False, "major")
        axes.xaxis.grid(True, "minor")
    return _encoded(figure, rows, styles)


def _encoded(figure: Figure, rows: pl.DataFrame, styles: dict[str, dict]) -> str:
    names = rows["predictor"].unique(maintain_order=True).to_list()
    handles = [Line2D([], [], markersize=5, **styles[name]) for name in names]
    figure.legend(handles, [name[-40:] for name in names], loc="outside right upper", frameon=False)
    return _data_uri(figure)


def _data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
