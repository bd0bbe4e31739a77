"""A sensor: a range, a field of view and a list of faults."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from predictors.guarding import guarded
from predictors.kernels.compiling import kernel
from scenarios.checks import require_number
from scenarios.scene import PHYSICS_DT
from scenarios.state import HEADING, LENGTH, POSITION, SPEED, WIDTH, X, Y
from simenv.sensors.fault import Fault
from simenv.sensors.faults import FAULTS, fault_name
from simenv.sensors.faults.noise import Latency
from simenv.sensors.past import Past
from simenv.sensors.scan import GHOST_SLOTS, NOBODY, Scan
from simenv.world.randomness import stream_of

GHOST_SIZE_M = (4.5, 1.8)
"""Of a false track whose fault gives it no size."""
LONGEST_ESTIMATED_S = PHYSICS_DT + 1e-9
"""A latency within one physics step is reckoned from the velocity, which is right to 5 cm in full braking."""
VALUE, STD = range(2)
"""Columns of measured speeds."""
CARRIER_RANGE_M = 30.0
"""In the open loop the scored vehicle is in column 0, and is measured as if from this far."""
ALL_ROUND_DEG = 360.0
LATER_SETTINGS = ("field_of_view_deg", "direction_deg", "within_m")
_NO_SPEEDS = np.zeros((0, 0, 2))

Report = tuple[Callable[[Scan, float], object], int]
"""What changes the reported variances of a scan at a scale, and the stream of its draws."""


class Truth(NamedTuple):
    states: Float[np.ndarray, "frame vehicle 4"]
    """x, y, heading and speed; x is NaN for an absent vehicle."""
    sizes: Float[np.ndarray, "frame vehicle 2"]
    ids: Int[np.ndarray, "frame vehicle"]
    keys: Int[np.ndarray, " frame"]
    steps: Int[np.ndarray, " frame"]
    dt: float
    past: Past | None = None
    """Without it, any latency is reckoned from the present velocities."""


class Sight(NamedTuple):
    """The first fields of a `Scan`."""

    offset: np.ndarray
    velocity: np.ndarray
    distance: np.ndarray
    sizes: np.ndarray
    ids: np.ndarray
    in_range: np.ndarray


class Detections(NamedTuple):
    """The columns of the truth, then `GHOST_SLOTS` more."""

    positions: Float[np.ndarray, "frame column 2"]
    noise_std: Float[np.ndarray, "frame column 2"]
    detected: Bool[np.ndarray, "frame column"]
    sizes: Float[np.ndarray, "frame column 2"]
    ids: Int[np.ndarray, "frame column"]
    speeds: Float[np.ndarray, "frame column 2"] | None = None
    """The speed along the road and its reported standard deviation, if the sensor measures it."""

    def with_speeds(self) -> "Detections":
        """With an empty array in place of None, so that a kernel is compiled once for all sensors."""
        return Detections(*self[:-1], _NO_SPEEDS) if self.speeds is None else self


@dataclass(frozen=True)
class Sensor:
    """One sensor at the ego's centre.

    Args:
        faults: They apply in the order given.
        range_m: A vehicle whose centre is further away is not seen.
        name: What tables call it.
        measures_speed: Whether it also measures speed along the road.
        field_of_view_deg: The whole angle within which a vehicle's centre must lie.
        direction_deg: The middle of that angle. 0 is along the road, 90 to the left and 180 backwards.
    """

    faults: tuple[Fault, ...] = ()
    range_m: float = 150.0
    name: str = "custom"
    measures_speed: bool = field(default=False, repr=False)
    field_of_view_deg: float = field(default=ALL_ROUND_DEG, repr=False)
    direction_deg: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        require_number("range_m", self.range_m, 1.0)
        require_number("field_of_view_deg", self.field_of_view_deg, 1.0, ALL_ROUND_DEG)
        require_number("direction_deg", self.direction_deg, -ALL_ROUND_DEG, ALL_ROUND_DEG)
        if not isinstance(self.measures_speed, bool):
            raise ValueError(f"measures_speed must be true or false, not {self.measures_speed!r}.")
        object.__setattr__(self, "faults", tuple(self.faults))
        for fault in self.faults:
            if not isinstance(fault, Fault):
                raise TypeError(f"A sensor's faults must be instances of Fault, not {fault!r}.")

    def measure(self, truth: Truth, scale: float = 1.0, exact_ego: bool = True) -> Detections:
        """What the sensor gives for each frame of the `truth`, with its faults at this `scale`.

        With `exact_ego`, the vehicle in column 0 knows its own state. Otherwise that is measured too.
        """
        delay_s, seen = scale * self._delay_s, truth
        if truth.past is not None and delay_s > LONGEST_ESTIMATED_S:
            seen = truth._replace(states=truth.past.before(delay_s))
        sight = _look(seen, self.range_m)
        scan = Scan(
            *sight,
            keys=truth.keys,
            steps=truth.steps,
            dt=truth.dt,
            error=np.zeros(sight.offset.shape),
            variance=np.zeros(sight.offset.shape),
            detected=sight.in_range.copy(),
            delayed=seen is not truth,
        )
        if self.measures_speed:
            scan.speed_error, scan.speed_variance = np.zeros((2, *sight.distance.shape))
        if self.faults and scale > 0:
            with nullcontext() if self._all_ours else guarded(f"A fault of the sensor {self.name}"):
                self._report_as_measured(scan, scale, self._apply_faults(scan, scale))
        if self.field_of_view_deg < ALL_ROUND_DEG:
            scan.detected[:, 1:] &= self.faces(scan.offset[:, 1:])
        if exact_ego:
            scan.error[:, 0], scan.variance[:, 0], scan.detected[:, 0] = 0.0, 0.0, True
        positions = truth.states[:, :1, POSITION] + (scan.offset + scan.error)
        return Detections(
            positions,
            np.sqrt(scan.variance),
            scan.detected,
            scan.sizes,
            scan.ids,
            _speeds(scan, truth, exact_ego),
        )

    def faces(self, offsets: Float[np.ndarray, "... 2"]) -> Bool[np.ndarray, "..."]:
        """Whether each of these `offsets` from the ego lies in the field of view, at whatever range."""
        bearings = np.degrees(np.arctan2(offsets[..., Y], offsets[..., X])) - self.direction_deg
        return np.abs((bearings + 180.0) % ALL_ROUND_DEG - 180.0) <= self.field_of_view_deg / 2

    @property
    def parts(self) -> tuple["Sensor", ...]:
        """The single sensors that it consists of."""
        return (self,)

    def with_parts(self, parts: Sequence["Sensor"], name: str) -> "Sensor":
        """A sensor of this kind and this `name`, which has other `parts`."""
        return replace(parts[0], name=name)

    @property
    def fingerprint(self) -> str:
        """Stored runs know a sensor by its repr. Settings that are not in it follow, where they are set."""
        owners: list[Any] = [self, *self.faults]
        later = [
            f" {spec.name}={getattr(each, spec.name)!r}"
            for each in owners
            for spec in fields(each)
            if spec.name in LATER_SETTINGS and getattr(each, spec.name) != spec.default
        ]
        return repr(self) + " measuring speed" * self.measures_speed + "".join(later)

    def _apply_faults(self, scan: Scan, scale: float) -> list[Report]:
        """Returns what has to be done again for the variances. Of a user's fault that changed them, all."""
        reports: list[Report] = []
        for fault, scan.stream in zip(self.faults, self._streams, strict=True):
            ours = self._all_ours or type(fault) in FAULTS.values()
            before: tuple = () if ours else copy.deepcopy(_variances(scan))
            fault.apply(scan, scale)
            if ours and hasattr(fault, "report"):
                reports.append((fault.report, scan.stream))
            elif not all(map(np.array_equal, before, _variances(scan))):
                reports.append((fault.apply, scan.stream))
        return reports

    def _report_as_measured(self, scan: Scan, scale: float, reports: list[Report]) -> None:
        """Replace the variances by those at the measured positions. The true ranges would show in them."""
        again = copy.copy(scan) if self._all_ours else copy.deepcopy(scan)
        again.offset, again.variance = scan.offset + scan.error, np.zeros(scan.variance.shape)
        again.distance = np.sqrt(np.einsum("fva,fva->fv", again.offset, again.offset))
        again.distance[:, 0] = CARRIER_RANGE_M
        again.speed_variance = None if scan.speed_variance is None else np.zeros(scan.distance.shape)
        for step, again.stream in reports:
            step(again, scale)
        scan.variance, scan.speed_variance = again.variance, again.speed_variance

    @cached_property
    def _all_ours(self) -> bool:
        return all(type(each) in FAULTS.values() for each in self.faults)

    @cached_property
    def _delay_s(self) -> float:
        return sum(each.delay_s for each in self.faults if isinstance(each, Latency))

    @cached_property
    def _streams(self) -> list[int]:
        """Streams go by kind, so that adding one fault leaves the draws of the others alone."""
        seen: Counter[str] = Counter()
        streams = []
        for name in map(fault_name, self.faults):
            seen[name] += 1
            streams.append(stream_of(f"{name} {seen[name]}"))
        return streams


