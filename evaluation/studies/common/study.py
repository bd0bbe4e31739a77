"""The description of a study. Its fields are the keywords of its command, and it checks itself when made.

A field holds what the user gave. The property named in the plural holds what that stands for, loaded once.
Workers receive the whole of it, and so need none of the user's files.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

from evaluation.inputs import Numbers, PathLike, Several, as_list, as_numbers, labelled, split_label
from evaluation.results.conditions import POOLED
from evaluation.runs.folder import Identity, run_folder
from evaluation.runs.versions import OBSERVATIONS
from evaluation.runs.workers import Workers
from evaluation.studies.common.vetting import findings_of, probes_of, require_same_behaviour
from evaluation.training.calibration import calibrate_if_needed
from predictors.contract import Predictor, PredictorSpec
from predictors.controls.control import loaded
from predictors.devices import resolve_device
from predictors.loading import fingerprint, label_of
from predictors.loading.identity import gains_from_a_gpu
from scenarios.checks import require_count, require_number
from scenarios.recordings.reading import Columns, Reading
from scenarios.recordings.recording import Dataset
from scenarios.registry import expand_names
from simenv.loop.simulation import MOST_NOISE_SCALE
from simenv.loop.sources import DataSpec, ScenarioSpec, load_data
from simenv.sensors.presets import SensorSpec, make_sensor
from simenv.sensors.sensor import Sensor

Predictors: TypeAlias = Several[PredictorSpec] | Mapping[str, PredictorSpec]
NOT_STORED = {"stored": False}
"""For a field that moves no result, or that a fingerprint stands for. A run may resume with another value."""
MOST_SEED, MOST_WORKERS = 2**32, 1024


def labelled_specs(given: Predictors) -> dict[str, PredictorSpec]:
    """By label. A text gives itself one as in `mine=path/to/net.py+weights=best.safetensors`."""
    specs = given.items() if isinstance(given, Mapping) else map(_with_label, as_list(given))
    return labelled("predictor", [(str(label), each) for label, each in specs])


def _with_label(spec: PredictorSpec) -> tuple[str, PredictorSpec]:
    label, rest = split_label(spec) if isinstance(spec, str) else ("", spec)
    return label or label_of(rest), rest


@dataclass(frozen=True, eq=False)
class Study:
    """The settings that every study has.

    Args:
        predictor: One or several, or a dict of them by label. Each is anything that `make_predictor` takes.
        scenario: Names of scenarios or groups, or `Family` instances.
        data: A recording: a path, or what `scenarios.load` returns.
        sensor: Names of sensors, .toml files or `Sensor` instances.
        noise_scale: Factors on the sensor's noise.
        parameters: Values or (low, high) ranges for the parameters of the scenarios.
        seed: Of the traffic and the noise.
        recordings: Which of the file's recordings to use, by name. By default all.
        units: "feet" or "metres", where the file does not settle it.
        columns: The column of each role whose name is not known, as in {"id": "track"}.
        rate: The frames per second of a table that counts frames.
        device: auto, cpu, cuda or mps.
    """

    predictor: Predictors = "kalman-cv"
    _: KW_ONLY
    scenario: Several[ScenarioSpec] | None = None
    data: DataSpec | None = field(default=None, metadata=NOT_STORED)
    sensor: Several[SensorSpec] | None = "clean"
    noise_scale: Numbers = 1.0
    parameters: Mapping[str, Any] | None = None
    seed: int = 0
    recordings: Several[str] = field(default=(), metadata=NOT_STORED)
    units: str | None = field(default=None, metadata=NOT_STORED)
    columns: Columns | None = field(default=None, metadata=NOT_STORED)
    rate: float | None = field(default=None, metadata=NOT_STORED)
    device: str = field(default="auto", metadata=NOT_STORED)

    usual_scenario: ClassVar[str] = "cut-in"

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Iterator):
                object.__setattr__(self, name, tuple(value))
        self.check()
        self.load()
        # Like the fingerprints, they are taken before calibration.
        vars(self)["probes"] = probes_of(self.predictors) if getattr(self, "out", None) else {}
        for label, predictor in self.predictors.items():
            calibrate_if_needed(predictor, label)

    def __getstate__(self) -> dict[str, object]:
        """Whatever made the predictors stays behind."""
        return vars(self) | {"predictor": self.predictors}

    def check(self) -> None:
        """What can be refused before anything is loaded."""
        require_count("seed", self.seed, 0, MOST_SEED)
        for scale in self.noise_scales:
            require_number("noise_scale", scale, 0.0, MOST_NOISE_SCALE)
        if not self.noise_scales:
            raise ValueError("Give at least one noise_scale.")
        if POOLED in self.scenarios:
            raise ValueError("'all' names the pooled rows, and is no scenario. Did you mean 'hazards'?")

    def load(self) -> None:
        """Reads every file, and refuses what only their content shows."""
        self.fingerprints()

    def settings(self) -> dict[str, Any]:
        """What the manifest stores: the fields, with labels in place of what was loaded."""
        stored = {each.name: getattr(self, each.name) for each in fields(self) if each.metadata != NOT_STORED}
        return stored | {
            "predictor": list(self.predictors),
            "sensor": list(self.sensors),
            "noise_scale": self.noise_scales,
            "scenario": list(self.scenarios),
            "parameters": self.given_parameters,
        }

    def fingerprints(self) -> dict[str, Any]:
        return {
            "sensors": {name: each.fingerprint for name, each in self.sensors.items()},
            "predictors": self._predictor_prints,
            "data": self.dataset
            and [self.dataset.fingerprint, *(each.name for each in self.dataset.recordings)],
        }

    @cached_property
    def predictors(self) -> dict[str, Predictor]:
        return {label: loaded(each, private=True) for label, each in labelled_specs(self.predictor).items()}

    def predictor_called(self, label: str) -> Predictor:
        """One of the study's, or else one that we ship."""
        return self.predictors[label] if label in self.predictors else loaded(label, private=True)

    @cached_property
    def sensors(self) -> dict[str, Sensor]:
        return labelled("sensor", [(each.name, each) for each in map(make_sensor, self.sensor_specs)])

    @property
    def sensor_specs(self) -> list[SensorSpec]:
        return as_list(self.sensor)

    @cached_property
    def noise_scales(self) -> list[float]:
        return as_numbers("noise_scale", self.noise_scale)

    @cached_property
    def scenarios(self) -> dict[str, ScenarioSpec]:
        listed = expand_names(
            as_list(self.scenario or (self.usual_scenario if self.data is None else "replay"))
        )
        return labelled(
            "scenario", [(each if isinstance(each, str) else type(each).__name__, each) for each in listed]
        )

    @property
    def given_parameters(self) -> dict[str, Any]:
        return dict(self.parameters or {})

    @cached_property
    def reading(self) -> Reading:
        return Reading.of(as_list(self.recordings), self.units, self.columns, self.rate)

    @cached_property
    def dataset(self) -> Dataset | None:
        reading = self.reading
        return None if self.data is None else load_data(self.data, reading)

    @cached_property
    def _predictor_prints(self) -> dict[str, str]:
        """Taken before calibration, which rounds differently from machine to machine."""
        return {label: fingerprint(each) for label, each in self.predictors.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptStudy(Study):
    """One whose jobs are shared among workers, and kept in a run folder.

    Args:
        batch: How many episodes or samples are worked on together.
        workers: How many local processes share the work.
        ray_address: A Ray cluster to use in place of those.
        out: A folder for the results and the report. The same call resumes a killed run in it.
        progress: Show progress bars.
    """

    batch: int = field(default=50, metadata=NOT_STORED)
    workers: int = field(default=1, metadata=NOT_STORED)
    ray_address: str | None = field(default=None, metadata=NOT_STORED)
    out: PathLike | None = field(default=None, metadata=NOT_STORED)
    progress: bool = field(default=False, metadata=NOT_STORED)

    command: ClassVar[str]
    checks_predictors: ClassVar[bool] = False
    """Whether it first looks for the mistakes that `simenv check` finds."""
    most_batch: ClassVar[int] = 1000
    """A batch that does not fit in memory is done in parts."""

    def check(self) -> None:
        require_count("batch", self.batch)
        require_count("workers", self.workers, 1, MOST_WORKERS)
        # With Ray the GPUs are the workers', so they are not looked for here.
        if self.ray_address is None or not self.device.startswith("cuda"):
            resolve_device(self.device)
        elif self.device not in ("cuda", "cuda:0"):
            raise ValueError(
                f"Ray chooses each worker's GPU, so write the device as cuda, not as {self.device}."
            )
        super().check()

    @property
    def parts(self) -> list[str]:
        """Those of ours that the results depend on, as runs/versions.py names them."""
        raise NotImplementedError

    @property
    def counts_observations(self) -> bool:
        """Whether its results depend on the version of the observations. An exact sensor's do not."""
        return any(each.faults for each in self.sensors.values())

    @property
    def gains_from_a_gpu(self) -> bool:
        """Whether any of its predictors would run faster on one."""
        return any(map(gains_from_a_gpu, self.predictors.values()))

    @property
    def batch_size(self) -> int:
        return min(self.batch, self.most_batch)

    @contextmanager
    def running(self) -> Iterator[Workers[Self]]:
        parts = [*self.parts, *[OBSERVATIONS] * self.counts_observations]
        identity = Identity(self.command, self.settings(), self.fingerprints(), parts)
        with run_folder(self.out, identity) as folder, Workers(self, folder) as workers:
            require_same_behaviour(folder, vars(self)["probes"])
            folder.update(
                findings=findings_of(self.predictors, self.checks_predictors),
                privileged=[
                    label for label, each in self.predictors.items() if getattr(each, "privileged", False)
                ],
            )
            yield workers
