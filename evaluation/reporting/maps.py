"""Pass or fail, cell by cell, for road tests that were run on their grids."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from evaluation.results.conditions import described
from evaluation.results.result import Result

OUTCOMES = {
    "pass": "#bfe3d0",
    "fail, and the careful driver passes": "#d55e00",
    "fail, as does the careful driver": "#f0c05a",
    "not ranked: the oracle fails too": "#8a919c",
    "the predictor failed": "#222222",
}
PASSED, PREVENTABLE, BOTH_FAIL, UNRANKED, BROKEN = range(len(OUTCOMES))
SHEETS_PER_ROW, MOST_TICKS = 5, 8
MOST_MAPS = 24


def maps(result: Result) -> Iterator[tuple[str, Figure]]:
    """A title and a figure for each scenario, predictor and condition."""
    grids = result.manifest.get("grids", {})
    if not grids:
        return
    cells = result.episodes.filter(pl.col("scenario").is_in(list(grids)))
    cells = cells.with_columns(outcome=_outcome(cells.columns), condition=described(cells))
    for part in cells.partition_by("scenario", "predictor", "condition")[:MOST_MAPS]:
        scenario, predictor, condition = part.select("scenario", "predictor", "condition").row(0)
        yield f"{scenario}: {predictor} with {condition}", _map(part, *grids[scenario])


def _outcome(columns: list[str]) -> pl.Expr:
    """An index into `OUTCOMES`."""
    avoidable = pl.col("avoidable").fill_null(True) if "avoidable" in columns else pl.lit(True)
    judged = (
        pl.when(pl.col("collision") == 0)
        .then(PASSED)
        .when("careful_avoids")
        .then(PREVENTABLE)
        .otherwise(BOTH_FAIL)
    )
    return (
        pl.when(pl.col("error").is_not_null()).then(BROKEN).when(avoidable).then(judged).otherwise(UNRANKED)
    )


def _map(cells: pl.DataFrame, x: str, y: str) -> Figure:
    sheets = cells.sort("^parameter_.*$").partition_by("sheet")
    across = min(len(sheets), SHEETS_PER_ROW)
    down = -(-len(sheets) // across)
    figure = Figure(
        (10.5 if across > 1 else 7.5, 1.1 + down * (1.5 if down > 1 else 2.4)), layout="constrained"
    )
    grid = figure.subplots(down, across, squeeze=False, sharey=True).ravel()
    for axes, sheet in zip(grid, sheets, strict=False):
        _draw(axes, sheet, *(sheet[f"parameter_{name}"].to_numpy() for name in (x, y)))
    for axes in grid[len(sheets) :]:
        axes.set_visible(False)
    figure.supxlabel(x, fontsize=10)
    figure.supylabel(y, fontsize=10)
    shown = [pair for index, pair in enumerate(OUTCOMES.items()) if not index or index in cells["outcome"]]
    handles = [Patch(color=colour, label=name) for name, colour in shown]
    figure.legend(
        handles=handles, loc="outside upper left", ncols=4 if across > 1 else 2, frameon=False, fontsize=9
    )
    return figure


def _draw(axes: Axes, sheet: pl.DataFrame, xs: np.ndarray, ys: np.ndarray) -> None:
    (columns, column), (rows, row) = (np.unique(each, return_inverse=True) for each in (xs, ys))
    image = np.full((len(rows), len(columns)), np.nan)
    image[row, column] = sheet["outcome"].to_numpy()
    colours = ListedColormap(list(OUTCOMES.values()))
    extent = (*_ends(columns), *_ends(rows))
    axes.imshow(
        image,
        colours,
        vmin=-0.5,
        vmax=len(OUTCOMES) - 0.5,
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="none",
    )
    axes.set_title(sheet["sheet"][0], loc="left", fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(False)
    for axis, values in ((axes.xaxis, columns), (axes.yaxis, rows)):
        if len(values) <= MOST_TICKS:
            axis.set_ticks(values)


def _ends(values: np.ndarray) -> tuple[float, float]:
    half = (values[1] - values[0]) / 2 if len(values) > 1 else 0.5
    return values[0] - half, values[-1] + half
