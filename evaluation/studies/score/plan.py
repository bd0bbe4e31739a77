"""The jobs of `score`: one for each predictor, set of samples, sensor and noise scale."""

from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import polars as pl

from evaluation.results.result import CELL
from evaluation.runs.folder import key_of
from evaluation.runs.workers import Workers
from evaluation.studies.common.exposure import warn_of_exposure
from evaluation.studies.score.description import Score
from evaluation.studies.score.samples import SampleSet
from evaluation.studies.score.scoring import Scorer
from predictors.contract import Predictor
from simenv.perception.forecasting import Forecaster
from simenv.sensors.sensor import Sensor

SHARD_SAMPLES = 8192


class Scored(Protocol):
    """A study with samples. `compare` has some too, to set beside its driving."""

    def predictor_called(self, label: str) -> Predictor: ...
    @property
    def predictors(self) -> dict[str, Predictor]: ...
    @property
    def sample_sets(self) -> dict[str, SampleSet]: ...
    @property
    def sensors(self) -> dict[str, Sensor]: ...
    @property
    def noise_scales(self) -> list[float]: ...
    @property
    def seed(self) -> int: ...
    @property
    def device(self) -> str: ...


@dataclass(frozen=True)
class Scoring:
    predictor: str
    scenario: str
    sensor: str
    noise_scale: float
    count: int
    batch: int

    @property
    def key(self) -> str:
        return key_of(self.predictor, self.scenario, self.sensor, self.noise_scale)

    def entry(self) -> dict[str, Any]:
        """For the manifest."""
        return {name: getattr(self, name) for name in CELL} | {"key": self.key, "samples": self.count}

    def run(self, study: Scored, numbers: range) -> pl.DataFrame:
        chosen = study.sample_sets[self.scenario]
        scenes = min(self.batch, len(numbers))
        forecaster = Forecaster(study.predictor_called(self.predictor), study.device, self.predictor, scenes)
        forecaster.retime(chosen.protocol.timing)
        scorer = Scorer(
            chosen,
            forecaster,
            study.sensors[self.sensor],
            self.noise_scale,
            study.seed,
            isinstance(study, Score),
        )
        return scorer.sums(chosen.spread(numbers), self.batch).with_columns(
            error=pl.lit(scorer.error, pl.String)
        )


def scoring_jobs(study: Scored, batch: int) -> list[Scoring]:
    crossed = product(study.predictors, study.sample_sets.items(), study.sensors, study.noise_scales)
    return [
        Scoring(predictor, scenario, sensor, scale, samples.chosen, batch)
        for predictor, (scenario, samples), sensor, scale in crossed
    ]


def run(workers: Workers[Score]) -> None:
    study = workers.study
    jobs, notes = (
        scoring_jobs(study, study.batch_size),
        warn_of_exposure(study, study.split, study.cut, "--split test"),
    )
    workers.folder.update(notes=notes, cells=[job.entry() for job in jobs])
    workers.run(jobs, SHARD_SAMPLES, "Samples")
