"""While a computation is traced, a tensor is an array of addresses. These functions find its layout."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

Addresses = Int[np.ndarray, "..."]

BLOCK_BITS = 24
"""An address is its block's number, and then this many bits for its place in the block."""


class Operand(NamedTuple):
    """A matrix whose entry (row, column) has the address `start + row * stride + column * step`."""

    start: int
    stride: int
    step: int


def block_of(addresses: Addresses) -> int:
    """The block of the first of these `addresses`."""
    return int(addresses.item(0)) >> BLOCK_BITS


def as_operand(matrix: Addresses) -> Operand | None:
    """If the addresses of this `matrix` are evenly spaced in one block."""
    (rows, columns), start = matrix.shape, matrix.item(0)
    stride = matrix.item(columns) - start if rows > 1 else 0
    step = matrix.item(1) - start if columns > 1 else 1
    last = start + (rows - 1) * stride + (columns - 1) * step
    if last != matrix.item(-1) or max(abs(stride), abs(step)) >> BLOCK_BITS - 1:
        return None
    even = (matrix[:, 1:] - matrix[:, :-1] == step).all() and (matrix[1:, 0] - matrix[:-1, 0] == stride).all()
    return Operand(start, stride, step) if even else None


def first_run(flat: Addresses) -> int:
    """How many of the first addresses in `flat` count up by one, or repeat."""
    if len(flat) == 1 or (step := flat.item(1) - flat.item(0)) not in (0, 1):
        return 1
    breaks = flat[1:] - flat[:-1] != step
    first = int(breaks.argmax())
    return first + 1 if breaks[first] else len(flat)


def memory_order(addresses: Addresses) -> list[int]:
    """The axes of `addresses`, from the one whose neighbours lie furthest apart."""
    first, steps, entries = addresses.item(0), [], addresses.size
    for length in addresses.shape:
        entries //= length
        steps.append(abs(addresses.item(entries) - first) if length > 1 else 0)
    return sorted(range(addresses.ndim), key=lambda axis: -steps[axis] or -np.inf)


def is_transposed(matrices: Addresses) -> bool:
    """Whether the first of these `matrices` lies column by column."""
    return min(matrices.shape[1:]) > 1 and memory_order(matrices[0]) == [1, 0]


def broadcast(addresses: Addresses, shape: tuple[int, ...]) -> Addresses:
    """`addresses` in this `shape`. For small arrays it is several times as fast as NumPy's function."""
    if addresses.shape == shape:
        return addresses
    whole = np.empty(shape, addresses.dtype)
    whole[...] = addresses
    return whole


def laid_out(block: Addresses, shape: tuple[int, ...], order: list[int]) -> Addresses:
    """A `block` as a tensor of this `shape`, whose axes lie in memory in this `order`."""
    return block.reshape([shape[axis] for axis in order]).transpose(
        sorted(range(len(order)), key=order.__getitem__)
    )
