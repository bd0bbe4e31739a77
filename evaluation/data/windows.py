"""Cuts scenes out of a corpus, and looks at them through a sensor."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numba import njit

from evaluation.data.corpus import Corpus
from evaluation.data.protocols import Protocol
from predictors.contract import UNKNOWN_STD, Observation
from simenv.forecasting import to_observation
from simenv.geometry import Car
from simenv.sensors.scan import GHOST_SLOTS
from simenv.sensors.sensor import Sensor, Truth
from simenv.sensors.tracker import COAST_STEPS, Histories, remoteness
from simenv.timing import DT


@dataclass
class Windows:
    """True scenes around the vehicle in slot 0, with x counted from its present position."""

    paths: Float[np.ndarray, "scene slot time 2"]
    """History, then future. NaN where a track has no point."""
    sizes: Float[np.ndarray, "scene slot 2"]
    tracks: Int[np.ndarray, "scene slot"]
    """-1 in empty slots."""
    roads: np.ndarray
    recordings: Int[np.ndarray, " scene"]
    steps: Int[np.ndarray, " scene"]
    """The present, in steps of the protocol."""
    history: int
    dt: float

    @classmethod
    def cut(cls, corpus: Corpus, protocol: Protocol, tracks: np.ndarray, frames: np.ndarray) -> "Windows":
        timing, own = protocol.timing, corpus.tracks[tracks]
        times = timing.dt * np.arange(1 - timing.history, timing.horizon + 1)
        index = (corpus.positions, corpus.tracks, corpus.tracks_by_frame, corpus.frames)
        paths, chosen, origin = _cut(
            *index, tracks, frames, times, protocol.vehicles, protocol.reach_m, protocol.nearest
        )
        roads = corpus.roads[own["recording"]]
        roads["start"] -= origin[:, None]
        roads["end"] -= origin[:, None]
        sizes = np.stack([corpus.tracks[side][chosen] for side in ("length", "width")], -1).astype(np.float32)
        steps = np.floor(frames * own["dt"] / timing.dt + 1e-6).astype(np.int64)
        return cls(paths, sizes, chosen, roads, own["recording"], steps, timing.history, timing.dt)

    def observe(
        self,
        sensor: Sensor,
        scale: float,
        key: int,
        exact_ego: bool = False,
        focus: int | None = None,
        back: int = 0,
        privileged: bool = False,
    ) -> Observation:
        """The sensor rides with slot 0. `back` looks from that many steps earlier, with a shorter history."""
        scenes, slots = self.tracks.shape
        past = np.full_like(self.paths[:, :, : self.history], np.nan)
        past[:, :, back:] = self.paths[:, :, : self.history - back]
        keys = (key + self.recordings).repeat(self.history)
        steps = (self.steps[:, None] + np.arange(1 - self.history, 1) - back).ravel()
        sizes, ids = (each.repeat(self.history, 0) for each in (self.sizes, self.tracks))
        seen = sensor.measure(
            Truth(_states(past, self.dt), sizes, ids, keys, steps, self.dt), scale, exact_ego
        )
        coast = max(round(COAST_STEPS * DT / self.dt), 1)
        histories = Histories(*_histories(*seen[:-1], scenes, slots, back, coast))
        if seen.speeds is not None:
            # Speeds and their noise pass through the same selection as positions and theirs.
            speeds = _histories(seen.speeds, *seen[1:-1], scenes, slots, back, coast)[0]
            differenced = ~np.isnan(np.diff(past[..., 0], prepend=np.nan))
            speeds[..., 1] = np.where(
                differenced | (histories.vehicles < 0)[..., None], speeds[..., 1], UNKNOWN_STD
            )
            histories = histories._replace(speeds=speeds)
        truth = None
        if privileged:
            truth = np.where(
                (histories.vehicles < 0)[..., None, None],
                np.float32("nan"),
                self.paths[:, :, self.history - 1 :],
            )
        horizon = self.paths.shape[2] - self.history
        return to_observation(histories, self.roads, truth, dt=self.dt, horizon=horizon, focus=focus)


@njit(cache=True)
def _position(positions: np.ndarray, track: Car, frame: float) -> tuple[float, float]:
    """By time and not by row: between two frames the position is interpolated."""
    place = frame - track.first
    if not -1e-4 < place < track.count - 1 + 1e-4:
        return math.nan, math.nan
    whole = min(int(place + 1e-4), track.count - 2)
    row, part = track.offset + whole, place - whole
    x = positions[row, 0] + part * (positions[row + 1, 0] - positions[row, 0])
    return x, positions[row, 1] + part * (positions[row + 1, 1] - positions[row, 1])


@njit(cache=True)
def _cut(
    positions: np.ndarray,
    tracks: np.ndarray,
    by_frame: np.ndarray,
    frames: np.ndarray,
    targets: np.ndarray,
    presents: np.ndarray,
    times: np.ndarray,
    slots: int,
    reach: float,
    nearest: bool,
) -> tuple:
    paths = np.full((len(targets), slots, len(times), 2), np.nan, np.float32)
    chosen, origin = np.full((len(targets), slots), -1), np.zeros(len(targets))
    for scene, target in enumerate(targets):
        now = presents[scene]
        x, y = _position(positions, tracks[target], now)
        there = by_frame[np.searchsorted(frames, now) : np.searchsorted(frames, now + 1)]
        scores = np.empty(len(there))
        for index, other in enumerate(there):
            ox, oy = _position(positions, tracks[other], now)
            score = math.hypot(ox - x, oy - y) if nearest else remoteness(ox - x, oy - y)
            scores[index] = -1.0 if other == target else score if abs(ox - x) <= reach else np.inf
        for slot, index in enumerate(np.argsort(scores, kind="mergesort")[:slots]):
            if scores[index] < np.inf:
                chosen[scene, slot], track = there[index], tracks[there[index]]
                for step, time in enumerate(times):
                    px, py = _position(positions, track, now + time / track.dt)
                    paths[scene, slot, step, 0], paths[scene, slot, step, 1] = px - x, py
        origin[scene] = x
    return paths, chosen, origin


@njit(cache=True)
def _states(past: np.ndarray, dt: float) -> np.ndarray:
    """[scene × step, slot, 4] for the sensor, with velocities from backward differences."""
    scenes, slots, steps, _ = past.shape
    states = np.zeros((scenes * steps, slots, 4), np.float32)
    for scene, slot, step in np.ndindex((scenes, slots, steps)):
        later = (
            step if step > 0 and not math.isnan(past[scene, slot, step - 1, 0]) else min(step + 1, steps - 1)
        )
        vx = (past[scene, slot, later, 0] - past[scene, slot, later - 1, 0]) / dt
        vy = (past[scene, slot, later, 1] - past[scene, slot, later - 1, 1]) / dt
        frame = scene * steps + step
        states[frame, slot, 0], states[frame, slot, 1] = (
            past[scene, slot, step, 0],
            past[scene, slot, step, 1],
        )
        if not math.isnan(vx):
            states[frame, slot, 2], states[frame, slot, 3] = vy / max(vx, 1.0), vx
    return states


@njit(cache=True)
def _histories(
    measured: np.ndarray,
    reported: np.ndarray,
    detected: np.ndarray,
    all_sizes: np.ndarray,
    all_ids: np.ndarray,
    scenes: int,
    slots: int,
    skipped: int,
    coast: int,
) -> tuple:
    """As the tracker would: lost tracks are dropped, and a ghost takes one of the last slots."""
    steps = len(measured) // scenes
    positions, noise_std = np.zeros((2, scenes, slots, steps, 2), np.float32)
    valid, sizes = np.zeros((scenes, slots, steps), np.bool_), np.zeros((scenes, slots, 2), np.float32)
    ids, vehicles = np.full((2, scenes, slots), -1)
    for scene, slot in np.ndindex((scenes, slots)):
        first, now = scene * steps, scene * steps + steps - 1
        haunted = slot >= max(slots - GHOST_SLOTS, 4) and detected[now, slot + GHOST_SLOTS]
        column = slot + GHOST_SLOTS if haunted else slot
        if not detected[max(now - coast + 1, first + skipped) : now + 1, column].any():
            continue
        ids[scene, slot], vehicles[scene, slot] = all_ids[now, column], -1 if haunted else slot
        sizes[scene, slot, 0], sizes[scene, slot, 1] = all_sizes[now, column, 0], all_sizes[now, column, 1]
        for step in range(skipped, steps):
            if detected[first + step, column] and all_ids[first + step, column] == ids[scene, slot]:
                valid[scene, slot, step] = True
                for axis in range(2):
                    positions[scene, slot, step, axis] = measured[first + step, column, axis]
                    noise_std[scene, slot, step, axis] = reported[first + step, column, axis]
    return positions, valid, noise_std, sizes, ids, vehicles
