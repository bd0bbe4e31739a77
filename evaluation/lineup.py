"""The predictors, sensors and traffic of a study, checked before any work begins."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from evaluation.calibration import ready
from evaluation.inputs import as_list, as_numbers
from predictors.contract import Predictor
from predictors.loading import fingerprint, label_of, make_predictor
from scenarios.checks import require_number
from scenarios.families import expand_names
from scenarios.recordings.reading import Reading
from scenarios.recordings.recording import Dataset
from simenv.sensors.presets import make_sensor
from simenv.sensors.sensor import Sensor
from simenv.sources import load_data


@dataclass(frozen=True)
class Lineup:
    predictors: dict[str, Predictor]
    sensors: dict[str, Sensor]
    noise_scales: list[float]
    scenarios: dict[str, Any]
    dataset: Dataset | None
    fingerprints: dict[str, Any]
    sensor_specs: dict[str, str]
    """How the user named each sensor, for commands that replay an episode."""

    @classmethod
    def of(
        cls,
        predictor: Any,
        sensor: Any,
        noise_scale: Any,
        scenario: Any,
        data: Any,
        reading: Reading,
    ) -> "Lineup":
        scales = as_numbers("noise_scale", noise_scale)
        for scale in scales:
            require_number("noise_scale", scale, 0.0, 1000.0)
        given = [(make_sensor(each), each) for each in as_list(sensor)]
        sensors = labelled("sensor", [(made.name, made) for made, _ in given])
        specs = (
            predictor.items()
            if isinstance(predictor, Mapping)
            else [(label_of(each), each) for each in as_list(predictor)]
        )
        made = labelled("predictor", [(str(label), make_predictor(each)) for label, each in specs])
        listed = expand_names(as_list(scenario))
        scenarios = labelled(
            "scenario", [(each if isinstance(each, str) else type(each).__name__, each) for each in listed]
        )
        if "all" in scenarios:
            raise ValueError("'all' names the pooled rows, and is no scenario. Did you mean 'hazards'?")
        if not scales:
            raise ValueError("Give at least one noise_scale.")
        dataset = None if data is None else load_data(data, reading)
        fingerprints = {
            "predictors": {label: fingerprint(each) for label, each in made.items()},
            "sensors": {name: each.fingerprint for name, each in sensors.items()},
            "data": dataset and [dataset.fingerprint, *(each.name for each in dataset.recordings)],
        }
        spelled = {each.name: each.name if isinstance(spec, Sensor) else str(spec) for each, spec in given}
        return cls(
            {label: ready(each) for label, each in made.items()},
            sensors,
            scales,
            scenarios,
            dataset,
            fingerprints,
            spelled,
        )

    def settings(self) -> dict[str, Any]:
        return {
            "predictor": list(self.predictors),
            "sensor": list(self.sensors),
            "noise_scale": self.noise_scales,
            "scenario": list(self.scenarios),
        }


def key_of(*parts: object) -> str:
    """A file name for a cell, whatever its labels hold."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def labelled(kind: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    labels = [label for label, _ in pairs]
    if not labels:
        raise ValueError(f"Give at least one {kind}.")
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(
            f"Two {kind}s are both called {twice[0]!r}. Name them apart; predictors can be a dict."
        )
    return dict(pairs)
