"""Recorded tracks as a world can replay them: smooth, at the physics rate, with a steady heading."""

import numpy as np
from jaxtyping import Float

from scenarios.recordings.recording import Recording
from scenarios.scene import PHYSICS_DT

WINDOW_STEPS = 15
MAX_HEADING = 0.3
HEADING_MIN_SPEED = 4.0
"""Headings are taken as if at this speed or more, so that jitter cannot spin a slow car."""


def smooth_track(recording: Recording, track: int) -> tuple[int, Float[np.ndarray, "step 4"]]:
    """The first physics step of a track, and its (x, y, heading, speed) from there."""
    from scipy.signal import savgol_filter

    raw = recording.track(track)
    times = (recording.first_frame[track] + np.arange(len(raw))) * recording.dt
    first = int(np.ceil(times[0] / PHYSICS_DT - 1e-6))
    grid = np.arange(first, int(times[-1] / PHYSICS_DT + 1e-6) + 1) * PHYSICS_DT
    if len(grid) < 3:
        return first, np.empty((0, 4))
    path = np.stack([np.interp(grid, times, axis) for axis in raw.T], axis=1)
    path = savgol_filter(path, min(WINDOW_STEPS, len(grid) - 1 + len(grid) % 2), 2, axis=0)
    path[:, 0] = np.maximum.accumulate(path[:, 0])
    vx, vy = np.gradient(path, PHYSICS_DT, axis=0).T
    heading = np.clip(np.arctan2(vy, np.maximum(vx, HEADING_MIN_SPEED)), -MAX_HEADING, MAX_HEADING)
    return first, np.column_stack([path, heading, vx / np.cos(heading)])
