"""Solving small symmetric positive definite systems, in cache and without LAPACK's overheads."""

from typing import Any

import numpy as np

from mri_denoise.numerics.lanes import LANES, item, load, put, store, subtract_products
from mri_denoise.numerics.parts import inline, subroutine


@subroutine
def solve_in_place(matrix: np.ndarray, sides: np.ndarray, scales: np.ndarray) -> None:
    """Replace `sides` by matrix⁻¹ @ sides. Both are square, with whole lanes to a row.

    Only the upper triangle of `matrix` counts; it becomes the Cholesky factor. `scales` is
    working space for one row.
    """
    size, lower = len(matrix), matrix.T
    zero, down, up = np.int64(0), np.int64(1), np.int64(-1)  # literals would each compile a copy
    for top in range(0, size, 4):
        diagonal = top - top % LANES
        subtract_products(matrix, lower, top, matrix, diagonal, 0, top)
        block = _factorised(matrix, top, scales)
        subtract_products(sides, lower, top, sides, 0, 0, top)
        _substitute(matrix, top, down, diagonal, block, scales)
        _substitute(sides, top, down, zero, block, scales)
    for top in range(size - 4, -1, -4):
        subtract_products(sides, matrix, top, sides, 0, top + 4, size)
        ab, ac, ad, bc, bd, cd = _above_diagonal(matrix, top)
        _substitute(sides, top + 3, up, zero, (cd, bd, ad, bc, ac, ab), scales)


@inline
def _above_diagonal(matrix: np.ndarray, a: int) -> tuple[Any, ...]:
    """Of the 4×4 block from (a, a), row by row."""
    b, c, d = a + 1, a + 2, a + 3
    return (
        item(matrix, (a, b)), item(matrix, (a, c)), item(matrix, (a, d)),
        item(matrix, (b, c)), item(matrix, (b, d)), item(matrix, (c, d)),
    )  # fmt: skip


@inline
def _factorised(matrix: np.ndarray, top: int, scales: np.ndarray) -> tuple[Any, ...]:
    """A 4×4 block's factor above its diagonal. The diagonal's reciprocals go to `scales`."""
    one = np.float32(1)
    ab, ac, ad, bc, bd, cd = _above_diagonal(matrix, top)
    a = one / np.sqrt(item(matrix, (top, top)))
    ab, ac, ad = ab * a, ac * a, ad * a
    b = one / np.sqrt(item(matrix, (top + 1, top + 1)) - ab * ab)
    bc, bd = (bc - ab * ac) * b, (bd - ab * ad) * b
    c = one / np.sqrt(item(matrix, (top + 2, top + 2)) - ac * ac - bc * bc)
    cd = (cd - ac * ad - bc * bd) * c
    d = one / np.sqrt(item(matrix, (top + 3, top + 3)) - ad * ad - bd * bd - cd * cd)
    put(scales, top, a)
    put(scales, top + 1, b)
    put(scales, top + 2, c)
    put(scales, top + 3, d)
    return ab, ac, ad, bc, bd, cd


@inline
def _substitute(
    target: np.ndarray, row: int, step: int, first: int, block: tuple[Any, ...], scales: np.ndarray
) -> None:
    """Solve four rows against a triangular block, downwards or upwards, from column `first` on."""
    ab, ac, ad, bc, bd, cd = block
    second, third, fourth = row + step, row + 2 * step, row + 3 * step
    for column in range(first, target.shape[1], LANES):
        a = load(target, (row, column)) * item(scales, row)
        b = (load(target, (second, column)) - ab * a) * item(scales, second)
        c = (load(target, (third, column)) - ac * a - bc * b) * item(scales, third)
        d = (load(target, (fourth, column)) - ad * a - bd * b - cd * c) * item(scales, fourth)
        store(target, (row, column), a)
        store(target, (second, column), b)
        store(target, (third, column), c)
        store(target, (fourth, column), d)
