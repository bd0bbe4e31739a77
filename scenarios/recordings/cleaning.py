"""From raw rows to unbroken tracks on one time grid, counting every row that is left out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from scenarios.recordings import limits
from scenarios.recordings.plausibility import doubts, signs_of_a_mirror
from scenarios.recordings.recording import Recording
from scenarios.recordings.roads.carriageways import (
    NO_HIGHWAY,
    OFF_THE_ROAD,
    Carriageway,
    NoHighway,
    carriageways,
)
from scenarios.recordings.roads.distortion import undistorted
from scenarios.recordings.roads.lanes import derive_road
from scenarios.recordings.roads.partial_lanes import through_lane_offsets
from scenarios.recordings.roads.rings import ring_of, unrolled
from scenarios.recordings.rows import Ledger, Rows
from scenarios.recordings.splits import Splitting
from scenarios.recordings.steps import GAP_STEPS, Step, time_step

MAX_SPEED_MPS = 90.0
MAX_LATERAL_SPEED_MPS = 8.0
JITTER_M = 1.5
MAX_CONFLICT_SHARE = 0.05
LANE_JUMP_M, LANE_CHANGE_S = (2.0, 8.0), 3.0
"""In a file whose lane changes take one step, a step across of this size is spread over this time."""
LENGTHS_M = (0.5, 40.0)
WIDTHS_M = (0.2, 6.0)
OFF_GRID = 0.05
"""How far a time may be off, in steps."""
FILLERS = (0.0, -1.0)
"""What tables of a fixed length hold as x and y where a vehicle is absent."""
COMPASS = ("east", "north", "west", "south")
A39_SPLITS = {"south": Splitting.DEVELOPMENT, "north": Splitting.TEST}
"""DLR's motorway is split by carriageway, so that no place and no traffic is both learned and tested."""


def clean(rows: Rows, ledger: Ledger) -> Iterator[Recording]:
    """One for each carriageway that has a track of two rows or more."""
    sane = pl.col("length").is_between(*LENGTHS_M) & pl.col("width").is_between(*WIDTHS_M)
    table = ledger.keep(rows.table, sane, "impossible vehicle size")
    near = (pl.col("x", "y").abs() < limits.MAX_COORDINATE_M, pl.col("id", "t").abs() < 2**53)
    table = ledger.keep(table, pl.all_horizontal(*near), "impossible id, time or position")
    table = _without_padding(_without_repeats(rows.name, table, ledger), ledger)
    ids, t = table["id"].to_numpy(), table["t"].to_numpy()
    same_vehicle = ids[1:] == ids[:-1]
    if not same_vehicle.any():
        ledger.drop("track of one row", len(ids))
        return
    step = time_step(rows.name, np.diff(t)[same_vehicle])
    ledger.revised |= step.longest > GAP_STEPS * step.dt
    positions = table.select("x", "y").to_numpy(order="c")
    starts = _unbroken(same_vehicle, t, positions, step)
    if ring := ring_of(positions):
        ledger.notes.append(f"{rows.name} is a ring of {2 * np.pi * ring[1]:.0f} m, which was unrolled.")
        positions, ledger.corrected = unrolled(positions, t, starts, ring), True
    try:
        found = carriageways(positions, starts)
    except NoHighway as reason:
        ledger.drop(f"{NO_HIGHWAY} ({rows.name})", len(ids))
        ledger.notes.append(f"{rows.name} is a {NO_HIGHWAY} and no highway, as {reason}. It was left out.")
        return
    ledger.drop(OFF_THE_ROAD, len(ids) - sum(len(each.positions) for each in found))
    for name, (each, splitting) in _named(rows, found).items():
        ledger.reread |= bool(each.change) or len(each.positions) < len(ids)
        ledger.extended |= each.has_ramps
        if each.change and not rows.from_masts:
            ledger.notes.append(
                f"The road of {name} does not run along x in the file, and was {each.change}."
            )
        own = table if isinstance(each.rows, slice) else table.filter(each.rows)
        if recording := _recording(replace(rows, name=name, table=own), each, step, ledger):
            ledger.notes.extend(doubts(recording, rows.stated_speed if len(found) == 1 else None))
            if rows.unknown_axes:
                lanes = own["lane"].to_numpy()
                ledger.notes.extend(signs_of_a_mirror(recording, each.positions[:, 1], lanes))
            yield replace(recording, splitting=splitting)


