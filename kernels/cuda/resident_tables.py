"""What resident rollouts read of a city and of an order, as src/rollout.cu describes it."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.device import WORD
from clipper_gpu.kernels.numpy_backend import columns_of, row_sums
from clipper_gpu.kernels.problem import Order

FLAG = 1 << 30
"""A bit above every row and position."""


class Columns(NamedTuple):
    """The transposed incidence, with candidates by position."""

    lists: Csr
    """Each ascends, and has `FLAG` on its first entry in each tile."""
    longest_round: int
    """The most work that covering one site's demand can take."""

    @classmethod
    def of(cls, incidence: Csr, points: int, positions: Int32s) -> "Columns":
        starts, entries = columns_of(incidence, points, _rows_by_position(positions))
        tiles = entries // WORD
        is_first = np.ones(len(entries) + 1, bool)
        np.not_equal(tiles[1:], tiles[:-1], out=is_first[1:-1])
        is_first[starts] = True
        np.bitwise_or(entries, FLAG, out=entries, where=is_first[:-1])
        work = row_sums(incidence, -(-np.diff(starts) // WORD))
        return cls(Csr(starts, entries), int(work.max(initial=0)))


class OrderTables(NamedTuple):
    """The kernel's `Order`."""

    starts: Int32s
    rows: Int32s
    positions: Int32s
    by_group_singleton: Int32s
    by_singleton: Int32s
    home_slots: Int32s
    home_groups: Int32s
    next_homes: Int32s

    @classmethod
    def of(cls, order: Order, positions: Int32s) -> "OrderTables":
        return cls(
            order.starts.astype(np.int32),
            order.rows,
            positions[order.rows],
            positions[order.by_group_singleton],
            positions[order.by_singleton],
            *_homes(order, positions),
        )


def by_position(values: Int64s, positions: Int32s) -> Int64s:
    """Values by row, rearranged."""
    return values[_rows_by_position(positions)]


def _rows_by_position(positions: Int32s) -> Int32s:
    rows = np.empty_like(positions)
    rows[positions] = np.arange(len(positions))
    return rows


def _homes(order: Order, positions: Int32s) -> tuple[Int32s, Int32s, Int32s]:
    """Each candidate's slots as a chain. Its first link is at its position, the rest behind all."""
    owners, slots = order.slots_of.owners(), order.slots_of.indices
    is_later = np.diff(owners, prepend=-1) == 0
    homes = np.where(is_later, len(positions) + np.cumsum(is_later) - 1, positions[owners])
    size = len(positions) + np.count_nonzero(is_later)
    home_slots, groups, following = np.full((3, size), [[-1], [0], [-1]], np.int32)
    home_slots[homes], groups[homes] = slots, order.groups[slots]
    following[homes[:-1][is_later[1:]]] = homes[is_later]
    return home_slots, groups, following
