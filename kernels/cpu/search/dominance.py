"""Candidates that another candidate of the same accounting group can always replace."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.residual import Residual

_MOST_COMPARISONS = 128
"""Per candidate. It keeps the work linear where thousands of candidates share each point."""


@kernel
def mark_dominated(problem: Residual, dominated: Bools, first: int, last: int) -> None:
    """Mark those from `first` up to `last` that cover nothing, or only what one other covers.

    Of equal candidates the first stays. Spacing and conflict classes are not looked at.
    """
    for row in range(first, last):
        dominated[row] = _is_dominated(problem, dominated, row)


@step
def _is_dominated(problem: Residual, dominated: Bools, row: int) -> bool:
    covers, covered_by = problem.covers, problem.covered_by
    length = _length(covers, row)
    if length == 0:
        return True
    rarest = covers.indices[covers.indptr[row]]
    for entry in range(covers.indptr[row], covers.indptr[row + 1]):
        if _length(covered_by, covers.indices[entry]) < _length(covered_by, rarest):
            rarest = covers.indices[entry]
    comparisons = 0
    for entry in range(covered_by.indptr[rarest], covered_by.indptr[rarest + 1]):
        other = covered_by.indices[entry]
        longer = _length(covers, other) + (other < row) > length
        if longer and not dominated[other] and problem.accounts[other] == problem.accounts[row]:
            if _is_inside(covers, row, other):
                return True
            comparisons += 1
            if comparisons == _MOST_COMPARISONS:
                break
    return False


@step
def _length(lists: Csr, row: int) -> int:
    return int(lists.indptr[row + 1] - lists.indptr[row])


@step
def _is_inside(covers: Csr, row: int, other: int) -> bool:
    """Walk down both ascending lists. `other` may skip only as many points as it has more."""
    place, spare = covers.indptr[other], _length(covers, other) - _length(covers, row)
    for entry in range(covers.indptr[row], covers.indptr[row + 1]):
        point = covers.indices[np.uint64(entry)]
        while spare > 0 and covers.indices[np.uint64(place)] < point:
            place, spare = place + 1, spare - 1
        if covers.indices[np.uint64(place)] != point:
            return False
        place += 1
    return True
