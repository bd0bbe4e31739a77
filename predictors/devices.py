"""Choosing where models run, and what differs there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch

NO_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed", "bad_alloc")


def available_devices() -> list[str]:
    """The best last. Asking CUDA itself would initialise it, after which no forked process could use it."""
    os.environ.setdefault("PYTORCH_NVML_BASED_CUDA_CHECK", "1")
    return ["cpu"] + ["mps"] * torch.backends.mps.is_available() + ["cuda"] * torch.cuda.is_available()


def resolve_device(name: str | torch.device = "auto") -> torch.device:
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
    worded = isinstance(error, RuntimeError) and any(words in str(error).lower() for words in NO_MEMORY)
    return worded or isinstance(error, MemoryError | torch.OutOfMemoryError)


@contextmanager
def exact_products() -> Iterator[None]:
    """Without TF32, whose three digits are too few for positions and for a filter's covariances."""
    before = "highest"
    # torch refuses to say if the precision was set through its newer, per-backend switches.
    with suppress(RuntimeError):
        before = torch.get_float32_matmul_precision()
    if before != "highest":
        torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        if before != "highest":
            torch.set_float32_matmul_precision(before)
