"""`simenv inspect --plot`: the tracks as they were read, and the lanes that were found."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from evaluation.inputs import require_writable
from scenarios.checks import require_choice
from scenarios.recordings.recording import Dataset, Recording

MOST_RECORDINGS, MOST_TRACKS, MOST_POINTS = 8, 400, 300


def plot_roads(dataset: Dataset, path: Path) -> None:
    require_choice("file type", path.suffix.lower(), (".png", ".svg", ".pdf"))
    shown = dataset.recordings[:MOST_RECORDINGS]
    figure = Figure((11.0, 0.4 + 2.8 * len(shown)), dpi=110, layout="constrained")
    for axes, recording in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        _draw(axes, recording)
    if hidden := len(dataset.recordings) - len(shown):
        figure.suptitle(f"{hidden} more recordings are not shown; --recording picks others.", size=10)
    require_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def _draw(axes: Axes, recording: Recording) -> None:
    chosen = range(0, len(recording.ids), -(-len(recording.ids) // MOST_TRACKS))
    tracks = [each[:: -(-len(each) // MOST_POINTS)] for each in map(recording.track, chosen)]
    low, high = recording.positions[:, 0].min(), recording.positions[:, 0].max()
    for lane in recording.road.lanes:
        span = [max(lane.start, low), min(lane.end, high)]
        edges = (lane.centre - lane.width / 2, lane.centre + lane.width / 2)
        axes.fill_between(span, *edges, facecolor="#eceff3", edgecolor="#6b7280", linewidth=0.8)
    alpha = float(np.clip(12.0 / len(tracks) ** 0.7, 0.25, 0.9))
    axes.add_collection(LineCollection(tracks, colors="#1d63c4", linewidths=0.6, alpha=alpha))
    axes.autoscale()
    lanes = len(recording.road.lanes)
    title = (
        f"{recording.name}: {lanes} lane{'s' * (lanes > 1)}, {len(tracks):,} of {len(recording.ids):,} tracks"
    )
    axes.set_title(title, loc="left", size=11, parse_math=False)
    axes.set(xlabel="along the road, in the driving direction (m)", ylabel="to the left (m)")
    axes.spines[:].set_visible(False)
