"""Feet or metres. People convert some columns and keep their names, so sizes and lanes each get a vote."""

import numpy as np
import polars as pl

from scenarios.recordings.columns import FOOT

SCALES = {"feet": FOOT, "metres": 1.0}
LANE_WIDTHS = {"feet": (8.0, 18.0), "metres": (2.0, 5.5)}
LANE_SPACINGS = {"feet": (9.5, 13.5), "metres": (2.8, 4.5)}
VEHICLE_WIDTHS = {"feet": (3.5, 10.0), "metres": (0.6, 3.0)}
VEHICLE_LENGTHS = {"feet": (10.0, 22.0), "metres": (1.5, 7.0)}
ALL_BUT_STRAYS, WIDEST, MARGIN_SHARE = [0.002, 0.998], 1000.0, 0.1
BLUR_BINS, LEAST_PEAK, CLEAR_PEAK = 5.0, 0.15, 0.6


def vote(value: object, ranges: dict[str, tuple[float, float]]) -> str | None:
    fitting = [
        units for units, (low, high) in ranges.items() if isinstance(value, float) and low < value < high
    ]
    return fitting[0] if fitting else None


def by_size(table: pl.DataFrame) -> str | None:
    """From `width`, or where there is none from `length`."""
    if table["width"].count():
        return vote(table["width"].median(), VEHICLE_WIDTHS)
    return vote(table["length"].median(), VEHICLE_LENGTHS)


def by_lane_spacing(lateral: np.ndarray) -> str | None:
    """From the distance between three or more well-parted bands of traffic."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    low, high = np.quantile(lateral, ALL_BUT_STRAYS)
    if not 1.0 < high - low < WIDEST:
        return None
    margin = MARGIN_SHARE * (high - low)
    counts, edges = np.histogram(lateral, 240, (low - margin, high + margin))
    density = gaussian_filter1d(counts.astype(float), BLUR_BINS)
    peaks, found = find_peaks(density, prominence=LEAST_PEAK * density.max())
    centres = edges[peaks[found["prominences"] > CLEAR_PEAK * density[peaks]]]
    return vote(float(np.diff(centres).min()), LANE_SPACINGS) if len(centres) >= 3 else None


def doubt(name: str, sizes: str | None, positions: str | None) -> ValueError:
    return ValueError(
        f"The units of {name} are in doubt: vehicle sizes suggest {sizes or 'nothing'}, and lanes "
        f"{positions or 'nothing'}. Settle it with --units feet or --units metres (`units=` in Python), "
        "which applies to positions; sizes are judged apart."
    )
