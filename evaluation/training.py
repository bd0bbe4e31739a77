"""Fits a predictor on recordings, generated traffic or both."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl
import torch

from evaluation.data.corpus import Corpus
from evaluation.data.generated import generate
from evaluation.data.mixture import MIXED_SENSORS, NOISE_SCALES, Mixture, Source
from evaluation.data.protocols import make_protocol
from evaluation.inputs import PathLike, as_list, as_numbers
from evaluation.progress import progress_bar
from predictors.checkpoints import checksum, load_checkpoint, load_shipped, save_checkpoint
from predictors.devices import resolve_device
from predictors.model import Model, Schedule, Timing, changed
from predictors.models import model_class
from predictors.training.loop import Trainer
from scenarios.checks import require_choice, require_count, require_number
from scenarios.families import expand_names
from scenarios.recordings.recording import Dataset
from simenv.sensors.presets import make_sensor
from simenv.sources import find_family, load_data

VALIDATION_SHARE = 0.15


def train(
    predictor: str,
    out: PathLike,
    *,
    data: Any = None,
    tracks: Any = None,
    scenario: Any = None,
    episodes: int = 400,
    real_share: float = 0.5,
    sensor: Any = "mixed",
    noise_scale: Any = None,
    protocol: str = "deo",
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    init: PathLike | None = None,
    driver: str | None = None,
    recordings: Sequence[str] = (),
    units: str | None = None,
    seed: int = 0,
    device: str = "auto",
    overwrite: bool = False,
    progress: bool = False,
) -> pl.DataFrame:
    """Write a checkpoint to `out`, and return the validation losses. The same call resumes a killed run.

    `tracks` are recordings whose neighbours are missing; only single-vehicle models use them. `init` is
    "shipped" or a checkpoint to fine-tune. `driver` is a predictor that the generated ego plans on.
    Noise scales are drawn between the least and the greatest of `noise_scale`.
    """
    target, out = resolve_device(device), Path(out)
    _check(out, overwrite, episodes, real_share, preset, seed)
    real = [(load_data(path, as_list(recordings), units), False) for path in as_list(data)]
    real += [(load_data(path), True) for path in as_list(tracks)]
    families = {str(name): find_family(name) for name in expand_names(as_list(scenario))}
    if not real and not families:
        raise ValueError(
            "Give something to train on: recordings (data), generated traffic (scenario), or both."
        )
    cut = make_protocol(protocol, real[0][0].recordings[0].dt if real else 0.1)
    model, schedule = _start(predictor, cut.timing, preset, dict(settings or {}), init, seed)
    sensors = [
        make_sensor(each)
        for name in as_list(sensor)
        for each in (MIXED_SENSORS if name == "mixed" else [name])
    ]
    scales = _scale_range(noise_scale, mixed="mixed" in as_list(sensor))
    recorded = _recorded_sources(real, model, real_share if families else 1.0)

    def mixture(split: str, count: int) -> Mixture:
        made = [each for family in families.values() for each in generate(family, count, split, seed, driver)]
        generated = [Source(Corpus(made, generated=True), 1.0 - real_share if real else 1.0)] if made else []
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
    with progress_bar(f"Training {predictor}", schedule.steps, progress) as report:
        trainer = Trainer(model, schedule, *batches, target, seed, state, facts)
        trainer.on_step = lambda step, loss: report(step, f"loss {loss:.3f}")
        trainer.run()
    model.provenance = facts | {"steps_taken": trainer.step, "validation_losses": trainer.losses}
    save_checkpoint(model, out)
    state.unlink(missing_ok=True)
    return pl.DataFrame({"validation_loss": trainer.losses}, {"validation_loss": pl.Float64}).with_row_index(
        "validation", 1
    )


def _check(out: Path, overwrite: bool, episodes: int, real_share: float, preset: str, seed: int) -> None:
    require_count("episodes", episodes)
    require_count("seed", seed, 0, 2**32)
    require_number("real_share", real_share, 0.0, 1.0)
    require_choice("preset", preset, ("default", "paper"))
    if out.is_dir() or (out.exists() and not overwrite):
        raise ValueError(f"{out} exists. Name a new .safetensors file, or pass --overwrite.")


def _scale_range(noise_scale: Any, mixed: bool) -> tuple[float, float]:
    scales = as_numbers("noise_scale", noise_scale) or (NOISE_SCALES if mixed else [1.0])
    for scale in scales:
        require_number("noise_scale", scale, 0.0, 1000.0)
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
    require_choice("optimiser", schedule.optimiser, ("adamw", "sgd"))
    require_choice("decay", schedule.decay, ("cosine", "step"))
    if init is None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            return kind(changed(kind.Settings(), own), timing), schedule
    model = load_shipped(name, own) if init == "shipped" else load_checkpoint(Path(init), own, name)
    if model.timing != timing:
        raise ValueError(f"The starting weights were trained for {model.timing}; the protocol has {timing}.")
    return model, schedule


def _recorded_sources(real: list[tuple[Dataset, bool]], model: Model, share: float) -> list[Source]:
    """Each kind of recording gets a share by its number of rows."""
    kinds = {
        lone: [each for dataset, flag in real if flag == lone for each in dataset.recordings]
        for lone in (False, True)
    }
    usable = {lone: Corpus(parts) for lone, parts in kinds.items() if parts and (model.lone or not lone)}
    if real and not usable:
        raise ValueError(
            "This model reads neighbours, so it cannot learn from lone tracks. Give whole scenes as data."
        )
    rows = sum(len(corpus.positions) for corpus in usable.values())
    return [Source(corpus, share * len(corpus.positions) / rows) for corpus in usable.values()]
