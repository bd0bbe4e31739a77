"""Unrolls a small ring road, as in experiments on stop-and-go waves. A fitted line cannot follow one."""

import numpy as np
from jaxtyping import Float, Int

from scenarios.recordings.roads.lanes import ALL_BUT_STRAYS, USUAL_WIDTH_M
from scenarios.recordings.roads.line import Points

RADII_M = (15.0, 100.0)
"""Sugiyama et al. (2008) drove on a radius of 37 m. A larger ring is straightened like any bend."""
MOST_LANES = 3
SECTORS = 12
"""There is traffic in each of so many parts of a ring."""
SAMPLED_ROWS = 5000


def ring_of(positions: Points) -> tuple[complex, float] | None:
    """The centre and the radius of the circle that all `positions` lie on, if they do."""
    some = positions[:: max(len(positions) // SAMPLED_ROWS, 1)] - positions[0]
    fitted = np.linalg.lstsq(np.column_stack([2 * some, np.ones(len(some))]), (some**2).sum(1))[0]
    spokes = (some - fitted[:2]) @ [1.0, 1j]
    radius, band = float(np.median(np.abs(spokes))), np.ptp(np.quantile(np.abs(spokes), ALL_BUT_STRAYS))
    all_round = np.histogram(np.angle(spokes), SECTORS, (-np.pi, np.pi))[0].all()
    if all_round and RADII_M[0] < radius < RADII_M[1] and band < min(MOST_LANES * USUAL_WIDTH_M, radius / 3):
        return complex(*(positions[0] + fitted[:2])), radius
    return None


def unrolled(
    positions: Points,
    t: Float[np.ndarray, " row"],
    starts: Int[np.ndarray, " track"],
    ring: tuple[complex, float],
) -> Points:
    """Metres along the ring, lap after lap, and to its left. The first vehicle has no leader.

    Args:
        positions: Track after track.
        t: Their times.
        starts: The first row of each track.
        ring: What `ring_of` gave.
    """
    centre, radius = ring
    spokes, counts = positions @ [1.0, 1j] - centre, np.diff(starts, append=len(t))
    turned, ends = np.unwrap(np.angle(spokes)), starts + counts - 1
    pace = (turned[ends] - turned[starts]).sum() / max((t[ends] - t[starts]).sum(), 1e-9)
    # Each track begins within one lap of where the traffic has got to by then.
    reached = pace * (t[starts] - t.min())
    turned += np.repeat(reached + (turned[starts] - reached) % (2 * np.pi) - turned[starts], counts)
    return np.copysign(1.0, pace) * np.column_stack([radius * turned, radius - np.abs(spokes)])
