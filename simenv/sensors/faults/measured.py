"""Faults that are given as tables over range, as measurements of a sensor are."""

from dataclasses import dataclass, fields
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import special

from scenarios.checks import require_number
from scenarios.state import X
from simenv.sensors.fault import MOST_SETTING, Fault, scaled_rate
from simenv.sensors.scan import Scan

MOST_TAIL_FACTOR = 5.0
"""No track is worse than this many times the median one. It gives even the heaviest tail a variance."""
TAIL_POINTS, LEAST_DEGREES = 512, 0.1
FRAME_S = 0.1
"""Bursts are stated for a sensor that runs at this period."""
PER_AXIS = ("bias_share", "drift_share", "drift_s", "degrees")

Table = tuple[float, ...]


@dataclass(frozen=True)
class TabledFault(Fault):
    """Tables are read in straight lines between `ranges_m`, and hold their end values beyond."""

    ranges_m: Table = (0.0,)

    def __post_init__(self) -> None:
        for spec in fields(self):
            name, value = f"{type(self).__name__}.{spec.name}", getattr(self, spec.name)
            if isinstance(spec.default, tuple):
                count = 2 if spec.name in PER_AXIS else len(_listed(self.ranges_m))
                value = _listed(value) * (count if len(_listed(value)) == 1 else 1)
                if len(value) != count or not count:
                    raise ValueError(f"{name} needs one number or {count}, not {value!r}.")
                object.__setattr__(self, spec.name, value)
            for each in _listed(value):
                require_number(
                    name, each, 0.0, 1.0 if spec.name.endswith(("rate", "share")) else MOST_SETTING
                )
        if any(near >= far for near, far in pairwise(self.ranges_m)):
            raise ValueError(f"{type(self).__name__}.ranges_m must rise, not {self.ranges_m!r}.")

    def at(self, scan: Scan, table: Table) -> np.ndarray:
        return np.interp(scan.distance, self.ranges_m, table)


@dataclass(frozen=True)
class TrackError(TabledFault):
    """A bias per track, a drift and white noise, in shares of the variance. Some tracks are far worse.

    The last four settings are pairs, along and across. The sensor reports all but the bias.
    """

    along_m: Table = (0.1,)
    across_m: Table = (0.05,)
    bias_share: Table = (0.4, 0.4)
    drift_share: Table = (0.3, 0.3)
    drift_s: Table = (1.0, 1.0)
    degrees: Table = (5.0, 5.0)
    """Of the Student's t that the errors of all tracks together follow."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(np.add(self.bias_share, self.drift_share)) > 1.0 or min(self.degrees) < LEAST_DEGREES:
            raise ValueError("TrackError needs shares that add up to 1 at most, and degrees of 0.1 or more.")

    def apply(self, scan: Scan, scale: float) -> None:
        std = self.report(scan, scale)
        always, bias_share = np.zeros_like(scan.ids), np.array(self.bias_share)
        drift = np.stack(
            [scan.drift(each, 4 + 2 * axis)[..., axis] for axis, each in enumerate(self.drift_s)], -1
        )
        unit = np.sqrt(bias_share) * scan.normal(1, always) + np.sqrt(self.drift_share) * drift
        unit += np.sqrt(np.maximum(1.0 - bias_share - self.drift_share, 0.0)) * scan.normal()
        rank = (scan.uniform(2, always) * (TAIL_POINTS - 1)).round().astype(int)
        scan.error += std * unit * tail_factors(self.degrees)[rank]

    def report(self, scan: Scan, scale: float) -> np.ndarray:
        """Add the variance that it reports, and return the standard deviation of the whole error."""
        std = scale * np.stack([self.at(scan, self.along_m), self.at(scan, self.across_m)], -1)
        scan.variance += std * std * (1.0 - np.array(self.bias_share))
        return std


@dataclass(frozen=True)
class SpeedError(TabledFault):
    """Of a sensor that measures speed: drift, and white noise for the rest. All of it is reported."""

    speed_mps: Table = (0.06,)
    slow_share: float = 0.6
    slow_s: float = 0.16

    def apply(self, scan: Scan, scale: float) -> None:
        if scan.speed_error is not None:
            unit = (
                self.slow_share**0.5 * scan.drift(self.slow_s, 1)
                + (1.0 - self.slow_share) ** 0.5 * scan.normal()
            )
            scan.speed_error += self.report(scan, scale) * unit[..., X]

    def report(self, scan: Scan, scale: float) -> np.ndarray:
        """Add its variance to the reported one, and return its standard deviation."""
        std = scale * self.at(scan, self.speed_mps)
        if scan.speed_variance is not None:
            scan.speed_variance += std * std
        return std


@dataclass(frozen=True)
class Misses(TabledFault):
    """Detections go missing in bursts, at a rate that depends on range."""

    rate: Table = (0.05,)
    mean_burst_s: float = 0.35

    def apply(self, scan: Scan, scale: float) -> None:
        rate = scaled_rate(self.at(scan, self.rate), scale)
        scan.detected &= ~scan.held(rate, renewal_chances(rate, self.mean_burst_s, scan.dt))


def renewal_chances(rate: np.ndarray, mean_burst_s: float, dt: float) -> np.ndarray:
    """The chance that a miss is drawn anew within `dt`, for misses of this `rate` and `mean_burst_s`."""
    renewed = np.minimum(FRAME_S / np.maximum(mean_burst_s * (1.0 - rate), FRAME_S), 1.0)
    return 1.0 - (1.0 - renewed) ** (dt / FRAME_S)


def _listed(value: object) -> tuple:
    return tuple(value) if isinstance(value, tuple | list) else (value,)


@cache
def tail_factors(degrees: Table) -> np.ndarray:
    """Quantiles of sqrt(ν / χ²), which makes a normal Student's t. Their mean square is 1."""
    levels = (np.arange(TAIL_POINTS)[:, None] + 0.5) / TAIL_POINTS
    factors = special.chdtri(np.array(degrees), levels) ** -0.5
    factors = np.minimum(factors, MOST_TAIL_FACTOR * np.median(factors, 0))
    return factors / np.sqrt(np.square(factors).mean(0))
