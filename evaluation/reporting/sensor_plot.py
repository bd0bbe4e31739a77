"""`simenv fit-sensor`: the fitted sensor beside its log."""

from pathlib import Path

import matplotlib as mpl
import polars as pl
from matplotlib.figure import Figure

from evaluation.reporting.drawing import BASELINE_COLOUR, OWN_COLOURS, PNG_DPI, STYLE

COLOURS = {"along": BASELINE_COLOUR, "across": OWN_COLOURS[0]}


def plot_fit(bands: pl.DataFrame, correlations: pl.DataFrame, enough: int, path: Path) -> None:
    """Draw the `bands` and `correlations` of a fit at `path`. A band without `enough` vehicles is hollow."""
    with mpl.rc_context(STYLE):
        figure = Figure((10.5, 6.4), layout="constrained")
        (along, across), (slow, missed) = figure.subplots(2, 2)
        bands = bands.with_columns(pl.col("miss_rate", "fitted_miss_rate") * 100)
        for axes, name, label, colour in (
            (along, "along_m", "RMS error along (m)", COLOURS["along"]),
            (across, "across_m", "RMS error across (m)", COLOURS["across"]),
            (missed, "miss_rate", "missed in open view (%)", "#444444"),
        ):
            axes.plot(bands["range_m"], bands[f"fitted_{name}"], color=colour)
            for (thin,), part in bands.group_by(pl.col("vehicles") < enough):
                axes.plot(
                    part["range_m"], part[name], "o", color=colour, fillstyle="none" if thin else "full"
                )
            axes.set(xlabel="range (m)", ylabel=label, xlim=(0.0, None), ylim=(0.0, None))
        for (axis,), part in correlations.group_by("axis", maintain_order=True):
            slow.plot(part["lag_s"], part["fit"], color=COLOURS[axis], label=axis)
            slow.plot(part["lag_s"], part["log"], "o", color=COLOURS[axis])
        slow.set(xlabel="lag (s)", ylabel="autocorrelation of the error", xlim=(0.0, None), ylim=(-0.1, 1.0))
        if len(correlations):
            slow.legend(frameon=False)
        title = (
            f"Points are the log, and lines the fitted sensor. A hollow point has under {enough} vehicles."
        )
        figure.suptitle(title, size=11)
        figure.savefig(path, dpi=PNG_DPI)