def _variances(scan: Scan) -> tuple:
    return scan.variance, scan.speed_variance


def _speeds(scan: Scan, truth: Truth, exact_ego: bool) -> np.ndarray | None:
    if scan.speed_error is None or scan.speed_variance is None:
        return None
    errors = np.stack([scan.speed_error, np.sqrt(scan.speed_variance)], -1)
    errors[:, 0] *= not exact_ego
    errors[..., VALUE] += truth.states[:, :1, SPEED] + scan.velocity[..., X]
    return errors


def _look(truth: Truth, range_m: float) -> Sight:
    shape = (len(truth.states), truth.states.shape[1] + GHOST_SLOTS)
    offset, velocity, sizes = np.zeros((3, *shape, 2))
    ids = np.full(shape, NOBODY, np.int64)
    sizes[:, :-GHOST_SLOTS], sizes[:, -GHOST_SLOTS:], ids[:, :-GHOST_SLOTS] = (
        truth.sizes,
        GHOST_SIZE_M,
        truth.ids,
    )
    sight = Sight(offset, velocity, np.zeros(shape), sizes, ids, np.zeros(shape, bool))
    _place(truth.states, float(range_m), sight)
    return sight


@kernel()
def _place(states: np.ndarray, range_m: float, sight: Sight) -> None:
    for frame in range(len(states)):
        own = states[frame, 0]
        for column in range(states.shape[1]):
            other, at = states[frame, column], (frame, column)
            dx, dy = other[X] - own[X], other[Y] - own[Y]
            if math.isnan(other[X]):
                sight.sizes[frame, column, LENGTH] = sight.sizes[frame, column, WIDTH] = 0.0
            elif dx * dx + dy * dy <= range_m * range_m:
                sight.offset[frame, column, X], sight.offset[frame, column, Y], sight.in_range[at] = (
                    dx,
                    dy,
                    True,
                )
                sight.velocity[frame, column, X] = other[SPEED] - own[SPEED]
                sight.velocity[frame, column, Y] = other[SPEED] * other[HEADING] - own[SPEED] * own[HEADING]
                sight.distance[at] = math.sqrt(dx * dx + dy * dy) if column else CARRIER_RANGE_M
