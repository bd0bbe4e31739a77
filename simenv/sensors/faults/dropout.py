"""Missed detections."""

from dataclasses import dataclass

from simenv.sensors.fault import CheckedFault, scaled_rate
from simenv.sensors.scan import Scan


@dataclass(frozen=True)
class Dropout(CheckedFault):
    """Detections go missing in bursts, as when a tracker loses its target."""

    rate: float = 0.05
    mean_burst_s: float = 0.4

    def apply(self, scan: Scan, scale: float) -> None:
        scan.detected &= ~scan.bursts(scaled_rate(self.rate, scale), self.mean_burst_s)
