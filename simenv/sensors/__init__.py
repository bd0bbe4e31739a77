"""Sensors and their faults."""

from simenv.sensors.fault import Fault
from simenv.sensors.faults.dropout import Dropout
from simenv.sensors.faults.ghosts import Ghosts
from simenv.sensors.faults.measured import Misses, SpeedError, TrackError
from simenv.sensors.faults.noise import Bias, Drift, Latency, Outliers, UnderReporting, WhiteNoise
from simenv.sensors.faults.occlusion import Occlusion
from simenv.sensors.faults.swaps import IdentitySwaps
from simenv.sensors.fusion import SensorSuite
from simenv.sensors.presets import make_sensor
from simenv.sensors.scan import Scan
from simenv.sensors.sensor import Sensor

__all__ = [
    "Bias",
    "Drift",
    "Dropout",
    "Fault",
    "Ghosts",
    "IdentitySwaps",
    "Latency",
    "Misses",
    "Occlusion",
    "Outliers",
    "Scan",
    "Sensor",
    "SensorSuite",
    "SpeedError",
    "TrackError",
    "UnderReporting",
    "WhiteNoise",
    "make_sensor",
]
