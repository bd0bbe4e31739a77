"""Cuts scenes out of a corpus, and looks at them through a sensor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numba import njit

from evaluation.data.corpus import Corpus
from evaluation.data.protocols import Protocol
from predictors.contract import UNKNOWN_STD, Observation
from predictors.timing import DT
from scenarios.state import HEADING, LENGTH, SPEED, STATE_COLUMNS, WIDTH, X, Y
from simenv.perception.forecasting import to_observation
from simenv.perception.tracker import COAST_STEPS, Histories, remoteness
from simenv.sensors.scan import GHOST_SLOTS
from simenv.sensors.sensor import STD, Detections, Sensor, Truth
from simenv.world.geometry import Car

FRAME_SLACK = 1e-4
GHOSTLESS_SLOTS = 4
"""No ghost takes the place of the nearest tracks."""


class Index(NamedTuple):
    """A corpus, as the kernels read it."""

    positions: np.ndarray
    tracks: np.ndarray
    by_frame: np.ndarray
    frames: np.ndarray


class Frame(NamedTuple):
    """What a protocol takes into a window."""

    times: np.ndarray
    slots: int
    reach_m: float
    nearest: bool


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
        index = Index(corpus.positions, corpus.tracks, corpus.tracks_by_frame, corpus.frames)
        frame = Frame(times, protocol.vehicles, protocol.reach_m, protocol.nearest)
        paths, chosen, origin = _cut(index, frame, tracks, frames)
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
        histories = Histories.empty(scenes, slots, self.history, seen.speeds is not None)
        _track(seen.with_speeds(), back, coast, histories)
        if seen.speeds is None:
            histories = histories._replace(speeds=None)
        elif (speeds := histories.speeds) is not None:
            differenced = ~np.isnan(np.diff(past[..., X], prepend=np.nan))
            speeds[..., STD] = np.where(
                differenced | (histories.vehicles < 0)[..., None], speeds[..., STD], UNKNOWN_STD
            )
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
    if not -FRAME_SLACK < place < track.count - 1 + FRAME_SLACK:
        return math.nan, math.nan
    whole = min(int(place + FRAME_SLACK), track.count - 2)
    row, part = track.offset + whole, place - whole
    x = positions[row, X] + part * (positions[row + 1, X] - positions[row, X])
    return x, positions[row, Y] + part * (positions[row + 1, Y] - positions[row, Y])


@njit(cache=True)
def _cut(corpus: Index, frame: Frame, targets: np.ndarray, presents: np.ndarray) -> tuple[np.ndarray, ...]:
    positions, tracks, by_frame, frames = corpus
    times, slots, reach, nearest = frame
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
                    paths[scene, slot, step, X], paths[scene, slot, step, Y] = px - x, py
        origin[scene] = x
    return paths, chosen, origin


@njit(cache=True)
def _states(past: np.ndarray, dt: float) -> np.ndarray:
    """[scene × step, slot, 4] for the sensor, with velocities from backward differences."""
    scenes, slots, steps, _ = past.shape
    states = np.zeros((scenes * steps, slots, STATE_COLUMNS), np.float32)
    for scene, slot, step in np.ndindex((scenes, slots, steps)):
        later = (
            step if step > 0 and not math.isnan(past[scene, slot, step - 1, X]) else min(step + 1, steps - 1)
        )
        vx = (past[scene, slot, later, X] - past[scene, slot, later - 1, X]) / dt
        vy = (past[scene, slot, later, Y] - past[scene, slot, later - 1, Y]) / dt
        frame = scene * steps + step
        states[frame, slot, X], states[frame, slot, Y] = (
            past[scene, slot, step, X],
            past[scene, slot, step, Y],
        )
        if not math.isnan(vx):
            states[frame, slot, HEADING], states[frame, slot, SPEED] = vy / max(vx, 1.0), vx
    return states


@njit(cache=True)
def _track(seen: Detections, skipped: int, coast: int, found: Histories) -> None:
    """As the tracker would: lost tracks are dropped, and a ghost takes one of the last slots."""
    (scenes, slots, steps), measured_speeds, speeds = found.valid.shape, seen.speeds, found.speeds
    for scene, slot in np.ndindex((scenes, slots)):
        first, now = scene * steps, scene * steps + steps - 1
        haunted = slot >= max(slots - GHOST_SLOTS, GHOSTLESS_SLOTS) and seen.detected[now, slot + GHOST_SLOTS]
        column = slot + GHOST_SLOTS if haunted else slot
        if not seen.detected[max(now - coast + 1, first + skipped) : now + 1, column].any():
            continue
        found.ids[scene, slot], found.vehicles[scene, slot] = seen.ids[now, column], -1 if haunted else slot
        for side in (LENGTH, WIDTH):
            found.sizes[scene, slot, side] = seen.sizes[now, column, side]
        for step in range(skipped, steps):
            if (
                seen.detected[first + step, column]
                and seen.ids[first + step, column] == found.ids[scene, slot]
            ):
                found.valid[scene, slot, step] = True
                for axis in (X, Y):
                    found.positions[scene, slot, step, axis] = seen.positions[first + step, column, axis]
                    found.noise_std[scene, slot, step, axis] = seen.noise_std[first + step, column, axis]
                    if speeds is not None and measured_speeds is not None and speeds.size:
                        speeds[scene, slot, step, axis] = measured_speeds[first + step, column, axis]
