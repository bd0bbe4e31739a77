"""Named sensors, and sensors from TOML. The numbers in this file are our assumptions."""

import json
import logging
import os
import re
import tomllib
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from scenarios.checks import require_choice, spelled
from simenv.sensors.fault import Fault
from simenv.sensors.faults import FAULTS, fault_name
from simenv.sensors.faults.dropout import Dropout
from simenv.sensors.faults.ghosts import Ghosts
from simenv.sensors.faults.noise import Bias, Drift, Latency, Outliers, UnderReporting, WhiteNoise
from simenv.sensors.faults.occlusion import Occlusion
from simenv.sensors.faults.swaps import IdentitySwaps
from simenv.sensors.fitted import DOPPLER_RADAR, KITTI_LIDAR, MONO_CAMERA
from simenv.sensors.fusion import SensorSuite
from simenv.sensors.sensor import Sensor
from simenv.sensors.settings import DIRECTION, SETTINGS, with_settings

_LIDAR = (
    WhiteNoise(0.06, 0.04, 0.01),
    Drift(0.05, 0.03, 1.5),
    Outliers(0.003, 0.6, 0.2),
    Latency(0.05),
    Dropout(0.01, 0.3),
    Occlusion(0.4, 0.95),
)
_RADAR = (
    Ghosts(0.04, 0.6),
    WhiteNoise(0.12, 0.2, 0.015),
    Drift(0.1, 0.15, 1.5),
    Outliers(0.01, 1.0, 0.7),
    Latency(0.06),
    Dropout(0.04, 0.4),
    Occlusion(0.2, 0.7),
    IdentitySwaps(0.004),
)
_CAMERA = (
    Ghosts(0.005, 0.4),
    WhiteNoise(0.2, 0.06, 0.04),
    Drift(0.3, 0.06, 2.0),
    Bias(0.1, 0.03, 0.015),
    Outliers(0.015, 1.5, 0.3),
    Latency(0.1),
    Dropout(0.04, 0.4),
    Occlusion(0.4, 0.95),
    IdentitySwaps(0.002),
    UnderReporting(0.8),
)
SENSORS = {
    sensor.name: sensor
    for sensor in (
        Sensor(name="clean"),
        Sensor((WhiteNoise(0.44, 0.17),), name="gaussian"),
        Sensor(_LIDAR, 120.0, "lidar"),
        Sensor(_RADAR, 180.0, "radar"),
        Sensor(_CAMERA, 120.0, "camera"),
        KITTI_LIDAR,
        MONO_CAMERA,
        DOPPLER_RADAR,
    )
}

MOST_TOML_BYTES, MOST_TOML_DEPTH = 2**20, 16

SensorSpec = str | os.PathLike[str] | Sensor


def make_sensor(sensor: SensorSpec) -> Sensor:
    """Load a sensor.

    Args:
        sensor: The name of one of ours, a .toml file or a `Sensor`. Settings may follow a name or a file, as
            in `camera+range_m=60+latency_s=0.2`.
    """
    if isinstance(sensor, Sensor):
        return sensor
    text = str(sensor)
    base, *pairs = (
        [text] if text.lower().endswith(".toml") else re.split(r"\+(?=[A-Za-z_])(?![^+]*\.toml)", text)
    )
    if base.lower().endswith(".toml"):
        found = _from_file(Path(base).expanduser())
    else:
        require_choice("sensor", name := spelled(base, SENSORS), [*SENSORS, "a .toml file"])
        found = SENSORS[name]
    return with_settings(found, {key: value for key, _, value in (each.partition("=") for each in pairs)})


def _from_file(path: Path) -> Sensor:
    table = read_toml(path)
    if not table:
        raise ValueError(
            f"{path} is empty, and describes no sensor: it has no [[fault]] table. The sensor without "
            "faults is 'clean'."
        )
    if "sensor" not in table:
        return _from_table(path, table, path.stem)
    for key in table:
        require_choice(f"key beside [[sensor]] tables in {path}", key, ("name", "sensor"))
    listed = enumerate(_tables(path, table, "sensor"), 1)
    sensors = [_from_table(path, each, f"sensor-{number}") for number, each in listed]
    return SensorSuite.of(sensors, str(table.get("name", path.stem)))


def _from_table(path: Path, table: dict[str, Any], usual_name: str) -> Sensor:
    """It starts from the sensor that `like` names, or else from one without faults."""
    for key in table:
        require_choice(
            f"key in {path}", key, ("name", "like", "measures_speed", "fault", *SETTINGS, DIRECTION)
        )
    require_choice(f"sensor in {path}", like := spelled(table.get("like", "clean"), SENSORS), SENSORS)
    start, faults = SENSORS[like], [_fault(each) for each in _tables(path, table, "fault")]
    # A range that stands beside its own faults is taken as it is, and leaves their false detections alone.
    own = {
        key: table[key] for key in ("measures_speed", *["range_m"] * ("like" not in table)) if key in table
    }
    settings = {key: table[key] for key in (*SETTINGS, DIRECTION) if key in table and key not in own}
    found = with_settings(replace(start, faults=(*start.faults, *faults), **own), settings)
    if not found.faults and "like" not in table:
        logging.getLogger("simenv").warning(
            "%s has no [[fault]] table, so within its range it is exact.", path
        )
    return replace(found, name=str(table.get("name", usual_name)))


def _tables(path: Path, table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    listed = table.get(key, [])
    if not (isinstance(listed, list) and all(isinstance(each, dict) for each in listed)):
        raise ValueError(f"In {path}, each {key} must be a [[{key}]] table.")
    return listed


def as_toml(sensor: Sensor) -> str:
    """The text of a file from which `make_sensor` gives this single `sensor`, whose faults are ours."""
    names = ("range_m", "field_of_view_deg", DIRECTION, "measures_speed")
    lines = [f"{name} = {json.dumps(getattr(sensor, name))}" for name in names]
    for fault in sensor.faults:
        lines += ["", "[[fault]]", f'kind = "{fault_name(fault)}"']
        lines += [f"{name} = {json.dumps(value)}" for name, value in asdict(fault).items()]
    return "\n".join(lines) + "\n"


def read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MOST_TOML_BYTES:
        raise ValueError(f"{path} is over the limit of {MOST_TOML_BYTES >> 20} MB for a TOML file.")
    raw = path.read_bytes()
    encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    try:
        table = tomllib.loads(raw.decode(encoding))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from error
    except RecursionError:
        table = None
    if table is None or _is_deeper(table, MOST_TOML_DEPTH):
        raise ValueError(f"{path} nests tables or lists deeper than the limit of {MOST_TOML_DEPTH}.")
    return table


def _is_deeper(value: object, depth: int) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return depth < 0 or any(_is_deeper(each, depth - 1) for each in inner)


def _fault(table: dict[str, Any]) -> Fault:
    kind = table.pop("kind", None)
    require_choice("fault kind", kind, FAULTS)
    for key in table:
        require_choice(f"setting of {kind}", key, (spec.name for spec in fields(FAULTS[kind])))
    return FAULTS[kind](**table)
