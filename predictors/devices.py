"""Choosing where models run, and what differs there."""

import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import torch

NO_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed", "bad_alloc")


def available_devices() -> list[str]:
    """The best last. Asking CUDA itself would initialise it, after which no forked process could use it."""
    os.environ.setdefault("PYTORCH_NVML_BASED_CUDA_CHECK", "1")
    return ["cpu"] + ["mps"] * torch.backends.mps.is_available() + ["cuda"] * torch.cuda.is_available()


def resolve_device(name: str | torch.device = "auto") -> torch.device:
    """The device with this `name`. "auto" is a GPU if there is one."""
    available = ["cpu"] if name == "cpu" else available_devices()
    if name == "auto":
        return torch.device(available[-1])
    kind, _, index = str(name).lower().partition(":")
    choices = ", ".join(["auto", *available])
    if kind not in ("cuda", "mps", *available) or (index and not index.isdigit()):
        raise ValueError(f"Unknown device {name!r}. Choose from: {choices}.")
    if kind not in available or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        raise ValueError(
            f"Device {name!r} was asked for, but torch finds no such GPU. Choose from: {choices}."
        )
    return torch.device(str(name).lower())


def is_out_of_memory(error: BaseException) -> bool:
    """Whether `error` is any of the ways in which torch and its backends say so."""
    worded = isinstance(error, RuntimeError) and any(words in str(error).lower() for words in NO_MEMORY)
    return worded or isinstance(error, MemoryError | torch.OutOfMemoryError)


@contextmanager
def exact_products() -> Iterator[None]:
    """Without TF32, whose three digits are too few for positions and for a filter's covariances."""
    backends = torch.backends
    with ExitStack() as undo:
        # torch refuses to answer through its older switches once the newer ones have been used.
        with suppress(RuntimeError):
            if (before := torch.get_float32_matmul_precision()) != "highest":
                torch.set_float32_matmul_precision("highest")
                undo.callback(torch.set_float32_matmul_precision, before)
        with suppress(RuntimeError):
            if backends.cudnn.allow_tf32:
                backends.cudnn.allow_tf32 = False
                undo.callback(setattr, backends.cudnn, "allow_tf32", True)
        # Since torch 2.9 each kind of operation has a switch of its own.
        for backend in (backends.cuda, backends.cudnn, backends.mkldnn):
            for switch in (getattr(backend, kind, None) for kind in ("matmul", "conv", "rnn")):
                if (precision := getattr(switch, "fp32_precision", None)) in ("tf32", "bf16"):
                    undo.callback(setattr, switch, "fp32_precision", precision)
                    switch.fp32_precision = "ieee"  # type: ignore[union-attr]
        yield


def device_of(module: object) -> torch.device | None:
    """Where a torch module's weights are. None if it has none, or is no module."""
    if not isinstance(module, torch.nn.Module):
        return None
    # The closed loop asks at every step, and torch's own walk through the modules is slow to start.
    for parameter in module._parameters.values():
        if parameter is not None:
            return parameter.device
    held = next(itertools.chain(module.parameters(), module.buffers()), None)
    return None if held is None else held.device
