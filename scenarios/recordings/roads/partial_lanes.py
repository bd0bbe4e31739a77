"""Finds the lane of a merge or an exit, which too few vehicles use for it to stand out over the whole road.

The road is looked at in cross-sections, each of which counts a vehicle once, however slowly it passes.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from scenarios.recordings.roads.line import Spline
from scenarios.recordings.rows import Ledger
from scenarios.road import FAR, Lane

SECTION_M = 5.0
MOST_SECTIONS = 400
MOST_TRACKS = 400
LEAST_APART_M = 2.0
"""A vehicle this far outside the outermost lane's traffic drives beside it. A car is 1.8 m wide."""
MOST_APART_M = 5.5
"""One that is further off has left the road."""
STRAIGHT_M = 0.5
"""A stream that strays by less keeps to one line, as drivers in a lane do."""
LEAST_WIDTH_M = 2.6
LEAST_SHARE = 0.1
LEAST_VEHICLES = 3
"""A lane needs this share of the traffic that one lane carries there, and so many vehicles."""
LEAST_LENGTH_M = 10.0
PARALLEL = 0.1
"""The slope up to which a path runs along the road. A ramp's is steeper."""
USED_SHARE = 0.05
"""A lane reaches as far as this share of its vehicles is still in it."""
END_M = 15.0
"""A lane ends only if its vehicles are seen to drive on for this far."""
UNUSED_M = 150.0
"""A stretch of this length without traffic is no part of a ramp. A lane change at speed takes as much."""
RAMP_SHARE = 0.25
"""An outer lane that carries less than this share of its neighbour's traffic may be a ramp."""
LEAST_PASSING = 20
"""With fewer vehicles beside it, a stretch of a lane may be empty by chance."""

Crossings = Float[np.ndarray, "track section"]


def with_partial_lanes(
    lanes: list[Lane], positions: np.ndarray, counts: Int[np.ndarray, " track"]
) -> list[Lane]:
    """`lanes`, with an outer one ended or added where the tracks of `positions` and `counts` show it."""
    sections = _sections(positions)
    if len(sections) <= LEAST_LENGTH_M / SECTION_M or len(counts) <= LEAST_VEHICLES:
        return lanes
    crossings = _crossings(positions, counts, sections)
    # Each side is looked at as the right one, the left in a mirror.
    return _mirrored(
        _on_the_right(_mirrored(_on_the_right(lanes, crossings, sections)), -crossings, sections)
    )


def through_lane_offsets(positions: np.ndarray, counts: Int[np.ndarray, " track"]) -> np.ndarray | None:
    """Of two streams that bend towards each other, the y of the busier one beside each of `positions`.

    Over the whole road they make one band of traffic, so they are parted section by section. None if there
    are no two streams side by side, or if the busier one runs straight. `counts` are the rows of each track.
    """
    sections = _sections(positions)
    if len(sections) <= LEAST_LENGTH_M / SECTION_M or len(counts) <= LEAST_VEHICLES:
        return None
    crossings = _crossings(positions, counts, sections)
    borders = np.array([_border_between_streams(each[np.isfinite(each)]) for each in crossings.T])
    if np.isfinite(borders).sum() * (sections[1] - sections[0]) < LEAST_LENGTH_M:
        return None
    sides = np.nansum(np.sign(crossings - borders), axis=1)
    busier = crossings[sides > 0] if (sides > 0).sum() >= (sides < 0).sum() else crossings[sides < 0]
    seen = np.isfinite(busier).sum(0) >= LEAST_VEHICLES
    if (
        seen.sum() <= LEAST_LENGTH_M / SECTION_M
        or np.ptp(path := np.nanmedian(busier[:, seen], 0)) < STRAIGHT_M
    ):
        return None
    spline = Spline(sections[seen])
    return spline.basis_at(positions[:, 0]) @ spline.coefficients(path, np.ones(len(path)))


def with_ramps_trimmed(
    name: str, lanes: list[Lane], positions: np.ndarray, counts: Int[np.ndarray, " track"], ledger: Ledger
) -> list[Lane]:
    """`lanes`, where each outer one that is a ramp starts and ends with its traffic.

    On a long road, a few stray vehicles would stretch a ramp over kilometres. A lane has one extent, so of
    several ramps on one side the busiest is kept, and `ledger` gets a note on the recording `name`.
    """
    sections, trimmed = _sections(positions), list(lanes)
    if len(lanes) < 2 or len(sections) * SECTION_M < UNUSED_M:
        return lanes
    crossings, step = _crossings(positions, counts, sections), sections[1] - sections[0]
    for index, inner in ((-1, -2), (0, 1)):
        lane, outwards = lanes[index], np.sign(lanes[index].centre - lanes[inner].centre)
        inside = (outwards * (crossings - lane.centre) > -lane.width / 2).sum(0)
        beside = (np.abs(crossings - lanes[inner].centre) < lanes[inner].width / 2).sum(0)
        used = np.flatnonzero(inside >= max(LEAST_VEHICLES, USED_SHARE * inside.max()))
        # The left lane of a quiet road carries little too, so on that side only a known ramp is trimmed.
        if not len(used) or (lane.through and (index == 0 or inside.sum() > RAMP_SHARE * beside.sum())):
            continue
        ramps = np.split(used, np.flatnonzero(np.diff(used) * step > UNUSED_M) + 1)
        first, last = max(ramps, key=lambda each: inside[each].sum())[[0, -1]]
        unused = (beside >= LEAST_PASSING) & (sections > lane.start) & (sections < lane.end)
        start = float(sections[first] - step) if unused[:first].sum() * step > UNUSED_M else lane.start
        end = float(sections[last] + step) if unused[last:].sum() * step > UNUSED_M else lane.end
        if (start, end) != (lane.start, lane.end):
            trimmed[index], ledger.extended = replace(lane, start=start, end=end), True
            if len(ramps) > 1:
                ledger.notes.append(
                    f"{name} has {len(ramps)} ramps on one side. Only the busiest is a lane, and the "
                    "vehicles on the others drive beside the road."
                )
    return trimmed


