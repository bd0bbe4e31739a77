"""LSTM steps. For inference on the CPU the gates go through one kernel, and not a dozen operations."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from predictors import fused
from predictors.compiling import kernel

Memory = tuple[Tensor, Tensor]

INPUT, FORGET, CANDIDATE, OUTPUT = range(4)
"""torch's order of the gates."""
ABOVE = tuple(np.float32(each / 34459425) for each in (1, 990, 135135, 4729725, 34459425))
BELOW = tuple(np.float32(each / 34459425) for each in (45, 13860, 945945, 16216200, 34459425))
"""Nine terms of Lambert's continued fraction for tanh, as two polynomials in x². It is off by under 10⁻⁵."""
LARGE_BATCH = 256
SATURATED, HALF = np.float32(6.29), np.float32(0.5)


def step(cell: nn.LSTMCell, inputs: Float[Tensor, "batch input"], memory: Memory | None) -> Memory:
    if memory is None or not fused.applies(inputs, *memory, cell.weight_ih):
        return cell(inputs, memory)
    gates = (cell.weight_ih @ inputs.T).addmm_(cell.weight_hh, memory[0].T)
    hidden, carried = _gated(gates, cell.bias_ih + cell.bias_hh, memory[1].T)
    return hidden.T, carried.T


def outputs(lstm: nn.LSTM, inputs: Float[Tensor, "step batch input"]) -> Float[Tensor, "step batch hidden"]:
    """Of one layer, from an empty memory. For a small batch torch's own loop is faster."""
    from_input, from_hidden, *biases = lstm.parameters()
    if inputs.shape[1] < LARGE_BATCH or not fused.applies(inputs, from_input):
        return lstm(inputs)[0]
    found, bias = inputs.new_empty(len(inputs), lstm.hidden_size, inputs.shape[1]), torch.add(*biases)
    carried = torch.zeros_like(found[0])
    for now, own in enumerate(inputs):
        gates = from_input @ own.T
        _, carried = _gated(
            gates.addmm_(from_hidden, found[now - 1]) if now else gates, bias, carried, found[now]
        )
    return found.mT


def unrolled(
    lstm: nn.LSTM, code: Float[Tensor, "batch hidden"], steps: int
) -> Float[Tensor, "step batch hidden"]:
    """The outputs of one layer that has `code` as its starting memory, and as its input at every step."""
    from_input, from_hidden, *biases = lstm.parameters()
    if not fused.applies(code, from_input):
        start = code[None].contiguous()
        return lstm(start.expand(steps, -1, -1), (start, start))[0]
    bias, found = torch.add(*biases), code.new_empty(steps, *code.T.shape)
    if steps == 1:
        return _gated((from_input + from_hidden) @ code.T, bias, code.T)[0].T[None]
    lasting, hidden, carried = from_input @ code.T, code.T, code.T
    for room in found:
        hidden, carried = _gated(torch.addmm(lasting, from_hidden, hidden), bias, carried, room)
    return found.mT


def _gated(
    gates: Float[Tensor, "4*hidden batch"],
    bias: Tensor,
    carried: Float[Tensor, "hidden batch"],
    hidden: Tensor | None = None,
) -> Memory:
    """With the batch last, the inner loops are long, and vectorise. `hidden` is room for the output."""
    kept = gates.new_empty(carried.shape)
    hidden = torch.empty_like(kept) if hidden is None else hidden
    by_gate = gates.numpy().reshape(OUTPUT + 1, *kept.shape), bias.numpy().reshape(OUTPUT + 1, -1)
    _gate(*by_gate, carried.contiguous().numpy(), hidden.numpy(), kept.numpy())
    return hidden, kept


@kernel(fastmath=True)
def _gate(
    gates: np.ndarray, bias: np.ndarray, carried: np.ndarray, hidden: np.ndarray, kept: np.ndarray
) -> None:
    for unit in range(len(carried)):
        to_input, to_forget = bias[INPUT, unit], bias[FORGET, unit]
        to_candidate, to_output = bias[CANDIDATE, unit], bias[OUTPUT, unit]
        for row in range(carried.shape[1]):
            written = _sigmoid(gates[INPUT, unit, row] + to_input) * _tanh(
                gates[CANDIDATE, unit, row] + to_candidate
            )
            kept[unit, row] = _sigmoid(gates[FORGET, unit, row] + to_forget) * carried[unit, row] + written
        for row in range(carried.shape[1]):
            hidden[unit, row] = _sigmoid(gates[OUTPUT, unit, row] + to_output) * _tanh(kept[unit, row])


@kernel(fastmath=True, inline=True)
def _sigmoid(x: np.float32) -> np.float32:
    return HALF + HALF * _tanh(HALF * x)


@kernel(fastmath=True, inline=True)
def _tanh(x: np.float32) -> np.float32:
    x = SATURATED if x > SATURATED else -SATURATED if x < -SATURATED else x
    return x * _polynomial(ABOVE, x * x) / _polynomial(BELOW, x * x)


@kernel(fastmath=True, inline=True)
def _polynomial(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    a, b, c, d, e = coefficients
    return (((a * x + b) * x + c) * x + d) * x + e
