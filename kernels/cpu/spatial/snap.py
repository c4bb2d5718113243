"""The nearest indexed point to each of many positions, in exact integer arithmetic."""

import numpy as np

from clipper_gpu.kernels.arrays import Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.grid import CellGrid
from clipper_gpu.kernels.threads import spans, thread_map

_POSITIONS_PER_TASK = 1 << 16


def nearest_rows(grid: CellGrid, xy: Int64s, limit: int) -> Int32s:
    """The row of the nearest point, the lowest on a tie, or -1 if none is within `limit` mm."""
    xy = np.ascontiguousarray(xy, np.int64)
    rows = np.empty(len(xy), np.int32)
    tasks = [slice(*span) for span in spans(len(xy), _POSITIONS_PER_TASK)]
    thread_map(lambda task: _snap(grid, xy[task], limit, rows[task]), tasks)
    return rows


@step
def _nearest_within(grid: CellGrid, x: int, y: int, reach: int) -> int:
    """Search the cells that a square around the position touches. No other holds a near point."""
    first = max(x - reach - grid.left, 0) // grid.side
    last = min((x + reach - grid.left) // grid.side, grid.columns - 1)
    lowest = max(y - reach - grid.bottom, 0) // grid.side
    highest = min((y + reach - grid.bottom) // grid.side, grid.lines - 1)
    best, least = -1, reach * reach + 1
    if first > last:
        return best
    for line in range(lowest, highest + 1):
        cell = line * grid.columns
        for point in range(grid.starts[cell + first], grid.starts[cell + last + 1]):
            east, north = grid.x[point] - x, grid.y[point] - y
            square = east * east + north * north
            if square < least or (square == least and grid.rows[point] < best):
                best, least = grid.rows[point], square
    return best


@kernel
def _snap(grid: CellGrid, xy: Int64s, limit: int, rows: Int32s) -> None:
    right, top = grid.left + grid.columns * grid.side, grid.bottom + grid.lines * grid.side
    for position in range(len(xy)):
        x, y = xy[position, 0], xy[position, 1]
        row = -1
        # Only comparisons touch a wild coordinate, so nothing can overflow.
        if grid.left - limit <= x <= right + limit and grid.bottom - limit <= y <= top + limit:
            # Most positions lie close to a point, so a small search comes first.
            reach = min(grid.side, limit)
            while True:
                row = _nearest_within(grid, x, y, reach)
                if row >= 0 or reach == limit:
                    break
                reach = min(3 * reach, limit)
        rows[position] = row
