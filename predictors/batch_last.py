"""Operations that keep [..., batch, feature] tensors in memory with the batch last, as the LSTM steps do.

torch's own `linear` and `cat` would turn them over, which costs more than the work.
"""

import torch
from jaxtyping import Float
from torch import Tensor, nn

Values = Float[Tensor, "*step batch feature"]


def linear(values: Values, weight: Tensor, bias: Tensor) -> Values:
    if values.dim() == 2:
        return torch.addmm(bias[:, None], weight, values.T).T
    steps = values.mT.flatten(0, -3)
    found = torch.baddbmm(bias[:, None], weight.expand(len(steps), -1, -1), steps)
    return found.unflatten(0, values.shape[:-2]).mT


def through(layer: nn.Linear, values: Values) -> Values:
    return linear(values, layer.weight, layer.bias)


def through_joined(layer: nn.Linear, first: Values, second: Values) -> Values:
    """`through(layer, joined(first, second))` for [step, batch, feature], without the copy."""
    left, right = layer.weight.split([first.shape[-1], second.shape[-1]], 1)
    return linear(first, left, layer.bias).mT.baddbmm_(right.expand(len(second), -1, -1), second.mT).mT


def joined(*parts: Values) -> Values:
    return torch.cat([each.mT for each in parts], -2).mT
