"""Trains any model on its own loss, with validation, early stopping and resumption."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

import torch
from torch import Tensor

from predictors.checkpoints import read_tensors, write_tensors
from predictors.model import Batch, Model, Schedule

DIRECT_FIT_BATCHES = 200
VALIDATION_SCENES = 1024
WARMUP_STEPS = 40
SAVE_EVERY_S = 20.0
MAX_BAD_STEPS = 20


class Batches(Protocol):
    def batch(self, number: int, model: Model, schedule: Schedule) -> Batch: ...


@dataclass
class Trainer:
    model: Model
    schedule: Schedule
    training: Batches
    validation: Batches
    device: torch.device
    seed: int
    state_path: Path
    """Holds the run so far. A run with the same `identity` carries on from it, to the same result."""
    identity: dict[str, Any]
    on_step: Callable[[int, float], None] = lambda step, loss: None
    step: int = 0
    losses: list[float] = field(default_factory=list)
    best: dict[str, Tensor] = field(default_factory=dict)

    def run(self) -> None:
        model = self.model.to(self.device)
        count = math.ceil(VALIDATION_SCENES / max(self.schedule.scenes, 32))
        held_out = [self._batch(self.validation, number) for number in range(count)]
        with torch.no_grad():
            model.fit(self._batch(self.training, number) for number in range(DIRECT_FIT_BATCHES))
        if self.schedule.steps and any(each.requires_grad for each in self._parameters()):
            with torch.random.fork_rng(devices=[]):
                self._descend(held_out)
            model.load_state_dict(self.best)
        model.eval().calibrate(held_out)
        model.fitted = True

    def _descend(self, held_out: list[Batch]) -> None:
        schedule, optimiser = self.schedule, self._optimiser()
        self._resume(optimiser)
        saved, bad, every = time.monotonic(), 0, max(schedule.steps // schedule.validations, 1)
        while self.step < schedule.steps and not self._stalled():
            loss = self._update(optimiser)
            bad = 0 if math.isfinite(loss) else bad + 1
            if bad > MAX_BAD_STEPS:
                raise ValueError("Training diverged: the loss is no longer finite. Lower the learning rate.")
            self.step += 1
            validating = self.step % every == 0 or self.step == schedule.steps
            if validating:
                self._validate(held_out)
            if validating or time.monotonic() - saved > SAVE_EVERY_S:
                self._save(optimiser)
                saved = time.monotonic()
            self.on_step(self.step, self.losses[-1] if self.losses else loss)

    def _update(self, optimiser: torch.optim.Optimizer) -> float:
        torch.manual_seed(self.seed * 1_000_003 + self.step)
        progress = self.step / self.schedule.steps
        decay = (
            0.1 ** int(3 * progress)
            if self.schedule.decay == "step"
            else (1 + math.cos(math.pi * progress)) / 2
        )
        for group in optimiser.param_groups:
            group["lr"] = self.schedule.learning_rate * decay * min((self.step + 1) / WARMUP_STEPS, 1.0)
        self.model.train().anneal(progress)
        optimiser.zero_grad()
        loss = self.model.loss(self._batch(self.training, self.step))
        loss.backward()
        if not torch.nn.utils.clip_grad_norm_(self._parameters(), 2.0).isfinite():
            return math.nan
        optimiser.step()
        return loss.item()

    def _validate(self, held_out: list[Batch]) -> None:
        self.model.eval().anneal(1.0)
        with torch.no_grad():
            loss = sum(self.model.loss(batch).item() for batch in held_out) / len(held_out)
        if not self.losses or loss < min(self.losses):
            self.best = {name: value.clone() for name, value in self.model.state_dict().items()}
        self.losses.append(loss if math.isfinite(loss) else math.inf)

    def _stalled(self) -> bool:
        since_best = len(self.losses) - 1 - self.losses.index(min(self.losses)) if self.losses else 0
        return (
            since_best >= self.schedule.patience
            and self.step > 0.75 * self.schedule.steps * self.model.anneals
        )

    def _batch(self, source: Batches, number: int) -> Batch:
        return source.batch(number, self.model, self.schedule).to(self.device)

    def _parameters(self) -> list[torch.nn.Parameter]:
        return [
            each
            for name, each in self.model.named_parameters()
            if each.requires_grad and not name.startswith("spread.")
        ]

    def _optimiser(self) -> torch.optim.Optimizer:
        groups = [
            {
                "params": [
                    each for each in self._parameters() if (each.dim() > 1 and each.numel() > 8) == decays
                ],
                "weight_decay": self.schedule.weight_decay * decays,
            }
            for decays in (True, False)
        ]
        if self.schedule.optimiser == "sgd":
            return torch.optim.SGD(groups, self.schedule.learning_rate, momentum=0.9)
        return torch.optim.AdamW(
            groups, self.schedule.learning_rate, (0.9, 0.99), fused=self.device.type != "mps"
        )

    def _save(self, optimiser: torch.optim.Optimizer) -> None:
        parts = {"now": self.model.state_dict(), "best": self.best} | {
            str(k): v for k, v in optimiser.state_dict()["state"].items()
        }
        tensors = {
            f"{part}/{name}": value for part, values in parts.items() for name, value in values.items()
        }
        write_tensors(
            self.state_path, tensors, {"identity": self._identity(), "step": self.step, "losses": self.losses}
        )

    def _resume(self, optimiser: torch.optim.Optimizer) -> None:
        if not self.state_path.exists():
            return
        tensors, facts = read_tensors(self.state_path)
        if facts.get("identity") != self._identity():
            raise ValueError(
                f"{self.state_path} is an unfinished run with other settings or data. Delete it, "
                "or choose another output."
            )
        parts: dict[str, dict[str, Tensor]] = {"best": {}}
        for key, value in tensors.items():
            part, name = key.split("/")
            parts.setdefault(part, {})[name] = value
        self.model.load_state_dict(parts.pop("now"))
        self.best, self.step, self.losses = parts.pop("best"), facts["step"], facts["losses"]
        optimiser.load_state_dict(optimiser.state_dict() | {"state": {int(k): v for k, v in parts.items()}})

    def _identity(self) -> str:
        return repr((self.identity, asdict(self.schedule), self.model.settings, self.model.timing, self.seed))
