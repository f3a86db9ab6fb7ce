"""Solving small symmetric positive definite systems, in cache and without LAPACK's overheads."""

import numpy as np

from mri_denoise.numerics.jit import inline, kernel
from mri_denoise.numerics.lanes import LANES, four_products, item, load, store


@inline
def subtract_products(
    target: np.ndarray,
    left: np.ndarray,
    row: int,
    right: np.ndarray,
    column: int,
    start: int,
    stop: int,
) -> None:
    """Take `four_products` from the same rows and columns of `target`."""
    a, b, c, d = four_products(left, row, right, column, start, stop)
    store(target, (row, column), load(target, (row, column)) - a)
    store(target, (row + 1, column), load(target, (row + 1, column)) - b)
    store(target, (row + 2, column), load(target, (row + 2, column)) - c)
    store(target, (row + 3, column), load(target, (row + 3, column)) - d)


@inline
def _finish_row(
    target: np.ndarray, left: np.ndarray, row: int, column: int, start: int, stop: int, scale: float
) -> None:
    """Eliminate rows start to stop from one row, and scale it."""
    values = load(target, (row, column))
    for inner in range(start, stop):
        values = values - item(left, (row, inner)) * load(target, (inner, column))
    store(target, (row, column), values * scale)


@kernel
def solve_in_place(matrix: np.ndarray, sides: np.ndarray, scales: np.ndarray) -> None:
    """Replace `sides` by matrix⁻¹ @ sides. Both are square, with whole lanes to a row.

    Only the upper triangle of `matrix` counts; it becomes the Cholesky factor. `scales` is
    working space for one row.
    """
    size, lower = len(matrix), matrix.T
    for top in range(0, size, 4):
        diagonal = top - top % LANES
        for column in range(diagonal, size, LANES):
            subtract_products(matrix, lower, top, matrix, column, 0, top)
        for column in range(0, size, LANES):
            subtract_products(sides, lower, top, sides, column, 0, top)
        for row in range(top, top + 4):
            pivot = item(matrix, (row, row))
            for inner in range(top, row):
                pivot -= item(matrix, (inner, row)) * item(matrix, (inner, row))
            scale = scales[row] = np.float32(1) / np.sqrt(pivot)
            for column in range(diagonal, size, LANES):
                _finish_row(matrix, lower, row, column, top, row, scale)
            for column in range(0, size, LANES):
                _finish_row(sides, lower, row, column, top, row, scale)
    for top in range(size - 4, -1, -4):
        for column in range(0, size, LANES):
            subtract_products(sides, matrix, top, sides, column, top + 4, size)
            for row in range(top + 3, top - 1, -1):
                _finish_row(sides, matrix, row, column, row + 1, top + 4, item(scales, row))
