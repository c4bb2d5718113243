"""The nearest indexed point to each of many positions, on the GPU."""

import threading

import numpy as np

from clipper_gpu.kernels.arrays import Int32s, Int64s
from clipper_gpu.kernels.cuda.runtime import Gpu
from clipper_gpu.kernels.grid import CellGrid
from clipper_gpu.kernels.threads import spans

_POSITIONS_PER_LAUNCH = 1 << 19


class CudaSnapper:
    """A cell grid that stays on the device while positions stream past it."""

    def __init__(self, gpu: Gpu, grid: CellGrid, limit: int) -> None:
        self._gpu, self._lock = gpu, threading.Lock()
        self._numbers = (grid.left, grid.bottom, grid.side, grid.columns, grid.lines, limit)
        with gpu.working():
            self._grid = gpu.upload(grid.starts, grid.x, grid.y, grid.rows)
            self._positions = gpu.mirror(2 * _POSITIONS_PER_LAUNCH, np.int64)
            self._rows = gpu.mirror(_POSITIONS_PER_LAUNCH, np.int32)

    def __call__(self, xy: Int64s) -> Int32s:
        """The row of the nearest point, the lowest on a tie, or -1 if none is within the limit."""
        kernel, rows = self._gpu.kernels["nearest_rows"], np.empty(len(xy), np.int32)
        with self._lock, self._gpu.working():
            for first, last in spans(len(xy), _POSITIONS_PER_LAUNCH):
                count = last - first
                (positions,) = self._positions.send(xy[first:last].ravel())
                arguments = (positions, *self._grid, self._rows.device, count, *self._numbers)
                kernel(kernel.blocks_for(count), *arguments)
                rows[first:last] = self._rows.fetch(count)
        return rows
