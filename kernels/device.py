"""What the host loop asks of the place where gains are computed, be it NumPy or a GPU.

A pool is a set of slots, held as one bit each. The host and the device both have a copy, and the
host sends the words that changed.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.problem import Order
from clipper_gpu.kernels.timeline import Finished, Scan

Bits = NDArray[np.uint32]

WORD = 32
"""Slots per word, which is also the number of lanes in a warp."""


class Words(NamedTuple):
    """The slots cut into words. Each proposal group begins a new one, with its lowest bit."""

    starts: Int64s
    """Each group's first word, and then the number of words."""
    groups: Int32s
    """Each word's group."""
    first_slots: Int32s
    """The slot in each word's lowest bit."""
    places: Int32s
    """Each slot's `word * WORD + bit`."""

    @classmethod
    def of(cls, order: Order) -> "Words":
        """Lay out the slots of an order."""
        starts = np.concatenate([[0], np.cumsum(-(-np.diff(order.starts) // WORD))])
        groups = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
        padding = (starts * WORD - order.starts).astype(np.int32)
        first_slots = np.arange(len(groups), dtype=np.int32) * WORD - padding[groups]
        places = np.arange(len(order.rows), dtype=np.int32) + padding[order.groups]
        return cls(starts, groups, first_slots, places)


class Change(NamedTuple):
    """What has happened since the last round, to each scenario that is still running."""

    scenarios: Int64s
    """Ascending. `sites` and `words` hold one list for each."""
    sites: Csr
    """New sites, whose demand is now covered."""
    words: Csr
    """The distinct words of the pool that changed."""
    bits: Bits
    """Their new values."""


class Batch(Protocol):
    """Scenarios that advance in lockstep."""

    def best_keys(self, change: Change) -> Int64s:
        """Apply the change, and return the best key in each of its pools: 0 in an empty one."""


class Device(Protocol):
    """Holds one city's incidence and weights."""

    def capacity(self, order: Order) -> int:
        """The most scenarios in one batch."""

    def batch(self, order: Order, scenarios: int) -> Batch:
        """Start rollouts with nothing covered and empty pools."""

    def row_sums(self, values: Int64s) -> Int64s:
        """For each candidate, the sum of the values of the demand points that it covers."""

    def audits(self, plans: Sequence[Finished]) -> list[Scan]:
        """Find the best key of every round of each plan. Each has at least one round."""
