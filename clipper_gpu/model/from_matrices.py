"""Users' sparse and dense matrices, checked and turned into the kernels' arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Csr, Distances, to_host
from clipper_gpu.kernels.errors import ClipperError

_FARTHEST = np.iinfo(np.int32).max


def _numeric(matrix: Any, name: str) -> Any:
    matrix = to_host(matrix)
    try:
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise ValueError(f"it has shape {matrix.shape} and type {matrix.dtype}")
        if getattr(matrix, "format", "") in ("csr", "csc"):
            matrix = matrix.copy()
            matrix.check_format()
    except ValueError as error:
        raise ClipperError(f"{name} must be a matrix of numbers, but {error}.") from error
    return matrix


def incidence_of(coverage: object) -> tuple[Csr, int]:
    """The entries that are set, as sorted rows without repeats, and the number of columns."""
    matrix = _numeric(coverage, "coverage")
    # Repeated entries of a narrow type could add up to zero.
    matrix = sparse.csr_array(matrix.astype(np.float64, copy=False))
    # Whole numbers above 1 are repeated entries that SciPy has added up.
    bad = matrix.data[~(matrix.data >= 0) | (matrix.data != np.floor(matrix.data))]
    if len(bad):
        raise ClipperError(
            f"coverage holds {bad[0]}, but says only whether a candidate covers a demand point. "
            "Pass ones and zeros, such as `distances <= radius`."
        )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Csr(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)), matrix.shape[1]


def distances_of(distances: object, count: int) -> Distances:
    """Metres between candidates as millimetres, both ways and without the diagonal.

    A stored zero is a distance of zero. A pair given one way only holds both ways.
    """
    matrix = _numeric(distances, "distances")
    if matrix.shape != (count, count):
        raise ClipperError(
            f"distances must have a row and a column per candidate, ({count}, {count}), "
            f"not {matrix.shape}."
        )
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        rows, columns, metres = entries.row, entries.col, entries.data
    else:
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        metres = matrix.ravel()
    if not np.all(metres >= 0):
        raise ClipperError("distances holds a negative number or NaN. Leave far pairs out.")
    millimetres = np.rint(metres.astype(np.float64) * 1000)
    near = (rows != columns) & (millimetres < _FARTHEST)
    rows, columns = rows[near].astype(np.int64), columns[near].astype(np.int64)
    pairs = np.concatenate([rows * count + columns, columns * count + rows])
    lengths = np.tile(millimetres[near].astype(np.int32), 2)
    order = np.argsort(pairs, kind="stable")
    pairs, lengths = pairs[order], lengths[order]
    firsts = np.flatnonzero(np.diff(pairs, prepend=-1))
    shortest = np.minimum.reduceat(lengths, firsts)
    # One millimetre of difference is rounding.
    uneven = np.flatnonzero(np.maximum.reduceat(lengths, firsts) - shortest > 1)
    rows, columns = np.divmod(pairs[firsts], count)
    if len(uneven):
        raise ClipperError(
            f"distances gives rows {rows[uneven[0]]} and {columns[uneven[0]]} two different "
            "distances. It must be symmetric: keep the shorter one."
        )
    return Distances(Csr.from_lengths(np.bincount(rows, minlength=count), columns), shortest)
