"""How plots look. Predictors are in order of result, with the user's own and the baseline in front."""

import base64
import io
import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from predictors.loading import BASELINE
from predictors.models import MODELS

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
    "pdf.fonttype": 42,
}
BASELINE_COLOUR, OWN_COLOURS = "#0072b2", ("#d55e00", "#009e73", "#7b3294")
OTHER_COLOURS = ("#e69f00", "#56b4e9", "#cc79a7", "#8c6d31", "#66c2a5", "#9e9ac8", "#b2b200", "#fb8072")
MARKERS = "osD^v"
BOUND_COLOURS = {"oracle": "#222222", "blind": "#999999"}
RANKINGS_PER_ROW, NAME_LETTERS = 4, 40
PANELS_PER_ROW, LETTERS_PER_ROW = 3, 104
LEGEND_LINE_INCHES = 0.22
PNG_DPI = 130
GAINS_SHOWN = (-2.5, 1.5)
"""An axis of gains reaches no further, so that one wild interval cannot squeeze all others."""


class Image(NamedTuple):
    """The content of a figure's files."""

    svg: bytes
    png: bytes
    pdf: bytes

    @property
    def uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()


class Plot(NamedTuple):
    title: str
    caption: str
    image: Image


class Style(NamedTuple):
    colour: str
    marker: str
    in_front: bool

    @property
    def line(self) -> dict[str, Any]:
        size = (
            {"linewidth": 2.2, "markersize": 6, "zorder": 4}
            if self.in_front
            else {"linewidth": 1, "markersize": 3.5, "zorder": 2}
        )
        return {"color": self.colour, "marker": self.marker} | size


Styles = dict[str, Style]


def styles_of(order: Sequence[str], own: Sequence[str] | None = None) -> Styles:
    """Unless they are given, the user's own are those that we do not ship, or else the best."""
    others = [name for name in order if name not in (BASELINE, *BOUND_COLOURS)]
    if own is None:
        few = len(others) <= len(OWN_COLOURS)
        own = others if few else [name for name in others if name not in MODELS] or others[:1]
    front = {BASELINE: BASELINE_COLOUR} | dict(
        zip([name for name in others if name in own], OWN_COLOURS, strict=False)
    )
    behind = zip([name for name in others if name not in front], cycle(OTHER_COLOURS), cycle(MARKERS))
    styles = {name: Style(colour, "o", True) for name, colour in front.items()}
    styles |= {name: Style(colour, marker, False) for name, colour, marker in behind}
    styles |= {name: Style(colour, "x", False) for name, colour in BOUND_COLOURS.items()}
    return {name: styles[name] for name in order}


def panels(
    rows: pl.DataFrame, per_row: int, height: float, share_y: bool, share_x: bool = True
) -> tuple[Figure, list[tuple[Axes, pl.DataFrame]]]:
    parts = rows.drop_nulls("value").partition_by("panel", maintain_order=True)
    across = max(min(len(parts), 2 if len(parts) == per_row + 1 == 4 else per_row), 1)
    down = max(-(-len(parts) // across), 1)
    figure = Figure((10.5 if across > 1 or per_row == 1 else 7.5, height * down + 0.4), layout="constrained")
    grid = figure.subplots(down, across, squeeze=False, sharex=share_x, sharey=share_y).ravel()
    for axes, part in zip(grid, parts, strict=False):
        axes.set_title(textwrap.fill(part["panel"][0], LETTERS_PER_ROW // across), loc="left")
    for place in range(len(parts), len(grid)):
        grid[place].set_visible(False)
        grid[place - across].tick_params(labelbottom=True)
    return figure, list(zip(grid, parts, strict=False))


def curves(
    rows: pl.DataFrame,
    x: str,
    x_label: str,
    y_label: str,
    styles: Styles,
    mark: float | None = None,
    bands: bool = True,
) -> Image:
    figure, parts = panels(rows, PANELS_PER_ROW, 3.1, share_y=bool(y_label))
    for axes, part in parts:
        for (name,), own in part.group_by("predictor", maintain_order=True):
            xs, value, low, high = (
                (own.sort(x) if bands else own).select(x, "value", "low", "high").to_numpy().T
            )
            axes.plot(xs, value, **styles[name].line)
            if not bands or len(xs) == 1:
                axes.vlines(xs, low, high, styles[name].colour, linewidth=1)
            elif styles[name].in_front:
                axes.fill_between(xs, low, high, color=styles[name].colour, alpha=0.15, linewidth=0)
        if mark is not None:
            axes.axhline(mark, color="#555555", linestyle="--", linewidth=1)
        axes.set(xlabel=x_label, ylabel=y_label)
    return encoded(figure, rows, styles)


def rankings(rows: pl.DataFrame, styles: Styles, title: str = "collisions, %", percent: bool = True) -> Image:
    """Estimates and their intervals, with a line for each predictor in every panel: rates, or else gains."""
    within = (0.0, 100.0) if percent else GAINS_SHOWN
    names = [name for name in styles if name in rows["predictor"]]
    figure, parts = panels(rows, RANKINGS_PER_ROW, 1.0 + 0.2 * len(names), share_y=True)
    for axes, part in parts:
        figures = part.select("value", "low", "high").to_numpy() * (100 if percent else 1)
        for name, (value, low, high) in zip(part["predictor"], figures, strict=True):
            style, place = styles[name], names.index(name)
            ends, shown = (np.clip(each, *within) for each in ([low, high], value))
            axes.plot(ends, [place, place], markevery=[], **style.line)
            style = style if shown == value else style._replace(marker=">" if value > 0 else "<")
            axes.plot(shown, place, **style.line)
            if shown != value:
                side = "right" if value > 0 else "left"
                axes.annotate(
                    f"  {value:+.1f}  ", (shown, place), ha=side, va="bottom", size=8, in_layout=False
                )
        axes.set_yticks(range(len(names)), [name[-NAME_LETTERS:] for name in names])
        axes.set_ylim(len(names) - 0.5, -0.5)
        for label, name in zip(axes.get_yticklabels(), names, strict=False):
            label.set_fontweight("bold" if styles[name].in_front else "normal")
    if percent and parts:
        axes.set_xlim(left=-0.02 * axes.get_xlim()[1])
    figure.supxlabel(title, size=10)
    return rendered(figure)


def encoded(figure: Figure, rows: pl.DataFrame, styles: Styles) -> Image:
    names = [name for name in styles if name in rows["predictor"]]
    handles = [Line2D([], [], **styles[name].line) for name in names]
    figure.set_figheight(max(figure.get_figheight(), LEGEND_LINE_INCHES * (len(names) + 1)))
    figure.legend(handles, [name[-NAME_LETTERS:] for name in names], loc="outside right upper", frameon=False)
    return rendered(figure)


def rendered(figure: Figure) -> Image:
    svg, png, pdf = io.BytesIO(), io.BytesIO(), io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    # The first drawing has settled the layout, which takes most of the time.
    figure.set_layout_engine("none")
    figure.savefig(png, format="png", dpi=PNG_DPI)
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Image(svg.getvalue(), png.getvalue(), pdf.getvalue())
