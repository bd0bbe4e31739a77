"""The registry of sensor faults, by the names that TOML files use."""

from simenv.sensors.fault import Fault
from simenv.sensors.faults.dropout import Dropout
from simenv.sensors.faults.ghosts import Ghosts
from simenv.sensors.faults.measured import Misses, SpeedError, TrackError
from simenv.sensors.faults.noise import Bias, Drift, Latency, Outliers, UnderReporting, WhiteNoise
from simenv.sensors.faults.occlusion import Occlusion
from simenv.sensors.faults.swaps import IdentitySwaps

FAULTS: dict[str, type[Fault]] = {
    "ghosts": Ghosts,
    "white-noise": WhiteNoise,
    "drift": Drift,
    "bias": Bias,
    "outliers": Outliers,
    "latency": Latency,
    "dropout": Dropout,
    "occlusion": Occlusion,
    "identity-swaps": IdentitySwaps,
    "under-reporting": UnderReporting,
    "track-error": TrackError,
    "speed-error": SpeedError,
    "misses": Misses,
}


def fault_name(fault: Fault) -> str:
    return next((name for name, kind in FAULTS.items() if type(fault) is kind), type(fault).__name__)
