"""Fits one of our models, or a user's torch module, and writes its weights."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import KW_ONLY, asdict, dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from evaluation.inputs import PathLike, require_new
from evaluation.runs.progress import progress_bar
from evaluation.training.data import DataSettings
from evaluation.training.imitation.stages import Imitation
from evaluation.training.validation import Change, last_error, validation_sets, warn_if_no_better
from predictors.checking.probe import seeded
from predictors.contract import PredictorSpec
from predictors.controls.control import loaded
from predictors.devices import raise_if_the_machines, resolve_device, tried
from predictors.guarding import guarded
from predictors.loading import fingerprint, label_of
from predictors.loading.checkpoints import (
    checksum,
    load_checkpoint,
    load_shipped,
    read_tensors,
    save_checkpoint,
)
from predictors.loading.plugins import is_plugin
from predictors.loading.sources import GROUP, split_options
from predictors.loading.weights import load_weights, save_weights
from predictors.models import MODELS, model_class
from predictors.models.base import Batch, Model, Schedule, changed
from predictors.models.gail_gru import GailGRU
from predictors.training.loop import Trainer
from predictors.training.trainable import Trainable
from scenarios.checks import require_choice, require_number, spelled


@dataclass(frozen=True, eq=False)
class Training(DataSettings):
    """The settings of `train`, beside those of its data.

    Args:
        predictor: The name of one of our models, or a torch module of your own in any form that
            `make_predictor` takes. With `+front_end=adaptive` it is trained behind that filter.
        out: The .safetensors file to write.
        preset: "default", or "paper" for the paper's own settings.
        settings: Changes to the model's settings and to its `Schedule`, such as `steps`.
        init: Weights to fine-tune: "shipped", or a file.
        device: auto, cpu, cuda or mps.
        overwrite: Replace a finished file.
        progress: Show a progress bar.
    """

    predictor: PredictorSpec
    out: PathLike
    _: KW_ONLY
    preset: str = "default"
    settings: Mapping[str, Any] | None = None
    init: PathLike | None = None
    device: str = "auto"
    overwrite: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        resolve_device(self.device)
        require_choice("preset", self.preset, ("default", "paper"))
        require_new(self.path, self.overwrite)
        super().__post_init__()

    @property
    def path(self) -> Path:
        """Of the file to write."""
        return Path(self.out).expanduser()


def fit(training: Training) -> pl.DataFrame:
    """Train, write the weights, and return the validation losses."""
    name = training.predictor
    ours = _is_ours(name)
    with seeded(training.seed):
        model, schedule = _our_model(training, spelled(str(name), MODELS)) if ours else _users_model(training)
    require_choice("optimiser", schedule.optimiser, ("muon", "adamw", "sgd"))
    require_choice("decay", schedule.decay, ("cosine", "step", "none"))
    require_number("beta2", schedule.beta2, 0.0, 0.99999)
    fine_tuned = training.init or not ours
    facts = training.facts() | {
        "schedule": asdict(schedule),
        "started_from": {"weights": checksum(model.state_dict()), **model.provenance} if fine_tuned else None,
    }
    facts |= {"module": fingerprint(model.predictor)} if isinstance(model, Trainable) else {}
    device = tried(resolve_device(training.device), training.device)
    batches = training.mixture("train", model), training.mixture("val", model)
    held_out = validation_sets(batches[1], model)
    before = _errors(model, held_out, label_of(name)) if fine_tuned else dict.fromkeys(held_out)
    imitated: dict[str, Any] = {}
    states = [Path(f"{training.path}.state")]
    if isinstance(model, GailGRU):
        imitation = Imitation(
            model, schedule, training.real, training.seed, training.path, facts, training.progress
        )
        imitated, states = imitation.run(), [*states, *imitation.state_files]
        # All that is left for the shared loop is to fit the spread of the forecast.
        schedule = replace(schedule, steps=0)
    total = round(60.0 * schedule.minutes) or schedule.steps
    with progress_bar(f"Training {label_of(name)}", total, training.progress) as report:
        trainer = Trainer(model, schedule, *batches, device, training.seed, states[0], facts)
        trainer.on_step = lambda step, loss: report(round(trainer.progress * total), f"loss {loss:.3f}")
        trainer.run()
    horizon_s, after = (
        round(model.timing.dt * model.timing.horizon, 6),
        _errors(model, held_out, label_of(name)),
    )
    changes = [Change(each, horizon_s, before[each], after[each]) for each in held_out]
    # Data without a whole future, or a forecast that is no number, gives no figure.
    changes = [each for each in changes if math.isfinite(each.after + (each.before or 0.0))]
    warn_if_no_better(changes, label_of(name))
    model.provenance = (
        facts
        | {
            "steps_taken": trainer.step,
            "minutes_taken": round(trainer.seconds / 60.0, 2),
            "validation_losses": trainer.losses,
            "validation_errors": [each._asdict() for each in changes],
        }
        | imitated
    )
    if isinstance(model, Trainable):
        save_weights(model.own, training.path, model.provenance)
    else:
        save_checkpoint(model, training.path)
    for state in states:
        state.unlink(missing_ok=True)
    losses = pl.DataFrame(
        {"validation_loss": model.provenance["validation_losses"]}, {"validation_loss": pl.Float64}
    )
    return losses.with_row_index("validation", 1)


def _errors(model: Model, held_out: dict[str, list[Batch]], label: str) -> dict[str, Any]:
    predictor = model.predictor if isinstance(model, Trainable) else model
    model.eval()
    try:
        with guarded(label) if isinstance(model, Trainable) else nullcontext():
            return {name: last_error(predictor, batches) for name, batches in held_out.items()}
    except Exception as error:
        raise_if_the_machines(error, label)
        raise ValueError(f"{label} raised {type(error).__name__}: {error}") from error


def changes_in(path: PathLike) -> list[Change]:
    """How the validation error changed in the training that wrote the weights at `path`."""
    provenance = read_tensors(Path(path).expanduser())[1]["provenance"]
    return [Change(**each) for each in provenance["validation_errors"]]


def name_with_weights(predictor: str, out: str) -> str:
    """What loads `predictor` with the weights that training wrote to `out`."""
    base, options = split_options(predictor)
    return (
        out if _is_ours(predictor) else "+".join([base, *map("=".join, (options | {"weights": out}).items())])
    )


def _is_ours(predictor: PredictorSpec) -> bool:
    if not isinstance(predictor, str):
        return False
    return spelled(predictor, MODELS) in MODELS or not (
        is_plugin(base := split_options(predictor)[0], GROUP) or Path(base).is_file()
    )


def _our_model(training: Training, name: str) -> tuple[Model, Schedule]:
    kind, timing, init = model_class(name), training.cut.timing, training.init
    values = (kind.paper if training.preset == "paper" else {}) | dict(training.settings or {})
    for key in values:
        require_choice(f"setting of {name}", key, [*asdict(kind.Settings()), *asdict(kind.schedule)])
    own = {key: value for key, value in values.items() if key not in asdict(kind.schedule)}
    schedule = changed(kind.schedule, {key: value for key, value in values.items() if key not in own})
    if init is None:
        return kind(changed(kind.Settings(), own), timing), schedule
    model = load_shipped(name, own) if init == "shipped" else load_checkpoint(Path(init), own, name)
    if model.timing != timing:
        raise ValueError(f"The starting weights were trained for {model.timing}; the protocol has {timing}.")
    return model, schedule


def _users_model(training: Training) -> tuple[Model, Schedule]:
    if training.preset == "paper" or training.init == "shipped":
        raise ValueError("A module of your own has no paper preset and no shipped weights.")
    model = Trainable(loaded(training.predictor), label_of(training.predictor), training.cut.timing)
    if training.init is not None:
        load_weights(model.own, Path(training.init).expanduser())
    model.provenance = getattr(model.own, "provenance", {})
    return model, changed(model.schedule, dict(training.settings or {}))
