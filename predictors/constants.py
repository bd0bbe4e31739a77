"""Constant tensors, made once for each device. On a GPU, making one anew would wait for the queue."""

from collections.abc import Hashable, Sequence

import numpy as np
import torch
from torch import Tensor

MOST_KEPT = 1024
_KEPT: dict[Hashable, Tensor] = {}


def constant(values: float | Sequence | np.ndarray, like: Tensor) -> Tensor:
    """As `like.new_tensor(values)`. Nobody may write to it."""
    if type(like) is not Tensor:
        return like.new_tensor(values)
    content = (values.shape, values.tobytes()) if isinstance(values, np.ndarray) else repr(values)
    key = (content, like.device, like.dtype)
    if (found := _KEPT.get(key)) is None:
        if len(_KEPT) >= MOST_KEPT:
            _KEPT.clear()
        # One that was made in inference mode could not be trained with.
        with torch.inference_mode(False):
            found = torch.tensor(values, dtype=like.dtype, device=like.device)
        if type(found) is Tensor:
            _KEPT[key] = found
    return found
