"""The kernels in NumPy and SciPy: the definition that the other back ends are held to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int64s
from clipper_gpu.kernels.device import Change
from clipper_gpu.kernels.keys import TIE_BITS
from clipper_gpu.kernels.problem import Timeline
from clipper_gpu.kernels.threads import spans

_ROWS_AT_ONCE = 4096


def row_sums(incidence: Csr, values: Int64s) -> Int64s:
    """For each row, the sum of its columns' values. It needs no SciPy, which is slow to import."""
    sums = np.zeros(incidence.rows, np.int64)
    for first, last in spans(incidence.rows, _ROWS_AT_ONCE):
        offsets = incidence.indptr[first : last + 1]
        filled = np.flatnonzero(np.diff(offsets))
        entries = values.take(incidence.indices[offsets[0] : offsets[-1]])
        sums[first + filled] = np.add.reduceat(entries, offsets[filled] - offsets[0])
    return sums


class NumpyDevice:
    """Computes every gain afresh in every round."""

    def __init__(self, coverage: Any, incidence: Csr, units: Int64s) -> None:
        self.coverage, self.incidence, self.units = coverage, incidence, units

    def capacity(self) -> int:
        """Lockstep saves nothing here."""
        return 1

    def batch(self, scenarios: int) -> "NumpyBatch":
        """Start rollouts with nothing covered and empty pools."""
        return NumpyBatch(self, scenarios)

    def row_sums(self, values: Int64s) -> Int64s:
        """For each candidate, the sum of the values of the demand points that it covers."""
        sums: Int64s = self.coverage @ values
        return sums

    def step_maxima(self, timeline: Timeline) -> Int64s:
        """For each round, the best key among the gain steps that end in it."""
        from scipy import sparse

        maxima = np.zeros(timeline.rounds, np.int64)
        ever_valid = np.flatnonzero(timeline.valid_until >= 0)
        for first, last in spans(len(ever_valid), _ROWS_AT_ONCE):
            rows = ever_valid[first:last]
            entries = self.incidence.take(rows)
            owners, points = entries.owners(), entries.indices
            ends = np.minimum(timeline.covered_in[points], timeline.valid_until[rows][owners])
            counts = ends >= 0
            # drops[row, round]: by how much the row's gain falls after that round.
            drops = sparse.csr_array(
                (self.units[points[counts]], (owners[counts], ends[counts])),
                shape=(len(rows), timeline.rounds),
            )
            drops.sum_duplicates()
            steps = np.diff(drops.indptr)
            running = np.concatenate([[0], np.cumsum(drops.data)])
            heights = np.repeat(running[drops.indptr[1:]], steps) - running[:-1]
            keys = heights << TIE_BITS | np.repeat(timeline.ties[rows], steps)
            np.maximum.at(maxima, drops.indices, keys)
        return maxima


class NumpyBatch:
    """The uncovered weights and the pool of each scenario."""

    def __init__(self, device: NumpyDevice, scenarios: int) -> None:
        self.device = device
        self.uncovered = np.tile(device.units, (scenarios, 1))
        self.ties = np.zeros((scenarios, device.incidence.rows), np.int64)

    def best_keys(self, changes: Mapping[int, Change]) -> dict[int, int]:
        """Apply each scenario's change, and return the best key in its pool."""
        best = {}
        for scenario, change in changes.items():
            uncovered, ties = self.uncovered[scenario], self.ties[scenario]
            uncovered[self.device.incidence.take(change.sites).indices] = 0
            ties[change.rows] = change.ties
            gains = self.device.coverage @ uncovered
            best[scenario] = int(np.max(gains << TIE_BITS | ties, where=ties > 0, initial=0))
        return best
