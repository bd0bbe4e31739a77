"""Keeps a history per track, and hands the predictor the tracks that matter most."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numba import njit

from simenv.sensors.scan import GHOST_SLOTS, NOBODY
from simenv.sensors.sensor import Detections
from simenv.timing import HISTORY
from simenv.world.fast import grown

NOISE, DETECTED, SPEED, POINT = 2, 4, 5, 7
"""A point holds x and y, their reported noise, 1 if it was detected, and a speed with its noise."""
COAST_STEPS = 6
"""A track is dropped after this many steps without a detection."""


class Histories(NamedTuple):
    positions: Float[np.ndarray, "scene slot history 2"]
    valid: Bool[np.ndarray, "scene slot history"]
    noise_std: Float[np.ndarray, "scene slot history 2"]
    sizes: Float[np.ndarray, "scene slot 2"]
    ids: Int[np.ndarray, "scene slot"]
    vehicles: Int[np.ndarray, "scene slot"]
    """The world's index of the vehicle behind each track, or -1. Predictors never see it."""
    speeds: Float[np.ndarray, "scene slot history 2"] | None = None
    """Measured speeds and their reported noise."""


@njit(cache=True)
def remoteness(dx: float, dy: float) -> float:
    """Orders neighbours: ahead counts more than behind, and the own lane more than the others."""
    along = dx if dx > 0 else -2.5 * dx
    return along * (0.4 + 0.16 * abs(dy)) + 0.55 * dy * dy


class Tracker:
    """Ring buffers with the ghosts' columns first, so that the world can grow at the other end."""

    def __init__(self, batch: int, slots: int) -> None:
        self.slots = slots
        self.points = np.zeros((batch, 0, HISTORY, POINT), np.float32)
        self.has_speeds = False
        self.sizes = np.zeros((batch, 0, 2), np.float32)
        self.ids = np.zeros((batch, 0), np.int64)
        self.newest = np.zeros(batch, np.int64)

    def forget(self, scenes: Int[np.ndarray, " n"]) -> None:
        self.points[scenes] = 0.0

    def add(self, scenes: Int[np.ndarray, " frame"], detections: Detections) -> None:
        """Append one frame to each of `scenes`, in order; a scene may come several times."""
        columns = detections.ids.shape[1]
        self.points, self.sizes, self.ids = (
            grown(each, columns) for each in (self.points, self.sizes, self.ids)
        )
        self.has_speeds = detections.speeds is not None
        speeds = np.zeros((0, 0, 2)) if detections.speeds is None else detections.speeds
        _append(scenes, *detections[:-1], speeds, self.points, self.sizes, self.ids, self.newest)

    def histories(self) -> Histories:
        found = Histories(
            *_select(self.points, self.sizes, self.ids, self.newest, self.slots, self.has_speeds)
        )
        return found if self.has_speeds else found._replace(speeds=None)


@njit(cache=True)
def _append(
    scenes: np.ndarray,
    positions: np.ndarray,
    noise_std: np.ndarray,
    detected: np.ndarray,
    new_sizes: np.ndarray,
    new_ids: np.ndarray,
    speeds: np.ndarray,
    points: np.ndarray,
    sizes: np.ndarray,
    ids: np.ndarray,
    newest: np.ndarray,
) -> None:
    columns = new_ids.shape[1]
    for frame, scene in enumerate(scenes):
        newest[scene] = now = (newest[scene] + 1) % HISTORY
        for source in range(columns):
            column = (source + GHOST_SLOTS) % columns
            points[scene, column, now, DETECTED] = 0.0
            if not detected[frame, source]:
                continue
            if ids[scene, column] != new_ids[frame, source]:
                ids[scene, column], points[scene, column] = new_ids[frame, source], 0.0
            points[scene, column, now, DETECTED] = 1.0
            for axis in range(2):
                points[scene, column, now, axis] = positions[frame, source, axis]
                points[scene, column, now, NOISE + axis] = noise_std[frame, source, axis]
                points[scene, column, now, SPEED + axis] = speeds[frame, source, axis] if len(speeds) else 0.0
                sizes[scene, column, axis] = new_sizes[frame, source, axis]


@njit(cache=True)
def _select(
    points: np.ndarray,
    all_sizes: np.ndarray,
    all_ids: np.ndarray,
    newest: np.ndarray,
    slots: int,
    has_speeds: bool,
) -> tuple:
    shape = (len(points), slots)
    positions, noise_std = (
        np.zeros((*shape, HISTORY, 2), np.float32),
        np.zeros((*shape, HISTORY, 2), np.float32),
    )
    valid, sizes = np.zeros((*shape, HISTORY), np.bool_), np.zeros((*shape, 2), np.float32)
    speeds = np.zeros((*shape, HISTORY * has_speeds, 2), np.float32)
    ids, vehicles = np.full(shape, NOBODY), np.full(shape, -1)
    for scene in range(len(points)):
        for slot, column in enumerate(_nearest(points[scene], newest[scene])[:slots]):
            ids[scene, slot], vehicles[scene, slot] = all_ids[scene, column], max(column - GHOST_SLOTS, -1)
            sizes[scene, slot, 0], sizes[scene, slot, 1] = (
                all_sizes[scene, column, 0],
                all_sizes[scene, column, 1],
            )
            for step in range(HISTORY):
                kept = (newest[scene] + 1 + step) % HISTORY
                if points[scene, column, kept, DETECTED]:
                    valid[scene, slot, step] = True
                    for axis in range(2):
                        positions[scene, slot, step, axis] = points[scene, column, kept, axis]
                        noise_std[scene, slot, step, axis] = points[scene, column, kept, NOISE + axis]
                        if has_speeds:
                            speeds[scene, slot, step, axis] = points[scene, column, kept, SPEED + axis]
    return positions, valid, noise_std, sizes, ids, vehicles, speeds


@njit(cache=True)
def _nearest(points: np.ndarray, newest: int) -> np.ndarray:
    """The live columns, the ego first, judged by where they were last measured."""
    scores = np.full(len(points), np.inf)
    for column in range(len(points)):
        for age in range(COAST_STEPS):
            kept = (newest - age) % HISTORY
            if points[column, kept, DETECTED]:
                dx = points[column, kept, 0] - points[GHOST_SLOTS, kept, 0]
                scores[column] = remoteness(dx, points[column, kept, 1] - points[GHOST_SLOTS, newest, 1])
                break
    scores[GHOST_SLOTS] = -1.0
    live = np.flatnonzero(scores < np.inf)
    return live[np.argsort(scores[live], kind="mergesort")]
