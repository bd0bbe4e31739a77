"""Writes each point's name beside it, where it covers no other, and no error bar."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Bbox

DISTANCES_PT = (6, 14, 24, 36, 50, 66, 84)
DIRECTIONS = ((1, 0.6), (1, -0.6), (-1, 0.6), (-1, -0.6), (0.3, 1), (0.3, -1), (-0.3, 1), (-0.3, -1))
POINT_PT = 5
"""The room that a point needs around itself."""
SIZE_PT = 9


def label_points(
    axes: Axes, points: np.ndarray, names: Sequence[str], colours: Sequence[str], bold: Sequence[bool]
) -> None:
    """In `axes`, whose layout is final. The `bold` names choose first, and a distant name gets a line."""
    pixels, frame = axes.figure.dpi / 72, axes.get_window_extent()
    centres = axes.transData.transform(points)
    taken = [Bbox([each, each]).padded(POINT_PT * pixels) for each in centres]
    bars = [
        each
        for lines in axes.collections
        if isinstance(lines, LineCollection)
        for each in lines.get_segments()
    ]
    taken += [Bbox(axes.transData.transform(each)).padded(pixels) for each in bars if len(each) == 2]
    for index in sorted(range(len(names)), key=lambda each: not bold[each]):
        style: dict[str, Any] = {
            "color": colours[index],
            "size": SIZE_PT,
            "weight": "bold" if bold[index] else "normal",
        }
        probe = axes.text(0, 0, names[index], fontdict=style)
        size = np.array(probe.get_window_extent().size)
        probe.remove()
        places = []
        for distance, direction in product(DISTANCES_PT, DIRECTIONS):
            offset = distance * np.array(direction)
            corner = centres[index] + offset * pixels - size * (offset < 0)
            box = Bbox([corner, corner + size])
            outside = not all(frame.contains(*each) for each in box.corners())
            others = [each for place, each in enumerate(taken) if place != index]
            # Without a line, a name belongs to whichever point is nearest to the middle of its near end.
            end = corner + size * [offset[0] < 0, 0.5]
            misleads = distance == DISTANCES_PT[0] and np.hypot(*(centres - end).T).argmin() != index
            places.append((2 * outside + box.count_overlaps(others) + misleads, distance, offset, box))
        _, distance, offset, box = min(places, key=lambda each: each[:2])
        taken.append(box.padded(pixels))
        line = {
            "arrowstyle": "-",
            "color": colours[index],
            "linewidth": 0.5,
            "linestyle": ":",
            "shrinkA": 0,
            "relpos": tuple(1.0 * (offset < 0)),
        }
        axes.annotate(
            names[index],
            tuple(points[index]),
            tuple(offset),
            textcoords="offset points",
            ha="right" if offset[0] < 0 else "left",
            va="top" if offset[1] < 0 else "bottom",
            arrowprops=line if distance > DISTANCES_PT[0] else None,
            in_layout=False,
            zorder=5,
            **style,
        )
