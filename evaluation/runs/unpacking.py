"""A worker's side of a call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import cloudpickle
import torch

Answer = TypeVar("Answer")


def call_packed(packed: bytes | Path, function: Callable[..., Answer], argument: object) -> Answer:
    with one_thread():
        return function(_unpacked(packed), argument)


@contextmanager
def one_thread() -> Iterator[None]:
    """The same arithmetic in every process. The tensors are too small to gain much from threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes | Path) -> object:
    return cloudpickle.loads(packed.read_bytes() if isinstance(packed, Path) else packed)
