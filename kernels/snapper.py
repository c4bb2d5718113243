"""The nearest point to each of many positions, on the back end of the caller's choice."""

from collections.abc import Callable
from functools import partial

from clipper_gpu.kernels import reference
from clipper_gpu.kernels.arrays import Int32s, Int64s
from clipper_gpu.kernels.cuda.gpu import open_gpu
from clipper_gpu.kernels.cuda.snap import CudaSnapper
from clipper_gpu.kernels.grid import cell_grid

_CELL = 16_000  # millimetres: most endpoints lie nearer than this to a candidate


def snapper(xy: Int64s, limit: int, backend: str = "cpu") -> Callable[[Int64s], Int32s]:
    """A function from positions to the rows of the nearest of `xy`, -1 beyond `limit` mm.

    The lowest row wins a tie, on "cpu", "cuda" and "numpy" alike.
    """
    if backend == "numpy":
        return reference.NumpySnapper(xy, limit)
    if backend == "cuda":
        return CudaSnapper(open_gpu(), cell_grid(xy, _CELL), limit)
    from clipper_gpu.kernels.cpu.snap import nearest_rows

    return partial(nearest_rows, cell_grid(xy, _CELL), limit=limit)
