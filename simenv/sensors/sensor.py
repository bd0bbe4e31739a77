"""A sensor: a range limit and a list of faults."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numba import njit

from scenarios.checks import require_number
from simenv.randomness import stream_of
from simenv.sensors.fault import Fault
from simenv.sensors.faults import fault_name
from simenv.sensors.scan import GHOST_SLOTS, NOBODY, Scan

GHOST_SIZE_M = (4.5, 1.8)
CARRIER_RANGE_M = 30.0
"""In the open loop the scored vehicle is in column 0, and is measured as if from this far."""


class Truth(NamedTuple):
    states: Float[np.ndarray, "frame vehicle 4"]
    """x, y, heading and speed; x is NaN for an absent vehicle."""
    sizes: Float[np.ndarray, "frame vehicle 2"]
    ids: Int[np.ndarray, "frame vehicle"]
    keys: Int[np.ndarray, " frame"]
    steps: Int[np.ndarray, " frame"]
    dt: float


class Detections(NamedTuple):
    """The columns of the truth, then `GHOST_SLOTS` more."""

    positions: Float[np.ndarray, "frame column 2"]
    noise_std: Float[np.ndarray, "frame column 2"]
    detected: Bool[np.ndarray, "frame column"]
    sizes: Float[np.ndarray, "frame column 2"]
    ids: Int[np.ndarray, "frame column"]
    speeds: Float[np.ndarray, "frame column 2"] | None = None
    """The speed along the road and its reported standard deviation, if the sensor measures it."""


@dataclass(frozen=True)
class Sensor:
    """Faults apply in the order given."""

    faults: tuple[Fault, ...] = ()
    range_m: float = 150.0
    name: str = "custom"
    measures_speed: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        require_number("range_m", self.range_m, 1.0)
        if not isinstance(self.measures_speed, bool):
            raise ValueError(f"measures_speed must be true or false, not {self.measures_speed!r}.")
        object.__setattr__(self, "faults", tuple(self.faults))
        for fault in self.faults:
            if not isinstance(fault, Fault):
                raise TypeError(f"A sensor's faults must be instances of Fault, not {fault!r}.")

    def measure(self, truth: Truth, scale: float = 1.0, exact_ego: bool = True) -> Detections:
        offset, velocity, distance, sizes, ids, in_range = _look(
            truth.states, truth.sizes, truth.ids, self.range_m
        )
        error, variance = np.zeros_like(offset), np.zeros_like(offset)
        scan = Scan(
            offset,
            velocity,
            distance,
            sizes,
            ids,
            in_range,
            truth.keys,
            truth.steps,
            truth.dt,
            error,
            variance,
            in_range.copy(),
        )
        if self.measures_speed:
            scan.speed_error, scan.speed_variance = np.zeros_like(distance), np.zeros_like(distance)
        for fault, scan.stream in zip(self.faults if scale > 0 else (), self._streams, strict=False):
            fault.apply(scan, scale)
        if exact_ego:
            scan.error[:, 0], scan.variance[:, 0], scan.detected[:, 0] = 0.0, 0.0, True
        positions = truth.states[:, :1, :2] + (scan.offset + scan.error)
        return Detections(
            positions,
            np.sqrt(scan.variance),
            scan.detected,
            scan.sizes,
            scan.ids,
            _speeds(scan, truth, exact_ego),
        )

    @property
    def fingerprint(self) -> str:
        return repr(self) + " measuring speed" * self.measures_speed

    @cached_property
    def _streams(self) -> list[int]:
        """Streams go by kind, so that adding one fault leaves the draws of the others alone."""
        seen: Counter[str] = Counter()
        streams = []
        for name in map(fault_name, self.faults):
            seen[name] += 1
            streams.append(stream_of(f"{name} {seen[name]}"))
        return streams


def _speeds(scan: Scan, truth: Truth, exact_ego: bool) -> np.ndarray | None:
    if scan.speed_error is None or scan.speed_variance is None:
        return None
    errors = np.stack([scan.speed_error, np.sqrt(scan.speed_variance)], -1)
    errors[:, 0] *= not exact_ego
    errors[..., 0] += truth.states[:, :1, 3] + scan.velocity[..., 0]
    return errors


@njit(cache=True)
def _look(states: np.ndarray, true_sizes: np.ndarray, true_ids: np.ndarray, range_m: float) -> tuple:
    shape = (len(states), states.shape[1] + GHOST_SLOTS)
    offset, velocity, sizes = np.zeros((*shape, 2)), np.zeros((*shape, 2)), np.empty((*shape, 2))
    distance, ids, in_range = np.zeros(shape), np.full(shape, NOBODY), np.zeros(shape, np.bool_)
    sizes[:, :, 0], sizes[:, :, 1] = GHOST_SIZE_M
    for frame, column in np.ndindex(states.shape[:2]):
        ids[frame, column] = true_ids[frame, column]
        for axis in range(2):
            sizes[frame, column, axis] = true_sizes[frame, column, axis]
        dx = float(states[frame, column, 0]) - float(states[frame, 0, 0])
        dy = float(states[frame, column, 1]) - float(states[frame, 0, 1])
        if dx * dx + dy * dy <= range_m * range_m:
            speed, own = states[frame, column, 3], states[frame, 0, 3]
            offset[frame, column, 0], offset[frame, column, 1], in_range[frame, column] = dx, dy, True
            velocity[frame, column, 0] = speed - own
            velocity[frame, column, 1] = speed * states[frame, column, 2] - own * states[frame, 0, 2]
            distance[frame, column] = np.sqrt(dx * dx + dy * dy) if column else CARRIER_RANGE_M
    return offset, velocity, distance, sizes, ids, in_range
