"""Borrowed arrays are the caller's own, and leave its count of references as it was."""

import sys
from typing import NamedTuple

import numpy as np

from ambifix.runtime.borrowing import borrowed, read_only
from ambifix.runtime.jit import kernel


class Pair(NamedTuple):
    factor: float
    arrays: tuple


def test_they_share_the_callers_numbers_and_keep_its_references():
    @kernel
    def scale(pair):
        pair = borrowed(pair)
        matrix, vector = pair.arrays
        for row in matrix:
            for k in range(len(row)):
                row[k] = pair.factor * vector[k]

    matrix, vector = np.zeros((2, 3)), np.arange(3.0)
    scale(Pair(1.0, (matrix, vector)))
    counts = sys.getrefcount(matrix), sys.getrefcount(vector)
    scale(Pair(2.0, (matrix, vector)))
    assert (matrix == [0, 2, 4]).all()
    assert (sys.getrefcount(matrix), sys.getrefcount(vector)) == counts


def test_a_read_only_array_outlives_its_kernel_and_cannot_be_written():
    @kernel
    def count_to(last):
        return read_only(np.arange(last + 1))

    first, second = count_to(2), count_to(1)
    assert (first.tolist(), second.tolist(), first.flags.writeable) == ([0, 1, 2], [0, 1], False)