def _border_between_streams(across: np.ndarray) -> float:
    """Where the vehicles of one section fall into two groups side by side, by Otsu's method. Or NaN."""
    across, least = np.sort(across), max(LEAST_VEHICLES, round(LEAST_SHARE * len(across)))
    if not len(sizes := np.arange(least, len(across) - least + 1)):
        return np.nan
    sums = np.cumsum(across - across.mean())[sizes - 1]
    size = sizes[np.argmax(sums**2 / (sizes * (len(across) - sizes)))]
    right, left = np.median(across[:size]), np.median(across[size:])
    return (right + left) / 2 if LEAST_APART_M < left - right < MOST_APART_M else np.nan


def _sections(positions: np.ndarray) -> Float[np.ndarray, " section"]:
    low, high = positions[:, 0].min(), positions[:, 0].max()
    return np.arange(low, high, max(SECTION_M, (high - low) / MOST_SECTIONS))


def _mirrored(lanes: list[Lane]) -> list[Lane]:
    return [replace(each, centre=-each.centre) for each in reversed(lanes)]


def _crossings(positions: np.ndarray, counts: np.ndarray, sections: np.ndarray) -> Crossings:
    """The y at which each of an even sample of the tracks passes each section, or NaN."""
    tracks = np.split(positions, np.cumsum(counts)[:-1])[:: -(-len(counts) // MOST_TRACKS)]
    return np.array(
        [
            np.interp(sections, np.maximum.accumulate(x), y, np.nan, np.nan)
            for x, y in map(np.transpose, tracks)
        ]
    )


def _on_the_right(lanes: list[Lane], crossings: Crossings, sections: np.ndarray) -> list[Lane]:
    """With the extent of the rightmost lane, or with a further one. Beyond a lane that ends lies its ramp."""
    if not lanes[-1].through:
        return lanes
    steady = np.abs(np.gradient(crossings, sections, axis=1)) < PARALLEL
    if len(lanes) > 1 and lanes[-2].through:
        apart = _outer_traffic(crossings, lanes[-2]) - crossings
        last = _with_extent(lanes[-1], apart, steady & (apart > lanes[-1].width / 2), sections)
        if not last.through:
            return [*lanes[:-1], last]
    apart = _outer_traffic(crossings, lanes[-1]) - crossings
    beside = steady & (apart > LEAST_APART_M) & (apart < MOST_APART_M)
    needed = np.maximum(LEAST_SHARE * np.isfinite(crossings).sum(0) / len(lanes), LEAST_VEHICLES)
    beside &= beside.sum(0) >= needed
    if beside.any(0).sum() * (sections[1] - sections[0]) < LEAST_LENGTH_M:
        return lanes
    width = max(float(np.median(apart[beside])), LEAST_WIDTH_M)
    lanes = lanes if len(lanes) > 1 else [replace(lanes[0], width=width)]
    return [*lanes, _with_extent(Lane(round(lanes[-1].centre - width, 3), width), apart, beside, sections)]


def _with_extent(lane: Lane, apart: Crossings, using: np.ndarray, sections: np.ndarray) -> Lane:
    """It ends, or has not begun, where those `using` it drive on and nobody is in it.

    `apart` is how far each track is to the right of the next lane's traffic.
    """
    inside = ((apart > lane.width / 2) & (apart < MOST_APART_M)).sum(0)
    users = np.isfinite(apart[using.any(1)]).sum(0)
    used = np.flatnonzero((inside > 0) & (inside >= USED_SHARE * users))
    if not len(used):
        return lane
    first, last = sections[used[[0, -1]]]
    passed = sections[users >= max(LEAST_VEHICLES, users.max() / 2)]
    start = float(first - SECTION_M) if (passed < first - END_M).any() else -FAR
    return replace(lane, start=start, end=float(last + SECTION_M) if (passed > last + END_M).any() else FAR)


def _outer_traffic(crossings: Crossings, outer: Lane) -> Float[np.ndarray, " section"]:
    """Where the `outer` lane's own traffic passes each section. On a winding road it is off the centre."""
    own = np.ma.masked_where(~(np.abs(crossings - outer.centre) < LEAST_APART_M), crossings)
    return np.ma.filled(np.ma.median(own, axis=0), outer.centre)
