"""The second half of GRIP++'s layer as a CPU kernel, for inference. A scene's features stay in cache."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors.compiling import kernel

Features = Float[Tensor, "scene vehicle time channel"]

AT_ONCE = 4
"""Neighbours that are summed in one pass."""


def mixed(
    own: Features, graphs: list[Tensor], hops: list[Tensor], norm: nn.BatchNorm1d, skip: Features
) -> Tensor:
    """relu(norm(own + Σ graph · own · hopᵀ)) + skip, in the place of `own`."""
    assert norm.running_var is not None and norm.running_mean is not None
    scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
    affine = torch.stack([scale, norm.bias - scale * norm.running_mean]).tile(own.shape[2])
    rows = own.flatten(2)
    for graph, sent in zip(graphs, [own @ hop.T for hop in hops], strict=True):
        _hear(graph.numpy(), sent.flatten(2).numpy(), rows.numpy())
    _finish(rows.flatten(0, 1).numpy(), affine.numpy(), skip.reshape(-1, rows.shape[2]).contiguous().numpy())
    return own


@kernel(fastmath=True)
def _hear(graph: np.ndarray, sent: np.ndarray, rows: np.ndarray) -> None:
    last = graph.shape[1] - 1
    for scene in range(len(graph)):
        for vehicle in range(last + 1):
            weights, row = graph[scene, vehicle], rows[scene, vehicle]
            for i in range(0, last + 1, AT_ONCE):
                j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
                a, b, c, d = weights[i], weights[j] * (j > i), weights[k] * (k > j), weights[m] * (m > k)
                if a or b or c or d:
                    p, q, r, s = sent[scene, i], sent[scene, j], sent[scene, k], sent[scene, m]
                    for at in range(len(row)):
                        row[at] += a * p[at] + b * q[at] + c * r[at] + d * s[at]


@kernel()
def _finish(rows: np.ndarray, affine: np.ndarray, skip: np.ndarray) -> None:
    scale, shift = affine[0], affine[1]
    for row in range(len(rows)):
        for at in range(rows.shape[1]):
            rows[row, at] = max(rows[row, at] * scale[at] + shift[at], np.float32(0.0)) + skip[row, at]
