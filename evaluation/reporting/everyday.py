"""The plots of a comparison by driving cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from evaluation.reporting.drawing import NAME_LETTERS, Image, Plot, Styles, panels, rankings, rendered
from evaluation.results.conditions import POOLED
from evaluation.results.episodes import COST
from scenarios.scene import PHYSICS_DT
from simenv.risk.cost import ALL_PARTS

PART_COLOURS = {"pace": "#b8c2cc", "comfort": "#0072b2", "margin": "#d55e00", "keep_right": "#009e73"}
LEADER_LINE: dict[str, Any] = {"color": "#b8c2cc", "linewidth": 5, "zorder": 1.8}


def cost_plots(rows: pl.DataFrame, styles: Styles) -> Iterator[Plot]:
    """The parts of the cost, and the gain. `rows` name their condition in the column `panel`."""
    if len(parts := rows.filter(pl.col("metric").is_in([COST, *ALL_PARTS]), scenario=POOLED)):
        caption = "Per second of driving, pooled over the scenarios. Lower is better."
        yield Plot("The driving cost and its parts", caption, _stacked(parts, styles))
    gains = rows.filter(metric="everyday_gain")
    if rows["scenario"].n_unique() <= 2:
        gains = gains.filter(scenario=POOLED)
    if len(gains):
        gains = gains.sort(pl.col("scenario") != POOLED, maintain_order=True)
        yield Plot(
            "Everyday gain",
            "0 is imm, and 1 is the oracle. The lines are 95% intervals, from paired episodes. There is none "
            "where the oracle itself is not clearly better than imm.",
            rankings(
                gains.with_columns(panel=pl.concat_str("scenario", "panel", separator=", ")),
                styles,
                "everyday gain",
                percent=False,
            ),
        )


def one_episode(example: dict[str, Any], styles: Styles) -> Plot:
    """The leader's speed, and the ego's speed and acceleration under each predictor."""
    figure = Figure((10.5, 5.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    drives = {each["predictor"]: each for each in example["drives"]}
    names = [name for name in styles if name in drives]
    leader_speed = np.array(drives[names[0]]["leader_speed"], float)
    lines = top.plot(PHYSICS_DT * np.arange(len(leader_speed)), leader_speed, **LEADER_LINE)
    for name in names:
        speed, line = np.array(drives[name]["speed"]), styles[name].line | {"marker": ""}
        times = PHYSICS_DT * np.arange(len(speed))
        lines += top.plot(times, speed, **line)
        bottom.plot(times[1:], np.diff(speed) / PHYSICS_DT, **line)
    top.set(ylabel="speed (m/s)")
    bottom.set(xlabel="time (s)", ylabel="the ego's acceleration (m/s²)")
    labels = ["the leader", *(name[-NAME_LETTERS:] for name in names)]
    figure.legend(lines, labels, loc="outside right upper", frameon=False)
    caption = (
        f"{example['title']}. A quarter of the episodes set the predictors further apart than this one. The "
        f"leader is whichever vehicle is ahead in the drive with {names[0]}."
    )
    return Plot("One episode", caption, rendered(figure))


def _stacked(rows: pl.DataFrame, styles: Styles) -> Image:
    names = [name for name in styles if name in rows["predictor"]]
    figure, parts = panels(rows, 2, 1.0 + 0.28 * len(names), share_y=True)
    for axes, part in parts:
        values, left = {row[:2]: row[2] for row in part.select("predictor", "metric", "value").rows()}, 0.0
        for title, colour in PART_COLOURS.items():
            widths = np.array([values.get((name, f"{title}_cost"), 0.0) for name in names])
            label = title.replace("_", " ") if rows.filter(metric=f"{title}_cost")["value"].sum() else None
            bars = axes.barh(range(len(names)), widths, left=left, color=colour, label=label)
            left = left + widths
        axes.bar_label(bars, [f"{each:.2f}" for each in np.atleast_1d(left)], padding=3)
        axes.set_yticks(range(len(names)), [name[-NAME_LETTERS:] for name in names])
        axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(0.0, 1.1 * rows["value"].to_numpy().max()))
        axes.set_xlabel("driving cost")
    figure.legend(*parts[0][0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return rendered(figure)
