"""Small matrix products.

For matrices this small, BLAS spends as long on packing them, and on waking its threads, as on the work.
"""

from typing import Any, NamedTuple

import numpy as np

from predictors.kernels import vectors
from predictors.kernels.compiling import kernel
from predictors.kernels.vectors import WIDTH, Vector

TILE_ROWS = 4
"""A tile of the result has a vector in each of these rows, and so fills half of AVX2's registers."""

Index = Any
"""A whole number of Python's or of NumPy's."""


class Matrix(NamedTuple):
    """Its entry (row, column) is `values[start + row * stride + column * step]`."""

    values: np.ndarray
    start: Index
    stride: Index
    step: Index


@kernel(inline=True)
def vector_at(matrix: Matrix, row: int, column: int) -> Vector:
    """The entries of a `row` from this `column` on. The step of the `matrix` must be 1 or 0."""
    start = matrix.start + row * matrix.stride
    if matrix.step:
        return vectors.load(matrix.values, start + column)
    return vectors.broadcast(matrix.values, start)


@kernel()
def products(
    out: Matrix, a: Matrix, b: Matrix, bias: Matrix | None, count: int, rows: int, inner: int, columns: int
) -> None:
    """`out` = `a` `b` + `bias`, for `count` pairs of a [rows, inner] and an [inner, columns] matrix.

    Each argument holds its matrices one below the other. `b` and `out` must have a step of 1. With fewer
    columns than a vector has, each row runs over into the next, which is written afterwards.
    """
    for each in range(count):
        right = Matrix(b.values, b.start + each * inner * b.stride, b.stride, 1)
        last = (each + 1) * rows - 1
        for next_column in range(0, columns, WIDTH):
            # The last tiles overlap those before them.
            column = max(min(next_column, columns - WIDTH), 0)
            for top in range(each * rows, last + 1, TILE_ROWS):
                tile = (top, min(top + 1, last), min(top + 2, last), min(top + 3, last))
                first, second, third, fourth = _sums(a, tile, right, column, inner)
                _write(out, tile[0], column, first, bias)
                _write(out, tile[1], column, second, bias)
                _write(out, tile[2], column, third, bias)
                _write(out, tile[3], column, fourth, bias)


@kernel(inline=True)
def _sums(a: Matrix, tile: tuple[int, ...], b: Matrix, column: int, inner: int) -> tuple[Vector, ...]:
    first = second = third = fourth = vectors.zeros()
    for term in range(inner):
        right = vector_at(b, term, column)
        first = first + _entry(a, tile[0], term) * right
        second = second + _entry(a, tile[1], term) * right
        third = third + _entry(a, tile[2], term) * right
        fourth = fourth + _entry(a, tile[3], term) * right
    return first, second, third, fourth


@kernel(inline=True)
def _entry(matrix: Matrix, row: int, column: int) -> Vector:
    return vectors.broadcast(matrix.values, matrix.start + row * matrix.stride + column * matrix.step)


@kernel(inline=True)
def _write(out: Matrix, row: int, column: int, total: Vector, bias: Matrix | None) -> None:
    if bias is not None:
        total = total + vector_at(bias, row, column)
    vectors.store(out.values, out.start + row * out.stride + column, total)


@kernel(inline=True)
def product(out: np.ndarray, a: np.ndarray, b: np.ndarray, rows: int, inner: int, columns: int) -> None:
    """`out` = `a` `b`, for a [rows, inner] and an [inner, columns] matrix in flat arrays."""
    left, right = Matrix(a, 0, inner, 1), Matrix(b, 0, columns, 1)
    products(Matrix(out, 0, columns, 1), left, right, None, 1, rows, inner, columns)
