"""Choosing where models run, and what differs there."""

import errno
import itertools
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

import torch

NO_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed", "bad_alloc")
DEVICE_FAULTS = (
    *("cuda error", "cuda failure", "cuda driver", "nvidia driver", "no kernel image", "no cuda gpus"),
    *("cublas_status", "cudnn_status", "cusolver_status", "cudnn error", "not compiled with cuda"),
)
"""Words with which torch and ONNX Runtime report that a GPU or its driver failed."""
SYSTEM_FAULTS = (errno.ENOMEM, errno.ENOSPC, errno.EMFILE, errno.ENFILE, errno.EIO)


class MachineError(OSError):
    """The machine failed, and not the predictor, so nothing of it is stored as a result."""


def available_devices() -> list[str]:
    """The best last. Asking CUDA itself would initialise it, after which no forked process could use it."""
    os.environ.setdefault("PYTORCH_NVML_BASED_CUDA_CHECK", "1")
    return ["cpu"] + ["mps"] * torch.backends.mps.is_available() + ["cuda"] * torch.cuda.is_available()


def resolve_device(name: str | torch.device = "auto") -> torch.device:
    """The device with this `name`. "auto" is a GPU if one is listed, but for Apple's, which is untried."""
    available = ["cpu"] if name == "cpu" else available_devices()
    if name == "auto":
        return torch.device([each for each in available if each != "mps"][-1])
    kind, _, index = str(name).lower().partition(":")
    choices = ", ".join(["auto", *available])
    if kind not in ("cuda", "mps", *available) or (index and not index.isdigit()):
        raise ValueError(f"Unknown device {name!r}. Choose from: {choices}.")
    if kind not in available or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        raise ValueError(
            f"Device {name!r} was asked for, but torch finds no such GPU. Choose from: {choices}."
        )
    return torch.device(str(name).lower())


def tried(device: torch.device, wanted: str | torch.device) -> torch.device:
    """The `device`, once it has done a product. If it cannot and "auto" was `wanted`, the CPU.

    A GPU is listed even if its driver is too old. Trying it starts CUDA, so this waits until it is needed.
    """
    if device.type == "cpu" or not (cause := _failure_of(device)):
        return device
    if wanted != "auto":
        raise MachineError(f"The device {device} does not work ({cause}). Mend that, or use --device cpu.")
    _warn_once(f"The device {device} is listed, but does not work ({cause}). The CPU is used instead.")
    return torch.device("cpu")


def _failure_of(device: torch.device) -> str:
    try:
        ones = torch.ones(2, 2, device=device)
        (ones @ ones).sum()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
    except Exception as error:
        return _first_sentence(error)
    return ""


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("simenv").warning("%s", message)


def _first_sentence(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].partition(". ")[0][:200] or type(error).__name__


def raise_if_the_machines(error: BaseException, label: str = "The predictor") -> None:
    """Raise a `MemoryError` or a `MachineError` if the `error` of the predictor `label` is not its fault."""
    advice = "Finished work is kept, so run it again"
    if is_out_of_memory(error):
        raise MemoryError(
            f"{label} ran out of memory ({_first_sentence(error)}). {advice} with more, or on another device."
        ) from error
    if isinstance(error, MachineError):
        raise error
    if any(words in str(error).lower() for words in DEVICE_FAULTS):
        raise MachineError(
            f"The GPU failed under {label} ({_first_sentence(error)}). {advice}, or with --device cpu."
        ) from error
    if isinstance(error, OSError) and error.errno in SYSTEM_FAULTS:
        raise MachineError(f"The system failed under {label} ({error.strerror}). {advice}.") from error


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
    held = next(itertools.chain(module.parameters(), module.buffers()), None)
    return None if held is None else held.device
