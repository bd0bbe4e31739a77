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
    hidden, carried = memory
    gates = torch.addmm(cell.bias_ih + cell.bias_hh, inputs, cell.weight_ih.T)
    return _gated(gates.addmm_(hidden, cell.weight_hh.T), carried)


def outputs(lstm: nn.LSTM, inputs: Float[Tensor, "step batch input"]) -> Float[Tensor, "step batch hidden"]:
    """Of one layer, from an empty memory. For a small batch torch's own loop is faster."""
    from_input, from_hidden, *biases = lstm.parameters()
    if inputs.shape[1] < LARGE_BATCH or not fused.applies(inputs, from_input):
        return lstm(inputs)[0]
    found, bias = inputs.new_empty(*inputs.shape[:2], lstm.hidden_size), torch.add(*biases)
    carried = torch.zeros_like(found[0])
    for now, own in enumerate(inputs):
        gates = torch.addmm(bias, own, from_input.T)
        carried = _gated(gates.addmm_(found[now - 1], from_hidden.T) if now else gates, carried, found[now])[
            1
        ]
    return found


def unrolled(
    lstm: nn.LSTM, code: Float[Tensor, "batch hidden"], steps: int
) -> Float[Tensor, "step batch hidden"]:
    """The outputs of one layer that has `code` as its starting memory, and as its input at every step."""
    from_input, from_hidden, *biases = lstm.parameters()
    if not fused.applies(code, from_input):
        start = code[None].contiguous()
        return lstm(start.expand(steps, -1, -1), (start, start))[0]
    if steps == 1:
        return _gated(torch.addmm(torch.add(*biases), code, (from_input + from_hidden).T), code)[0][None]
    lasting, memory, outputs = torch.addmm(torch.add(*biases), code, from_input.T), (code, code), []
    for _ in range(steps):
        hidden, carried = memory
        memory = _gated(torch.addmm(lasting, hidden, from_hidden.T), carried)
        outputs.append(memory[0])
    return torch.stack(outputs)


def _gated(gates: Tensor, carried: Tensor, hidden: Tensor | None = None) -> Memory:
    """`hidden` is room for the output."""
    hidden, kept = (
        carried.new_empty(carried.shape) if hidden is None else hidden,
        carried.new_empty(carried.shape),
    )
    by_gate = gates.numpy().reshape(len(gates), OUTPUT + 1, -1)
    _gate(by_gate, np.ascontiguousarray(carried.numpy()), hidden.numpy(), kept.numpy())
    return hidden, kept


@kernel(fastmath=True)
def _gate(gates: np.ndarray, carried: np.ndarray, hidden: np.ndarray, kept: np.ndarray) -> None:
    for row in range(len(gates)):
        for unit in range(gates.shape[2]):
            written = _sigmoid(gates[row, INPUT, unit]) * _tanh(gates[row, CANDIDATE, unit])
            memory = _sigmoid(gates[row, FORGET, unit]) * carried[row, unit] + written
            kept[row, unit], hidden[row, unit] = memory, _sigmoid(gates[row, OUTPUT, unit]) * _tanh(memory)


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
