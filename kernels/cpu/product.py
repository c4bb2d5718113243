"""The sparse product of the incidence and an integer vector, through the tiles."""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.cpu.tiles import Tiles
from clipper_gpu.kernels.cpu.vectors import subtract_where
from clipper_gpu.kernels.jit import kernel


@kernel
def row_sums(tiles: Tiles, values: Int64s) -> Int64s:
    """For each candidate, the sum of the values of the demand points that it covers."""
    room = np.zeros(len(tiles.singleton) + 8, np.int64)
    # A tile that starts on a cache line takes two of them, not three.
    skip = -np.int64(room.ctypes.data) % 64 // 8
    sums = room[skip : skip + len(tiles.singleton)]
    starts, entries, lanes = tiles.starts, tiles.entries, tiles.lanes
    for point in range(len(values)):
        value = values[point]
        if value:
            for entry in range(starts[point], starts[point + 1]):
                subtract_where(sums, entries[np.uint64(entry)], -value)
    by_row = np.empty(len(lanes), np.int64)
    for row in range(len(by_row)):
        by_row[row] = sums[np.uint32(lanes[row])]
    return by_row
