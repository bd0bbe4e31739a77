"""Notes on a cleaned recording that contradicts itself, or looks like no highway."""

from collections.abc import Iterator

import numpy as np

from scenarios.recordings.clocks import AGREEMENT
from scenarios.recordings.columns import SPEEDS
from scenarios.recordings.recording import Recording

MEAN_SPEED_MPS, LENGTH_M, WIDTH_M, LANE_WIDTH_M = (0.3, 50.0), (2.5, 19.0), (1.2, 2.8), (2.6, 4.8)
MOST_OVERLAPPING, SAMPLED_FRAMES = 0.1, 40
STACKED_SHARE = 0.03
"""Two recordings of light traffic, laid over each other, overlap about this often. A tracker errs less."""
FREE_MPS = 18.0
"""In slower traffic any lane may be the slowest, as the left one is on NGSIM's US-101."""
SLOWER_SHARE = 0.1
LEAST_VEHICLES = 2
"""A lane with so many vehicles, that is slower by this share, is the slow lane. Assumed."""
MIRROR = "mirror image"
CHECK = "Check --units, --rate and --columns."
SLACK_MPS, OVERLAP_SHARE = 0.1, 0.4


def doubts(recording: Recording, stated_speed: float | None) -> Iterator[str]:
    speed, name = recording.mean_speed, recording.name
    if stated_speed and not any(
        abs(stated_speed * unit - speed) < AGREEMENT * speed + SLACK_MPS for unit in SPEEDS.values()
    ):
        yield (
            f"The speeds in {name} average {stated_speed:.3g}, but its positions and times give "
            f"{speed:.3g} m/s. The positions and times were used. {CHECK}"
        )
    length, width = np.median(recording.sizes, 0)
    lanes = [lane.width for lane in recording.road.lanes]
    figures = {
        "a mean speed of {:.3g} m/s": (speed, MEAN_SPEED_MPS),
        "vehicles {:.3g} m long": (length, LENGTH_M),
        "vehicles {:.3g} m wide": (width, WIDTH_M),
        "lanes {:.3g} m wide": (np.median(lanes), LANE_WIDTH_M),
    }
    odd = [words.format(value) for words, (value, (low, high)) in figures.items() if not low <= value <= high]
    if (share := _overlapping(recording)) > MOST_OVERLAPPING:
        odd.append(f"{share:.0%} of its vehicles inside another")
    if odd:
        yield f"{name} has {' and '.join(odd)}, which no highway has. {CHECK}"
    if share > STACKED_SHARE:
        yield (
            f"In {name}, vehicles lie on each other {share:.0%} of the time. If it holds several videos "
            "or runs on one clock, give the column that parts them the role `recording` in --columns."
        )


def signs_of_a_mirror(recording: Recording, across: np.ndarray, lanes: np.ndarray) -> Iterator[str]:
    """A note if y seems to point to the right, as in images and in CARLA.

    Args:
        recording: As it was read.
        across: The y of its rows in the file.
        lanes: The file's lane numbers of those rows, or NaN.
    """
    ends = recording.offsets + recording.counts - 1
    first, last = recording.positions[recording.offsets], recording.positions[ends]
    speeds = (last - first)[:, 0] / ((recording.counts - 1) * recording.dt)
    through = [lane for lane in recording.road.lanes if lane.through]
    own = [speeds[np.abs((first + last)[:, 1] / 2 - lane.centre) < lane.width / 2] for lane in through]
    means = [each.mean() for each in own if len(each) >= LEAST_VEHICLES]
    faster_on_the_left = (
        means[0] / max(means[-1], SLACK_MPS) - 1.0 if max(means, default=0) > FREE_MPS else 0.0
    )
    known = np.isfinite(lanes)
    rising = known.any() and np.dot(lanes[known] - lanes[known].mean(), across[known]) > 0.0
    if faster_on_the_left < -SLOWER_SHARE:
        sign = "the slow lane is on the left"
    elif rising and len(through) > 1 and faster_on_the_left < SLOWER_SHARE:
        sign = "the lanes are numbered from the right"
    else:
        return
    yield (
        f"In {recording.name}, {sign}. If its y points to the right, as in images and CARLA, it was read as "
        f"its {MIRROR}: put a minus before the column of y, as in --columns y=-y."
    )


def _overlapping(recording: Recording) -> float:
    """The share of vehicles whose box lies well inside another's, over some frames."""
    middles = recording.first_frame + recording.counts // 2
    inside = []
    for frame in middles[:: -(-len(middles) // SAMPLED_FRAMES)]:
        age = frame - recording.first_frame
        there = np.flatnonzero((age >= 0) & (age < recording.counts))[:400]
        places, sizes = recording.positions[recording.offsets[there] + age[there]], recording.sizes[there]
        near = np.abs(places[:, None] - places) < OVERLAP_SHARE * (sizes[:, None] + sizes)
        inside.append(near.all(-1).sum(1) > 1)
    return float(np.concatenate(inside).mean())
