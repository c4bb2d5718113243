"""Endpoints to candidates, and candidates to the demand points that they cover."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Csr, Distances, Int32s, Int64s
from clipper_gpu.kernels.cpu.spatial.dijkstra import walks
from clipper_gpu.kernels.cpu.spatial.snap import nearest_rows
from clipper_gpu.kernels.cuda.runtime import open_gpu
from clipper_gpu.kernels.cuda.snap import CudaSnapper
from clipper_gpu.kernels.grid import cell_grid
from clipper_gpu.kernels.numpy_backend import NumpySnapper

_CELL = 16_000  # millimetres: most endpoints lie nearer than this to a candidate


def snapper(xy: Int64s, limit: int, backend: str = "cpu") -> Callable[[Int64s], Int32s]:
    """A function from positions to the rows of the nearest candidates, -1 beyond `limit`.

    The lowest row wins a tie, on "cpu", "cuda" and "numpy" alike.
    """
    if backend == "numpy":
        return NumpySnapper(xy, limit)
    if backend == "cuda":
        return CudaSnapper(open_gpu(), cell_grid(xy, _CELL), limit)
    return partial(nearest_rows, cell_grid(xy, _CELL), limit=limit)


def incidence(streets: Distances, count: int, demand_nodes: Int32s, radius: int) -> Csr:
    """For each of `count` candidates, the demand points within a walk of `radius` millimetres."""
    # Walks are the same both ways, and there are fewer demand points than candidates.
    indptr, rows = walks(streets, demand_nodes, radius, count).pairs
    entries = (np.ones(len(rows), bool), rows, indptr.astype(np.int32))  # walks are under 2**31
    matrix = sparse.csc_array(entries, (count, len(demand_nodes))).tocsr()
    return Csr(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))


def near_pairs(streets: Distances, count: int, limit: int) -> Distances:
    """For each of `count` candidates, the others within a walk of `limit` millimetres."""
    pairs, millimetres = walks(streets, np.arange(count), limit, count)
    others = pairs.indices != pairs.owners()
    return Distances(
        Csr.from_lengths(pairs.lengths() - 1, pairs.indices[others]), millimetres[others]
    )