def _named(rows: Rows, found: list[Carriageway]) -> dict[str, tuple[Carriageway, Splitting]]:
    """Each carriageway by the name of its recording, with the way in which its vehicles are split."""
    names = [COMPASS[round(each.heading / (np.pi / 2)) % len(COMPASS)] for each in found]
    if rows.from_masts and sorted(names) == sorted(A39_SPLITS):
        return {name: (found[names.index(name)], splitting) for name, splitting in A39_SPLITS.items()}
    if not rows.from_masts:
        names = [rows.name] * len(found)
    if len(set(names)) < len(names):
        names = [f"{name}-{number}" for number, name in enumerate(names, start=1)]
    splitting = Splitting.NGSIM if rows.format.startswith("ngsim") else Splitting.BY_ID
    return {name: (each, splitting) for name, each in zip(names, found, strict=True)}


def _unbroken(same_vehicle: np.ndarray, t: np.ndarray, positions: np.ndarray, step: Step) -> np.ndarray:
    """Where tracks start, as far as can be told before the road is known."""
    (dx, dy), most = np.diff(positions, axis=0).T, MAX_SPEED_MPS * _elapsed(t, step) + JITTER_M
    broken = ~same_vehicle | (np.diff(t) > step.longest) | (dx * dx + dy * dy > most * most)
    return np.flatnonzero(np.concatenate([[True], broken]))


def _elapsed(t: np.ndarray, step: Step) -> np.ndarray | float:
    """The time that a vehicle has for each move."""
    return np.maximum(np.diff(t), step.dt) if step.longest > GAP_STEPS * step.dt else step.dt


def _recording(rows: Rows, carriageway: Carriageway, step: Step, ledger: Ledger) -> Recording | None:
    ids, t, sizes = (
        rows.table["id"].to_numpy(),
        rows.table["t"].to_numpy(),
        rows.table.select("length", "width"),
    )
    same_vehicle, dt, positions = ids[1:] == ids[:-1], step.dt, carriageway.positions
    if rows.at_front:
        positions = positions - sizes.to_numpy() * [0.5, 0.0]
    if rows.jumps_lanes:
        positions = _with_gradual_lane_changes(ids, t, positions, step)
    starts = _track_starts(rows.name, same_vehicle, t, positions, step, ledger)
    counts = np.diff(starts, append=len(t))
    frames = _frames(rows.name, t, dt)
    skips = (frames[starts + counts - 1] - frames[starts]).round() != counts - 1
    if np.abs(frames - frames.round()).max() > OFF_GRID or skips.any():
        ledger.notes.append(f"Times in {rows.name} are uneven; tracks were interpolated to {dt:g} s steps.")
        first, counts, positions = _resample(frames, positions, starts, counts)
    else:
        first = frames[starts].round().astype(np.int64)
    kept = counts > 1
    ledger.drop("track of one row", np.diff(starts, append=len(t))[~kept].sum())
    ledger.kept += int(np.diff(starts, append=len(t))[kept].sum())
    if not kept.any():
        return None
    positions = positions if kept.all() else positions[np.repeat(kept, counts)]
    starts, first, counts = starts[kept], first[kept], counts[kept]
    _check_crowding(rows.name, first, counts)
    distortion = None
    if rows.from_masts:
        x, distortion = undistorted(positions[:, 0], first, counts, dt)
        positions = np.column_stack([x, positions[:, 1]])
    facts = (counts, dt, rows.speed_limit, carriageway.lanes_within, ledger)
    road = derive_road(rows.name, positions, *facts)
    # Two streams that bend towards each other look like one lane, or like one with a ramp on either side.
    in_the_middle = [lane.through for lane in road.lanes] in ([True], [False, True, False])
    if in_the_middle and (offsets := through_lane_offsets(positions, counts)) is not None:
        ledger.notes.append(f"Two streams merge in {rows.name}, which was straightened along the busier one.")
        positions, ledger.corrected = positions - np.outer(offsets - offsets.mean(), [0.0, 1.0]), True
        road = derive_road(rows.name, positions, *facts)
    road = replace(road, keep_right=rows.keep_right)
    tracks = (ids[starts].astype(np.int64), first, counts, sizes[starts].to_numpy())
    return Recording(rows.name, dt, road, *tracks, positions, distortion=distortion)


