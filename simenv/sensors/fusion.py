"""Several sensors on one car, whose detections are fused by the variances that they report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from predictors.kernels.arrays import UNKNOWN_STD
from simenv.sensors.scan import GHOST_SLOTS
from simenv.sensors.sensor import STD, VALUE, Detections, Sensor, Truth
from simenv.world.randomness import stream_of

LEAST_VARIANCE = 1e-12
"""It stands in for 0, so that a sensor which claims to be exact takes all the weight."""


@dataclass(frozen=True)
class SensorSuite(Sensor):
    """Association is ideal: it always knows which detections belong to one vehicle. Make it with `of`."""

    sensors: tuple[Sensor, ...] = ()

    @classmethod
    def of(cls, sensors: Sequence[Sensor], name: str = "suite") -> "SensorSuite":
        """The suite of these `sensors`, under this `name`. It has the faults and the reach of them all."""
        parts = tuple(part for each in sensors for part in each.parts)
        if not parts:
            raise ValueError(f"The suite {name} needs at least one sensor.")
        faults = tuple(fault for each in parts for fault in each.faults)
        reach_m, speeds = max(each.range_m for each in parts), any(each.measures_speed for each in parts)
        return cls(faults, reach_m, name, speeds, sensors=parts)

    @property
    def parts(self) -> tuple[Sensor, ...]:
        return self.sensors

    def with_parts(self, parts: Sequence[Sensor], name: str) -> Sensor:
        return self.of(parts, name)

    @property
    def fingerprint(self) -> str:
        return f"{self.name}: {'; '.join(each.fingerprint for each in self.sensors)}"

    def measure(self, truth: Truth, scale: float = 1.0, exact_ego: bool = True) -> Detections:
        """As `Sensor.measure`. Each sensor has random draws of its own."""
        seen = [
            each.measure(truth._replace(keys=truth.keys ^ stream_of("sensor" * place)), scale, exact_ego)
            for place, each in enumerate(self.sensors)
        ]
        detected = np.stack([each.detected for each in seen])
        # False detections of two sensors are two things, and a slot shows that of the first.
        detected[..., -GHOST_SLOTS:] &= detected[..., -GHOST_SLOTS:].cumsum(0) == 1
        first = (detected.argmax(0), *np.indices(detected.shape[1:]))
        positions, noise_std = _fused(
            np.stack([each.positions for each in seen]),
            np.stack([each.noise_std for each in seen]),
            detected[..., None],
        )
        sizes, ids = np.stack([each.sizes for each in seen]), np.stack([each.ids for each in seen])
        return Detections(
            positions, noise_std, detected.max(0), sizes[first], ids[first], _speeds(seen, detected)
        )


def _speeds(seen: list[Detections], detected: Bool[np.ndarray, "sensor frame column"]) -> np.ndarray | None:
    measuring = {place: each.speeds for place, each in enumerate(seen) if each.speeds is not None}
    if not measuring:
        return None
    speeds = np.stack(list(measuring.values()))
    return np.stack(_fused(speeds[..., VALUE], speeds[..., STD], detected[list(measuring)]), -1)


def _fused(
    values: Float[np.ndarray, "sensor ..."], stds: Float[np.ndarray, "sensor ..."], detected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the `detected` values, weighted by their inverse variances, and its standard deviation."""
    weights = detected / np.maximum(stds * stds, LEAST_VARIANCE)
    total = weights.sum(0)
    safe = np.where(total > 0.0, total, 1.0)
    mean = (weights * np.where(detected, values, 0.0)).sum(0) / safe
    exact = (detected & (stds == 0.0)).any(0)
    return mean, np.where(total > 0.0, safe**-0.5 * ~exact, UNKNOWN_STD)
