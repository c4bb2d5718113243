"""Primal-dual steps for a linear programme with rows `A x ≥ needs`, and x in [0, 1].

A row whose price has a ceiling may fall short at that price, and the steps make that cost least.
As in `lp.py`, only + − × ÷ touch the floats, in a fixed order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Floats
from clipper_gpu.kernels.cpu.jit import kernel


class Side(NamedTuple):
    """The variables, or the prices of the rows."""

    values: Floats
    strides: Floats
    sums: Floats
    """Of the values after each step so far."""


class Programme(NamedTuple):
    columns: Csr
    """Per variable, the rows in which it stands."""
    factors: NDArray[np.float32]
    needs: Floats
    ceilings: Floats


@kernel
def take_steps(programme: Programme, primal: Side, dual: Side, count: int) -> None:
    """Move the variables along the prices of their rows, and the prices along what rows lack."""
    (indptr, rows), factors, prices = programme.columns, programme.factors, dual.values
    lack = np.empty(len(prices))
    for _ in range(count):
        for row in range(len(prices)):
            lack[row] = programme.needs[row]
        for column in range(len(primal.values)):
            first, last = np.uint64(indptr[column]), np.uint64(indptr[column + 1])
            even, odd, entry, one = 0.0, 0.0, first, np.uint64(1)
            while entry + one < last:  # two sums, since each addition waits for the one before
                even += factors[entry] * prices[np.uint32(rows[entry])]
                odd += factors[entry + one] * prices[np.uint32(rows[entry + one])]
                entry += one + one
            if entry < last:
                even += factors[entry] * prices[np.uint32(rows[entry])]
            old = primal.values[column]
            new = min(max(old + primal.strides[column] * (even + odd), 0.0), 1.0)
            primal.values[column] = new
            primal.sums[column] += new
            ahead = 2 * new - old
            if ahead != 0:
                for item in range(first, last):
                    lack[np.uint32(rows[item])] -= factors[item] * ahead
        for row in range(len(prices)):
            price = max(prices[row] + dual.strides[row] * lack[row], 0.0)
            prices[row] = min(price, programme.ceilings[row])
            dual.sums[row] += prices[row]
