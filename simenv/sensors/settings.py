"""Changes to a sensor in physical units, as in `camera+range_m=60+latency_s=0.2`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.checks import require_choice, require_number
from simenv.sensors.fault import MOST_SETTING, Fault
from simenv.sensors.faults.dropout import Dropout
from simenv.sensors.faults.ghosts import Ghosts
from simenv.sensors.faults.measured import Misses, TrackError
from simenv.sensors.faults.noise import Bias, Drift, Latency, Outliers, WhiteNoise
from simenv.sensors.sensor import ALL_ROUND_DEG, Sensor

QUOTED_AT_M = 30.0
"""`along_m` and `across_m` are standard deviations at this range."""
MOST_LATENCY_S = 3.0
"""The length of a track's history."""


class Setting(NamedTuple):
    """One figure of a sensor's data sheet."""

    apply: Callable[[Sensor, float], Sensor]
    least: float
    most: float
    more_is_better: bool


def _with_range(sensor: Sensor, range_m: float) -> Sensor:
    within_m = min(range_m, MOST_SETTING)
    faults = [replace(each, within_m=within_m) if type(each) is Ghosts else each for each in sensor.faults]
    return replace(sensor, range_m=range_m, faults=tuple(faults))


def _with_latency(sensor: Sensor, latency_s: float) -> Sensor:
    return _in_place_of(sensor, (Latency,), Latency(latency_s))


def _with_misses(sensor: Sensor, rate: float) -> Sensor:
    """At every range, in bursts as long as the sensor's own. Occlusion comes on top."""
    bursts_s = [each.mean_burst_s for each in sensor.faults if isinstance(each, Dropout | Misses)]
    return _in_place_of(sensor, (Dropout, Misses), Dropout(rate, *bursts_s[:1]))


def _in_place_of(sensor: Sensor, kinds: tuple[type[Fault], ...], fault: Fault) -> Sensor:
    kept = [each for each in sensor.faults if not isinstance(each, kinds)]
    place = next((at for at, each in enumerate(sensor.faults) if isinstance(each, kinds)), len(kept))
    return replace(sensor, faults=(*kept[:place], fault, *kept[place:]))


def _with_error(sensor: Sensor, axis: str, std: float) -> Sensor:
    """Every error on the `axis` changes by one factor, so slow and white ones keep their shares."""
    present = math.hypot(*(_std_of(each, axis) for each in sensor.faults))
    if not present:
        white = WhiteNoise(**{"along_m": 0.0, "across_m": 0.0, axis: std})
        return replace(sensor, faults=(*sensor.faults, white))
    return replace(sensor, faults=tuple(_scaled(each, axis, std / present) for each in sensor.faults))


def _std_of(fault: Fault, axis: str) -> float:
    """For a vehicle straight ahead, at `QUOTED_AT_M`. Outliers have no variance, and are not counted."""
    if isinstance(fault, WhiteNoise):
        return getattr(fault, axis) * (1.0 + fault.growth_per_m * QUOTED_AT_M)
    if isinstance(fault, TrackError):
        return float(np.interp(QUOTED_AT_M, fault.ranges_m, getattr(fault, axis)))
    if isinstance(fault, Bias) and axis == "along_m":
        return math.hypot(fault.along_m, fault.range_share * QUOTED_AT_M)
    return getattr(fault, axis) if isinstance(fault, Bias | Drift) else 0.0


def _scaled(fault: Fault, axis: str, factor: float) -> Fault:
    if not isinstance(fault, WhiteNoise | TrackError | Bias | Drift | Outliers):
        return fault
    names = [axis, "range_share"] if isinstance(fault, Bias) and axis == "along_m" else [axis]
    return replace(fault, **{name: np.multiply(getattr(fault, name), factor).tolist() for name in names})


SETTINGS = {
    "range_m": Setting(_with_range, 1.0, MOST_SETTING, True),
    "field_of_view_deg": Setting(
        lambda own, to: replace(own, field_of_view_deg=to), 1.0, ALL_ROUND_DEG, True
    ),
    "latency_s": Setting(_with_latency, 0.0, MOST_LATENCY_S, False),
    "miss_rate": Setting(_with_misses, 0.0, 1.0, False),
    "along_m": Setting(lambda own, to: _with_error(own, "along_m", to), 0.0, 100.0, False),
    "across_m": Setting(lambda own, to: _with_error(own, "across_m", to), 0.0, 100.0, False),
}
DIRECTION = "direction_deg"
"""It can be set too, but no direction is better than another."""


def setting_called(key: str) -> Setting:
    """The setting that `key` names. In a suite, `front.range_m` is that of the sensor `front` alone."""
    name = key.rpartition(".")[2]
    require_choice("setting of a sensor", name, [*SETTINGS, DIRECTION])
    turning = Setting(lambda own, to: replace(own, direction_deg=to), -ALL_ROUND_DEG, ALL_ROUND_DEG, True)
    return SETTINGS.get(name, turning)


def with_settings(sensor: Sensor, settings: Mapping[str, object]) -> Sensor:
    """A copy of `sensor` with these `settings`, which are numbers or their text. They join its name."""
    for key, given in settings.items():
        setting, owner = setting_called(key), key.rpartition(".")[0]
        try:
            value = float(str(given))
        except ValueError:
            raise ValueError(f"The sensor's {key} must be a number, not {given!r}.") from None
        require_number(key, value, setting.least, setting.most)
        if owner:
            require_choice(f"part of the sensor {sensor.name}", owner, [each.name for each in sensor.parts])
        parts = [setting.apply(each, value) if owner in ("", each.name) else each for each in sensor.parts]
        sensor = sensor.with_parts(parts, f"{sensor.name}+{key}={value:.10g}")
    return sensor
