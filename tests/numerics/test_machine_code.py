"""Arguments reach a kernel as numba's own call would pass them."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from mri_denoise.numerics import jit


class Pair(NamedTuple):
    table: np.ndarray
    factor: np.float32


def weighted_rows(out, pair, nested, flag, count, scale):
    table, (offset, extra) = pair.table, nested
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            out[i] += table[i, j] * (j + 1) * pair.factor
        out[i] += (offset + extra.size if flag else count) * scale + table.size * table.itemsize


def every_other(out, step):
    for i in range(0, out.size, step):
        out[i] = 1


def total(values):
    return values[0] + values[1]


@pytest.fixture(autouse=True)
def kernels_of_their_own(monkeypatch):
    monkeypatch.setattr(jit, "KERNELS", [])


TABLE = np.arange(24, dtype=np.float32).reshape(4, 6)


def test_each_layout_and_kind_of_number_matches_numbas_own_call():
    ours, theirs = jit.kernel(weighted_rows), numba.njit(weighted_rows)
    frozen = np.frombuffer(TABLE.tobytes(), np.float32).reshape(4, 6)
    for table, flag, count in [
        (TABLE, True, 3),
        (TABLE[:1], np.False_, np.int64(-(2**40))),  # both C and Fortran order: compiled already
        (TABLE.T, False, np.int32(-5)),
        (TABLE[::-2, 1::2], False, np.uint8(200)),
        (frozen, True, 3),
    ]:
        rest = Pair(table, np.float32(0.5)), (-7, np.empty(0, bool)), flag, count, 0.25
        found, expected = np.zeros((2, len(table)))
        ours(found, *rest)
        theirs(expected, *rest)
        np.testing.assert_array_equal(found, expected)
    assert len(ours.entries) == len(theirs.signatures) == 4
    assert all(isinstance(entry, jit.Entry) for entry in ours.entries.values())


def test_an_exception_in_a_kernel_is_not_lost():
    with pytest.raises(RuntimeError, match="every_other"):
        jit.kernel(every_other)(np.zeros(4), 0)


def test_a_kernel_that_returns_a_value_is_refused():
    with pytest.raises(TypeError, match="into an array"):
        jit.kernel(total)(np.zeros(2))
