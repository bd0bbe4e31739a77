"""Cleaned traffic in our axes: unbroken tracks on one time grid."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from scenarios.road import Road


@dataclass(frozen=True, eq=False)
class Recording:
    """One carriageway over one period. A vehicle has several tracks if cleaning split it."""

    name: str
    dt: float
    road: Road
    ids: Int[np.ndarray, " track"]
    first_frame: Int[np.ndarray, " track"]
    counts: Int[np.ndarray, " track"]
    sizes: Float[np.ndarray, "track 2"]
    positions: Float[np.ndarray, "row 2"]
    """Box centres, unsmoothed, track after track."""

    @cached_property
    def offsets(self) -> Int[np.ndarray, " track"]:
        """The first row of each track."""
        return np.cumsum(self.counts) - self.counts

    @property
    def duration_s(self) -> float:
        return float((self.first_frame + self.counts - 1).max() - self.first_frame.min()) * self.dt

    def track(self, index: int) -> Float[np.ndarray, "frame 2"]:
        return self.positions[self.offsets[index] : self.offsets[index] + self.counts[index]]


@dataclass(frozen=True, eq=False)
class Dataset:
    """The recordings found at a path, and what cleaning did to them."""

    format: str
    recordings: tuple[Recording, ...]
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fingerprint: str = ""

    def summary(self) -> dict[str, Any]:
        parts = self.recordings
        metres = sum(
            (each.positions[each.offsets + each.counts - 1, 0] - each.positions[each.offsets, 0]).sum()
            for each in parts
        )
        seconds = sum((each.counts - 1).sum() * each.dt for each in parts)
        return {
            "format": self.format,
            "recordings": len(parts),
            "rows": sum(len(each.positions) for each in parts),
            "vehicles": sum(len(np.unique(each.ids)) for each in parts),
            "duration_s": round(sum(each.duration_s for each in parts), 6),
            "mean_speed_mps": round(float(metres / seconds), 6),
            "dropped": dict(sorted(self.dropped.items())),
            "names": [each.name for each in parts],
            "notes": list(self.notes),
        }
