"""`simenv score`: forecasts against the recorded future, with no driving."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from evaluation.data.corpus import Corpus, Samples
from evaluation.data.generated import MOST_GENERATED, generate
from evaluation.data.protocols import PROTOCOLS, Protocol, make_protocol
from evaluation.exposure import warn_of_exposure
from evaluation.inputs import PathLike, as_list
from evaluation.lineup import Lineup, key_of
from evaluation.open_loop.scoring import Scorer
from evaluation.open_loop.summary import score_result
from evaluation.reporting import publish
from evaluation.runs.folder import run_folder
from evaluation.runs.result import Result
from evaluation.runs.versions import GENERATING, SCORING
from evaluation.runs.workers import Job, Workers, check_resources
from evaluation.seeds import family_seed
from predictors.controls import unwrapped
from predictors.model import Model
from predictors.retiming import retimed
from scenarios.checks import require_choice, require_count, spelled
from scenarios.recordings.reading import Columns, Reading
from scenarios.recordings.splits import SPLITS
from simenv.forecasting import Forecaster
from simenv.sources import find_family, load_data, share_parameters

SHARD_SAMPLES, MOST_BATCH = 8192, 1024

logger = logging.getLogger("simenv")


class Cell(NamedTuple):
    predictor: str
    scenario: str
    sensor: str
    noise_scale: float


class SampleSet(NamedTuple):
    corpus: Corpus
    samples: Samples
    chosen: int
    """How many of them are scored, evenly spread."""
    scored: np.ndarray
    """The tracks of the split."""

    @classmethod
    def of(cls, corpus: Corpus, protocol: Protocol, split: str, most: int | None) -> "SampleSet":
        scored = corpus.split(split, protocol)
        samples = Samples.of(corpus, protocol, scored)
        if not len(samples):
            raise ValueError(f"No track of the {split!r} split is long enough for {protocol.timing}.")
        return cls(corpus, samples, min(len(samples), most or len(samples)), scored)


@dataclass
class ScoringRig:
    lineup: Lineup
    sets: dict[str, SampleSet]
    protocol: Protocol
    seed: int
    device: str
    batch: int = 256
    _forecasters: dict[str, Forecaster] = field(default_factory=dict)

    def run(self, job: Job) -> pl.DataFrame:
        cell: Cell = job.task
        corpus, samples, count, scored = self.sets[cell.scenario]
        sensor = self.lineup.sensors[cell.sensor]
        scorer = Scorer(
            corpus,
            self.protocol,
            samples,
            scored,
            self._forecaster(cell.predictor),
            sensor,
            cell.noise_scale,
            self.seed,
        )
        sums = scorer.sums(np.arange(job.start, job.stop) * len(samples) // count, self.batch)
        return sums.with_columns(error=pl.lit(scorer.error, pl.String))

    def needs_retiming(self, label: str) -> bool:
        model = unwrapped(self.lineup.predictors[label])
        return isinstance(model, Model) and not model.any_timing and model.timing != self.protocol.timing

    def _forecaster(self, label: str) -> Forecaster:
        if label not in self._forecasters:
            made = self._forecasters[label] = Forecaster(self.lineup.predictors[label], self.device)
            made.predictor = retimed(made.predictor) if self.needs_retiming(label) else made.predictor
        return self._forecasters[label]


def score(
    predictor: Any = "kalman-cv",
    *,
    data: Any = None,
    scenario: Any = None,
    protocol: str = "deo",
    split: str = "test",
    sensor: Any = None,
    noise_scale: Any = 1.0,
    samples: int | None = None,
    episodes: int = 20,
    parameters: Mapping[str, Any] | None = None,
    recordings: Any = (),
    units: str | None = None,
    columns: Columns | None = None,
    rate: float | None = None,
    seed: int = 0,
    batch: int = 256,
    workers: int = 1,
    ray_address: str | None = None,
    device: str = "auto",
    out: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Score predictors on `data`, or on `episodes` generated episodes of each `scenario`.

    `sensor` defaults to the protocol's. `samples` scores only that many, evenly spread.
    """
    _check(data, scenario, split, samples, episodes, seed, batch)
    check_resources(workers, device, ray_address)
    dataset = None if data is None else load_data(data, Reading.of(as_list(recordings), units, columns, rate))
    protocol = spelled(protocol, PROTOCOLS)
    cut = make_protocol(protocol, dataset.recordings[0].dt if dataset else 0.1)
    name = Path(data).name if isinstance(data, str | Path) else "data"
    lineup = Lineup.of(predictor, sensor or cut.sensor, noise_scale, scenario or "replay", dataset, Reading())
    if dataset:
        sets = {name: SampleSet.of(Corpus(dataset.recordings), cut, split, samples)}
    else:
        cut = replace(cut, spacing_s=max(cut.spacing_s, 1.0))
        shares = share_parameters(lineup.scenarios, parameters or {})
        families = {label: find_family(each, shares[label]) for label, each in lineup.scenarios.items()}
        sets = {
            label: SampleSet.of(
                Corpus(generate(each, episodes, split, family_seed(seed, label)), True), cut, split, samples
            )
            for label, each in families.items()
        }
    rig = ScoringRig(lineup, sets, cut, seed, device, min(batch, MOST_BATCH))
    for label in filter(rig.needs_retiming, lineup.predictors):
        logger.warning(
            "%s was trained for other timing than %s, so its input and output are interpolated.",
            label,
            cut.timing,
        )
    settings = lineup.settings() | {
        "scenario": list(sets),
        "protocol": protocol,
        "split": split,
        "samples": samples,
        "seed": seed,
    }
    settings |= {} if dataset else {"episodes": episodes, "parameters": dict(parameters or {})}
    cells = [Cell(*each) for each in product(lineup.predictors, sets, lineup.sensors, lineup.noise_scales)]
    parts = [*SCORING, *(() if dataset else GENERATING), *["scene metrics"] * cut.score_scene]
    notes = warn_of_exposure(lineup, split, cut, "--split test")
    with (
        run_folder(out, "score", settings, lineup.fingerprints, parts) as folder,
        Workers(rig, workers, ray_address, device, progress) as pool,
    ):
        folder.update(
            notes=notes,
            cells=[
                {**cell._asdict(), "key": key_of(*cell), "samples": sets[cell.scenario].chosen}
                for cell in cells
            ],
        )
        for label, own in sets.items():
            pool.fill(
                folder,
                {key_of(*cell): cell for cell in cells if cell.scenario == label},
                own.chosen,
                SHARD_SAMPLES,
                "Samples",
            )
        return publish(folder, score_result(folder))


def _check(
    data: Any, scenario: Any, split: str, samples: int | None, episodes: int, seed: int, batch: int
) -> None:
    if (data is None) == (not scenario):
        raise ValueError("Give either a recording (data) or generated traffic (scenario) to score on.")
    require_choice("split", split, SPLITS)
    require_count("samples", 1 if samples is None else samples)
    require_count("episodes", episodes, 1, MOST_GENERATED)
    require_count("seed", seed, 0, 2**32)
    require_count("batch", batch)
