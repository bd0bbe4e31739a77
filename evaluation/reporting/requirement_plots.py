"""The plots of a search for what a sensor must reach."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.colors import TwoSlopeNorm
from matplotlib.patches import Rectangle

from evaluation.reporting.drawing import PANELS_PER_ROW, Plot, encoded, panels, rendered, styles_of
from evaluation.results.result import Result

SHOWN_LIMITS = 5.0
"""The scale of collisions ends at this many times the limit, so that the rates near it can be read."""


def requirement_plots(result: Result) -> Iterator[Plot]:
    """The curves of the settings of `result`, or its maps."""
    rows, limit = result.rows.drop_nulls("setting"), 100 * result.manifest["settings"]["limit"]
    rows = rows.with_columns(pl.col("value", "low", "high") * 100)
    yield _map(rows, limit) if "with_setting" in rows.columns else _curves(rows, limit)


def _curves(rows: pl.DataFrame, limit: float) -> Plot:
    styles = styles_of(rows["predictor"].unique(maintain_order=True).to_list())
    figure, parts = panels(rows.with_columns(panel="setting"), PANELS_PER_ROW, 3.6, True, share_x=False)
    for axes, part in parts:
        for (name,), own in part.group_by("predictor", maintain_order=True):
            xs, value, low, high = own.select("setting_value", "value", "low", "high").to_numpy().T
            axes.plot(xs, value, **styles[name].line)
            axes.fill_between(xs, low, high, color=styles[name].colour, alpha=0.15, linewidth=0)
            if shown := own["shown"].sum():
                axes.plot(
                    xs[shown - 1],
                    value[shown - 1],
                    "o",
                    color=styles[name].colour,
                    ms=14,
                    mfc="none",
                    mew=1.5,
                )
        axes.axhline(limit, color="#555555", linestyle="--", linewidth=1)
        top = max(
            min(SHOWN_LIMITS * limit, rows["high"].to_numpy().max()), 2 * rows["value"].to_numpy().min()
        )
        axes.set(xlabel=part["setting"][0], ylabel="collisions, %", ylim=(0.0, 1.05 * max(top, limit)))
        axes.set_title("", loc="left")
    caption = (
        "The dashed line is the limit, and a ring marks each requirement. The bands are the 95% intervals of "
        "single settings. A requirement rests on a wider bound, which allows for looking several times."
    )
    return Plot("Collisions against each setting", caption, encoded(figure, rows, styles))


def _map(rows: pl.DataFrame, limit: float) -> Plot:
    figure, parts = panels(rows.with_columns(panel="predictor"), 2, 3.8, share_y=True)
    xs, ys = (rows[name].unique().sort().to_list() for name in ("setting_value", "with_value"))
    colours = TwoSlopeNorm(max(limit, 0.01), 0.0, SHOWN_LIMITS * max(limit, 0.01))
    for axes, part in parts:
        values = np.full((len(ys), len(xs)), np.nan)
        for x, y, value, shown in part.select("setting_value", "with_value", "value", "shown").rows():
            column, row = xs.index(x), ys.index(y)
            values[row, column] = value
            weight = "bold" if shown else "normal"
            axes.text(
                column + 0.5, row + 0.5, f"{value:.1f}", ha="center", va="center", size=9, weight=weight
            )
            if shown:
                axes.add_patch(Rectangle((column + 0.05, row + 0.05), 0.9, 0.9, fill=False, zorder=3))
        axes.pcolormesh(values, cmap="RdBu_r", norm=colours, edgecolors="white", linewidth=1.5, alpha=0.6)
        axes.set_xticks(np.arange(len(xs)) + 0.5, [f"{each:g}" for each in xs])
        axes.set_yticks(np.arange(len(ys)) + 0.5, [f"{each:g}" for each in ys])
        axes.set(xlabel=part["setting"][0], ylabel=part["with_setting"][0], frame_on=False)
        axes.grid(False)
    caption = "Collisions in %. Blue is under the limit, but only the framed cells are shown to be so."
    return Plot("Collisions against two settings", caption, rendered(figure))
