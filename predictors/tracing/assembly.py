"""Turns a tape's instructions into a program: it drops those that are not needed, and lays out the memory."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from predictors.kernels.vectors import WIDTH
from predictors.tracing import machine
from predictors.tracing.addresses import BLOCK_BITS, Addresses, Operand

LONG_RUN = 7
"""From this mean length on, runs are copied a vector at a time. Measured."""
UNUSED = Operand(0, 0, 0)


class Sizes(NamedTuple):
    """As in `machine.LINE`. `inner` is the length of the axis that is summed over, or chosen from."""

    batch: int = 1
    rows: int = 1
    inner: int = 1
    columns: int = 1


class Instruction(NamedTuple):
    """It fills a block of its own."""

    code: int
    block: int
    operands: tuple[Operand, ...] = ()
    sizes: Sizes = Sizes()
    sources: Addresses | None = None
    """For a copy."""


Step = tuple[Instruction, set[int]]
"""An instruction with the blocks that it reads."""


class Program(NamedTuple):
    """The first arguments of `machine.run`."""

    lines: np.ndarray
    table: np.ndarray
    memory: np.ndarray


def assemble(
    instructions: list[Instruction], sizes: list[int], constants: dict[int, np.ndarray], given: Addresses
) -> Program:
    """The program that the last of the `instructions` depends on.

    Args:
        instructions: In their order.
        sizes: Of each block.
        constants: The content of the blocks that are the same in every run.
        given: The block of the arguments.
    """
    needed, last_readers = _needed(instructions)
    starts, top = np.zeros(len(sizes), np.int64), _room(given.size)
    fixed = sorted(constants.keys() & last_readers.keys())
    for block in fixed:
        starts[block], top = top, top + _room(sizes[block])
    top = _place(needed[:-1], last_readers, sizes, starts, top)
    result = instructions[-1].block
    starts[result], memory = top, _aligned_zeros(top + sizes[result] + WIDTH)
    for block in fixed:
        memory[starts[block] :][: sizes[block]] = constants[block]
    return Program(*_lines_and_table([each for each, _ in needed], starts), memory)


def _place(
    needed: list[Step], last_readers: dict[int, int], sizes: list[int], starts: np.ndarray, base: int
) -> int:
    """Write the `starts` of the blocks that these steps fill, and return where they all end.

    So that few leave the cache, each takes the place of an operand that is not needed again, or else the
    first gap from `base` on.
    """
    taken, top = dict[int, tuple[int, int]](), base
    for instruction, read in needed:
        size = _room(sizes[instruction.block])
        dying = [each for each in read if last_readers[each] == instruction.block]
        reused = [each for each in dying if each in taken and _may_overwrite(instruction, each, sizes[each])]
        start = taken[reused[0]][0] if reused else _first_gap(taken.values(), base, size)
        starts[instruction.block], taken[instruction.block] = start, (start, start + size)
        top = max(top, start + size)
        for block in dying:
            taken.pop(block, None)
    return top


def _first_gap(taken: Iterable[tuple[int, int]], start: int, size: int) -> int:
    for begin, end in sorted(taken):
        if begin - start >= size:
            break
        start = end
    return start


def _may_overwrite(instruction: Instruction, block: int, size: int) -> bool:
    """Whether it reads each vector of this block just before it would write its result there."""
    _, rows, _, columns = instruction.sizes
    # A row that runs over would spoil the start of the next.
    if instruction.code > machine.CHOOSE or size != rows * columns or (rows > 1 and columns % WIDTH):
        return False
    return all(
        each.start == block << BLOCK_BITS and each.step == 1 and (rows == 1 or each.stride == columns)
        for each in instruction.operands
        if each.start >> BLOCK_BITS == block
    )


def _needed(instructions: list[Instruction]) -> tuple[list[Step], dict[int, int]]:
    """Those instructions, and for each block its last reader's."""
    needed, last_readers = [], {instructions[-1].block: instructions[-1].block}
    for instruction in reversed(instructions):
        if instruction.block in last_readers:
            read = (
                [each.start for each in instruction.operands]
                if instruction.sources is None
                else _one_of_each_block(instruction.sources)
            )
            needed.append((instruction, {each >> BLOCK_BITS for each in read}))
            for block in needed[-1][1]:
                last_readers.setdefault(block, instruction.block)
    return needed[::-1], last_readers


def _one_of_each_block(sources: Addresses) -> list[int]:
    """Or more than one, where the addresses return to a block."""
    return [int(sources[0]), *sources[1:][(sources[1:] ^ sources[:-1]) >> BLOCK_BITS != 0].tolist()]


def _room(size: int) -> int:
    """Whole vectors, and one more for an instruction to run over."""
    return -(-size // WIDTH) * WIDTH + WIDTH


def _aligned_zeros(size: int) -> np.ndarray:
    """So that a vector at the start of a block lies in one cache line."""
    spare = np.zeros(size + WIDTH, np.float32)
    return spare[-spare.ctypes.data // spare.itemsize % WIDTH :][:size]


def _lines_and_table(instructions: list[Instruction], starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The table is that of the copies. The blocks begin at `starts`."""

    def placed(addresses: Addresses | int) -> Addresses:
        return starts[addresses >> BLOCK_BITS] + addresses % 2**BLOCK_BITS

    lines, tables, used = [], [], 0
    for code, block, operands, sizes, sources in instructions:
        table = np.zeros(0, np.int64)
        if sources is not None:
            code, table = _copying(placed(sources))
            sizes = Sizes(batch=len(table), columns=len(sources))
            tables.append(table.ravel())
        a, b, c = (
            (placed(start), stride, step)
            for start, stride, step in (*operands, *[UNUSED] * (3 - len(operands)))
        )
        lines.append((code, starts[block], used, *sizes, a, b, c))
        used += table.size
    return np.array(lines, machine.LINE), np.concatenate(tables).astype(np.int32)


def _copying(sources: np.ndarray) -> tuple[int, np.ndarray]:
    """As runs that count up or repeat, if those are long enough, and else entry by entry."""
    steps = sources[1:] - sources[:-1]
    joined = (steps == 0) | (steps == 1)
    joined[1:] &= ~joined[:-1] | (steps[1:] == steps[:-1])
    edges = np.concatenate([[0], (~joined).nonzero()[0] + 1, [len(sources)]])
    if LONG_RUN * (len(edges) - 1) > len(sources):
        return machine.COPY_EACH, sources
    first, last, lengths = sources[edges[:-1]], sources[edges[1:] - 1], edges[1:] - edges[:-1]
    return machine.COPY_RUNS, np.array([first, np.where(last > first, lengths, -lengths)]).T