def _without_repeats(name: str, table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    def repeats(*columns: str, shift: int = 1) -> pl.Expr:
        return pl.all_horizontal(pl.col(columns) == pl.col(columns).shift(shift)).fill_null(False)

    table = table.sort("id", "t")
    table = ledger.keep(table, ~repeats("id", "t", "x", "y"), "duplicate row")
    conflict = repeats("id", "t") | repeats("id", "t", shift=-1)
    conflicts = table.select(conflict.sum()).item()
    if conflicts > max(MAX_CONFLICT_SHARE * len(table), 10):
        raise ValueError(
            f"In {name}, {conflicts:,} rows put one vehicle in two places at one time. The file seems to mix "
            "sites or periods that cannot be told apart (in NGSIM: a damaged Global_Time or no Location). "
            "Save each to its own file."
        )
    return ledger.keep(table, ~conflict, "one vehicle in two places at one time")


def _without_padding(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A run of rows that hold a filler is padding if the vehicle would have to jump to or from it."""
    filler = pl.col("x").is_in(FILLERS) & (pl.col("x") == pl.col("y"))
    if table.select(filler.sum()).item() < 2:
        return table
    moved = (pl.col("x").diff() ** 2 + pl.col("y").diff() ** 2).sqrt()
    jump = (pl.col("id").diff() == 0) & (moved > MAX_SPEED_MPS * pl.col("t").diff() + JITTER_M)
    table = table.with_columns(
        filler=filler, jump=jump | jump.shift(-1), run=pl.struct("id", filler).rle_id()
    )
    padding = pl.col("filler") & pl.col("jump").any().over("run") & (pl.len().over("run") > 1)
    kept = ledger.keep(table, ~padding, "padding")
    ledger.revised |= len(kept) < len(table)
    return kept.drop("filler", "jump", "run")


def _frames(name: str, t: np.ndarray, dt: float) -> np.ndarray:
    frames = (t - t.min()) / dt
    if frames.max() > limits.MAX_FRAMES:
        raise ValueError(
            f"{name} spans more than the limit of {limits.MAX_FRAMES:,} frames. Check its times."
        )
    return frames


def _track_starts(
    name: str, same_vehicle: np.ndarray, t: np.ndarray, positions: np.ndarray, step: Step, ledger: Ledger
) -> np.ndarray:
    gap, dt = same_vehicle & (np.diff(t) > step.longest), _elapsed(t, step)
    jump = np.abs(np.diff(positions[:, 0])) > MAX_SPEED_MPS * dt + JITTER_M
    jump |= np.abs(np.diff(positions[:, 1])) > MAX_LATERAL_SPEED_MPS * dt + JITTER_M
    jump &= same_vehicle & ~gap
    ledger.splits += int(gap.sum() + jump.sum())
    if gap.any() or jump.any():
        ledger.notes.append(f"Tracks of {name} were split at {gap.sum():,} gaps and {jump.sum():,} jumps.")
    return np.flatnonzero(np.concatenate([[True], ~same_vehicle | gap | jump]))


def _with_gradual_lane_changes(
    ids: np.ndarray, t: np.ndarray, positions: np.ndarray, step: Step
) -> np.ndarray:
    dt = step.dt
    steps, positions, reach = np.diff(positions[:, 1]), positions.copy(), int(LANE_CHANGE_S / dt)
    jumps = (np.abs(steps) > LANE_JUMP_M[0]) & (np.abs(steps) < LANE_JUMP_M[1])
    for row in np.flatnonzero(jumps & (ids[1:] == ids[:-1]) & (np.diff(t) < step.longest)).tolist():
        near = np.arange(max(row - reach, 0), min(row + reach + 1, len(t)))
        near = near[ids[near] == ids[row]]
        phase = ((t[near] - t[row] - dt / 2) / LANE_CHANGE_S).clip(-0.5, 0.5)
        positions[near, 1] += steps[row] * (0.5 + 0.5 * np.sin(np.pi * phase) - (near > row))
    return positions


def _resample(
    frames: np.ndarray, positions: np.ndarray, starts: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first = np.ceil(frames[starts] - 1e-6).astype(np.int64)
    last = np.floor(frames[starts + counts - 1] + 1e-6).astype(np.int64)
    tracks = []
    for start, count, low, high in zip(starts, counts, first, last, strict=True):
        rows, grid = slice(start, start + count), np.arange(low, high + 1)
        tracks.append(np.stack([np.interp(grid, frames[rows], axis) for axis in positions[rows].T], axis=1))
    return first, last - first + 1, np.concatenate(tracks)


def _check_crowding(name: str, first: np.ndarray, counts: np.ndarray) -> None:
    entries = np.sort(first)
    present = np.arange(1, len(first) + 1) - np.searchsorted(np.sort(first + counts), entries, side="right")
    if present.max() > limits.MAX_VEHICLES_PER_FRAME:
        raise ValueError(
            f"{name} has {present.max():,} vehicles in one frame; the limit is "
            f"{limits.MAX_VEHICLES_PER_FRAME:,}."
        )
