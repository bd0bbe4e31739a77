"""`simenv train`: fits a predictor on recordings, generated traffic or both."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import torch

from evaluation.data.corpus import Corpus
from evaluation.data.generated import MOST_GENERATED, generate
from evaluation.data.protocols import PROTOCOLS, make_protocol
from evaluation.inputs import Numbers, PathLike, Several, as_list, as_numbers
from evaluation.runs.progress import progress_bar
from evaluation.training import random_traffic
from evaluation.training.mixture import MIXED_SENSORS, NOISE_SCALES, Mixture, Source
from predictors.checkpoints import checksum, load_checkpoint, load_shipped, save_checkpoint
from predictors.devices import resolve_device
from predictors.model import Model, Schedule, changed
from predictors.models import MODELS, model_class
from predictors.timing import Timing
from predictors.training.loop import Trainer
from scenarios.checks import require_choice, require_count, require_number, spelled
from scenarios.families.family import Family
from scenarios.recordings.reading import Columns, Reading
from scenarios.recordings.recording import Dataset
from scenarios.registry import FAMILIES, expand_names
from scenarios.scene import PHYSICS_DT
from simenv.loop.simulation import MOST_NOISE_SCALE
from simenv.loop.sources import DataSpec, ScenarioSpec, find_family, load_data
from simenv.sensors.presets import SensorSpec, make_sensor

VALIDATION_SHARE = 0.15
KINDS = ("data", "tracks", "platoons")
Shares = float | Sequence[float]


class Recorded(NamedTuple):
    dataset: Dataset
    kind: str


def train(
    predictor: str,
    out: PathLike,
    *,
    data: Several[DataSpec] | None = None,
    tracks: Several[DataSpec] | None = None,
    scenario: Several[ScenarioSpec] | None = None,
    episodes: int = 400,
    real_share: Shares = 0.5,
    sensor: Several[SensorSpec] = "mixed",
    noise_scale: Numbers | None = None,
    protocol: str = "deo",
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    init: PathLike | None = None,
    driver: str | None = None,
    recordings: Sequence[str] = (),
    units: str | None = None,
    columns: Columns | None = None,
    rate: float | None = None,
    seed: int = 0,
    device: str = "auto",
    overwrite: bool = False,
    progress: bool = False,
    platoons: Several[DataSpec] | None = None,
) -> pl.DataFrame:
    """Write a checkpoint to `out`, and return the validation losses. The same call resumes a killed run.

    `tracks` are recordings whose neighbours are missing; only single-vehicle models use them. `platoons` are
    recordings of one lane that lack the first car's leader. `real_share` is of each batch: one number, which
    `data`, `tracks` and `platoons` divide by their rows, or one for each of the three. `init` is "shipped"
    or a checkpoint to fine-tune. `driver` is a predictor that the generated ego plans on. Noise scales are
    drawn between the least and the greatest of `noise_scale`.
    """
    target, out = resolve_device(device), Path(out)
    _check(out, overwrite, episodes, real_share, preset, seed)
    predictor, protocol = spelled(predictor, MODELS), spelled(protocol, PROTOCOLS)
    reading = Reading.of(as_list(recordings), units, columns, rate)
    real = [Recorded(load_data(path, reading), "data") for path in as_list(data)]
    for kind, paths in (("tracks", tracks), ("platoons", platoons)):
        real += [Recorded(load_data(path), kind) for path in as_list(paths)]
    families = {
        str(name): None if name == random_traffic.NAME and name not in FAMILIES else find_family(name)
        for name in expand_names(as_list(scenario))
    }
    if not real and not families:
        raise ValueError(
            "Give something to train on: recordings (data), generated traffic (scenario), or both."
        )
    cut = make_protocol(protocol, real[0].dataset.recordings[0].dt if real else PHYSICS_DT)
    model, schedule = _start(predictor, cut.timing, preset, dict(settings or {}), init, seed)
    sensors = [
        make_sensor(each)
        for name in as_list(sensor)
        for each in (MIXED_SENSORS if name == "mixed" else [name])
    ]
    scales = _scale_range(noise_scale, mixed="mixed" in as_list(sensor))
    recorded = _recorded_sources(real, model, real_share if families or not np.isscalar(real_share) else 1.0)
    rest = 1.0 - sum(each.share for each in recorded)

    def mixture(split: str, count: int) -> Mixture:
        generated = _generated_sources(list(families.values()), rest, count, split, seed, driver)
        return Mixture(recorded + generated, sensors, scales, cut, split, seed)

    facts = {
        "seed": seed,
        "data": [dataset.fingerprint for dataset, _ in real],
        "scenarios": list(families),
        "episodes": episodes,
        "real_share": real_share,
        "driver": driver and Path(driver).name,
        "sensors": [each.name for each in sensors],
        "noise_scales": scales,
        "protocol": protocol,
        "schedule": asdict(schedule),
        "started_from": {"weights": checksum(model.state_dict()), **model.provenance} if init else None,
    }
    batches = mixture("train", episodes), mixture("val", max(round(VALIDATION_SHARE * episodes), 1))
    state = out.with_name(out.name + ".state")
    total = round(60.0 * schedule.minutes) or schedule.steps
    with progress_bar(f"Training {predictor}", total, progress) as report:
        trainer = Trainer(model, schedule, *batches, target, seed, state, facts)
        trainer.on_step = lambda step, loss: report(round(trainer.progress * total), f"loss {loss:.3f}")
        trainer.run()
    model.provenance = facts | {
        "steps_taken": trainer.step,
        "minutes_taken": round(trainer.seconds / 60.0, 2),
        "validation_losses": trainer.losses,
    }
    save_checkpoint(model, out)
    state.unlink(missing_ok=True)
    return pl.DataFrame({"validation_loss": trainer.losses}, {"validation_loss": pl.Float64}).with_row_index(
        "validation", 1
    )


def _check(out: Path, overwrite: bool, episodes: int, real_share: Shares, preset: str, seed: int) -> None:
    require_count("episodes", episodes, 1, MOST_GENERATED)
    require_count("seed", seed, 0, 2**32)
    shares = (
        list(real_share)
        if isinstance(real_share, Sequence) and not isinstance(real_share, str)
        else [real_share]
    )
    for share in shares:
        require_number("real_share", share, 0.0, 1.0)
    if len(shares) not in (1, len(KINDS)) or sum(shares) > 1.0:
        raise ValueError(
            f"real_share must be one number, or three that add up to 1 at most, not {real_share!r}."
        )
    require_choice("preset", preset, ("default", "paper"))
    if out.is_dir() or (out.exists() and not overwrite):
        raise ValueError(f"{out} exists. Name a new .safetensors file, or pass --overwrite.")


def _scale_range(noise_scale: Numbers | None, mixed: bool) -> tuple[float, float]:
    scales = as_numbers("noise_scale", noise_scale) or (NOISE_SCALES if mixed else [1.0])
    for scale in scales:
        require_number("noise_scale", scale, 0.0, MOST_NOISE_SCALE)
    return min(scales), max(scales)


def _start(
    name: str, timing: Timing, preset: str, settings: dict[str, Any], init: PathLike | None, seed: int
) -> tuple[Model, Schedule]:
    kind = model_class(name)
    values = (kind.paper if preset == "paper" else {}) | settings
    for key in values:
        require_choice(f"setting of {name}", key, [*asdict(kind.Settings()), *asdict(kind.schedule)])
    own = {key: value for key, value in values.items() if key not in asdict(kind.schedule)}
    schedule = changed(kind.schedule, {key: value for key, value in values.items() if key not in own})
    require_choice("optimiser", schedule.optimiser, ("muon", "adamw", "sgd"))
    require_choice("decay", schedule.decay, ("cosine", "step"))
    if init is None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            return kind(changed(kind.Settings(), own), timing), schedule
    model = load_shipped(name, own) if init == "shipped" else load_checkpoint(Path(init), own, name)
    if model.timing != timing:
        raise ValueError(f"The starting weights were trained for {model.timing}; the protocol has {timing}.")
    return model, schedule


def _recorded_sources(real: list[Recorded], model: Model, share: Shares) -> list[Source]:
    parts = {
        kind: [each for found in real if found.kind == kind for each in found.dataset.recordings]
        for kind in KINDS
    }
    usable = {kind: Corpus(each) for kind, each in parts.items() if each and (model.lone or kind != "tracks")}
    if real and not usable:
        raise ValueError(
            "This model reads neighbours, so it cannot learn from lone tracks. Give whole scenes as data."
        )
    if np.size(share) == len(KINDS):
        shares = dict(zip(KINDS, np.ravel(share).tolist(), strict=True))
    else:
        rows = sum(len(corpus.positions) for corpus in usable.values())
        shares = {kind: np.sum(share) * len(corpus.positions) / rows for kind, corpus in usable.items()}
    # To a model that reads neighbours, a platoon's first car would seem to brake on an empty road.
    return [
        Source(
            corpus, shares[kind], platoons=True, supervised=None if model.lone else corpus.has_vehicle_ahead()
        )
        if kind == "platoons"
        else Source(corpus, shares[kind])
        for kind, corpus in usable.items()
    ]


def _generated_sources(
    families: list[Family | None], share: float, episodes: int, split: str, seed: int, driver: str | None
) -> list[Source]:
    """None stands for the random traffic. Every family gets the same share."""
    scripted = [
        each for family in families if family for each in generate(family, episodes, split, seed, driver)
    ]
    made = {
        True: scripted,
        False: random_traffic.random_traffic(episodes, split, seed) if None in families else [],
    }
    total = sum(map(len, made.values()))
    return [
        Source(Corpus(each, generated=True), max(share, 0.0) * len(each) / total, around_ego)
        for around_ego, each in made.items()
        if each
    ]
