"""A cell grid over points, as flat arrays that a kernel on any device can search."""

from typing import NamedTuple

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s

_CELLS_PER_POINT = 16


class CellGrid(NamedTuple):
    """Points sorted into square cells. All lengths are millimetres.

    The cell in column `i` and line `j` has the number `j * columns + i`. Its points stand from
    `starts[number]` to `starts[number + 1]`, so cells side by side hold one run of points.
    """

    left: int
    bottom: int
    side: int
    columns: int
    lines: int
    starts: Int64s
    x: Int64s
    y: Int64s
    rows: Int32s
    """The row that each point had before it was sorted."""


def cell_grid(xy: Int64s, side: int) -> CellGrid:
    """Index one or more points in cells of `side`, or wider where most cells would be empty."""
    low = xy.min(axis=0)
    width, height = (xy.max(axis=0) - low).tolist()
    while (width // side + 1) * (height // side + 1) > _CELLS_PER_POINT * len(xy) + 2**20:
        side += side // 4 + 1
    columns, lines = width // side + 1, height // side + 1
    column, line = ((xy - low) // side).T
    starts, rows = Csr.grouping(line * columns + column, columns * lines)
    left, bottom = low.tolist()
    return CellGrid(left, bottom, side, columns, lines, starts, xy[rows, 0], xy[rows, 1], rows)
