"""The kernels in NumPy and SciPy: the definition that the other back ends are held to."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.constraints import closed_by
from clipper_gpu.kernels.device import Change, Words
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Order
from clipper_gpu.kernels.threads import spans
from clipper_gpu.kernels.timeline import Finished, Scan

_ROWS_AT_ONCE = 4096
_BATCH_BYTES = 1 << 27


def row_sums(incidence: Csr, values: Int64s) -> Int64s:
    """For each row, the sum of its columns' values. It needs no SciPy, which is slow to import."""
    sums = np.zeros(incidence.rows, np.int64)
    for first, last in spans(incidence.rows, _ROWS_AT_ONCE):
        offsets = incidence.indptr[first : last + 1]
        filled = np.flatnonzero(np.diff(offsets))
        entries = values.take(incidence.indices[offsets[0] : offsets[-1]])
        sums[first + filled] = np.add.reduceat(entries, offsets[filled] - offsets[0])
    return sums


def columns_of(incidence: Csr, points: int, rows: Int32s | None = None) -> Csr:
    """For each demand point, the candidates that cover it, or their places in `rows`, ascending."""
    matrix = _matrix(incidence, points, bool)
    matrix = (matrix if rows is None else matrix[rows]).tocsc()
    return Csr(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))


def _matrix(incidence: Csr, points: int, dtype: type) -> Any:
    from scipy import sparse

    offsets = incidence.indptr.astype(np.int32 if len(incidence.indices) < 2**31 else np.int64)
    ones: Any = np.ones(len(incidence.indices), dtype)
    return sparse.csr_array((ones, incidence.indices, offsets), (incidence.rows, points))


class NumpyDevice:
    """Sums a candidate's row afresh whenever some of its demand has been covered."""

    def __init__(self, incidence: Csr, units: Int64s) -> None:
        self.incidence, self.units = incidence, units

    @cached_property
    def matrix(self) -> Any:
        return _matrix(self.incidence, len(self.units), np.int64)

    @cached_property
    def columns(self) -> Csr:
        return columns_of(self.incidence, len(self.units))

    def capacity(self, order: Order) -> int:
        """As many scenarios as fit a modest share of memory."""
        return max(1, _BATCH_BYTES // (8 * (self.incidence.rows + len(self.units))))

    def batch(self, order: Order, scenarios: int) -> "NumpyBatch":
        """Start rollouts with nothing covered and empty pools."""
        return NumpyBatch(self, order, scenarios)

    def row_sums(self, values: Int64s) -> Int64s:
        """For each candidate, the sum of the values of the demand points that it covers."""
        sums: Int64s = self.matrix @ values
        return sums

    def audits(self, plans: Sequence[Finished]) -> list[Scan]:
        """Find the best key of every round of each plan, from every step of every row."""
        return list(map(self._scan, plans))

    def _scan(self, plan: Finished) -> Scan:
        covered = self.incidence.take(plan.sites)
        first = np.full(len(self.units), len(plan.sites), np.int32)
        np.minimum.at(first, covered.indices, covered.owners())
        added = np.zeros(len(plan.sites) + 1, np.int64)
        np.add.at(added, first, self.units)
        added[-1] = 0
        closed = closed_by(plan.rules, plan.sites)
        if plan.also_closed is not None:
            closed = np.minimum(closed, plan.also_closed)
        maxima = self._step_maxima(plan, plan.as_rounds(first), plan.as_rounds(closed))
        return Scan(maxima, added[len(plan.rules.fixed) :][: plan.rounds])

    def _step_maxima(self, plan: Finished, covered_in: Int32s, valid_until: Int32s) -> Int64s:
        """For each round, the best key among the gain steps that end in it."""
        from scipy import sparse

        maxima = np.zeros(plan.rounds, np.int64)
        ever_valid = np.flatnonzero(valid_until >= 0)
        for first, last in spans(len(ever_valid), _ROWS_AT_ONCE):
            rows = ever_valid[first:last]
            entries = self.incidence.take(rows)
            owners, points = entries.owners(), entries.indices
            ends = np.minimum(covered_in[points], valid_until[rows][owners])
            counts = ends >= 0
            # drops[row, round]: by how much the row's gain falls after that round.
            drops = sparse.csr_array(
                (self.units[points[counts]], (owners[counts], ends[counts])),
                shape=(len(rows), plan.rounds),
            )
            drops.sum_duplicates()
            steps = np.diff(drops.indptr)
            running = np.concatenate([[0], np.cumsum(drops.data)])
            heights = np.repeat(running[drops.indptr[1:]], steps) - running[:-1]
            keys = heights << TIE_BITS | np.repeat(plan.ties[rows], steps)
            np.maximum.at(maxima, drops.indices, keys)
        return maxima


class NumpyBatch:
    """The uncovered weights, the gains and the pool of each scenario."""

    def __init__(self, device: NumpyDevice, order: Order, scenarios: int) -> None:
        self.device, self.order, self.words = device, order, Words.of(order)
        self.uncovered = np.tile(device.units, (scenarios, 1))
        self.gains = np.tile(device.row_sums(device.units), (scenarios, 1))
        self.pools = np.zeros((scenarios, len(self.words.groups)), "<u4")

    def best_keys(self, change: Change) -> Int64s:
        """Apply the change, and return the best key in each of its pools: 0 in an empty one."""
        self.pools[change.scenarios[change.words.owners()], change.words.indices] = change.bits
        keys = np.zeros(len(change.scenarios), np.int64)
        for item, scenario in enumerate(change.scenarios):
            self._cover(scenario, change.sites.row(item))
            bits = np.unpackbits(self.pools[scenario].view(np.uint8), bitorder="little")
            slots = np.flatnonzero(bits.view(bool).take(self.words.places))
            gains = self.gains[scenario].take(self.order.rows.take(slots))
            keys[item] = np.max(gains << TIE_BITS | LAST_TIE - slots, initial=0)
        return keys

    def _cover(self, scenario: int, sites: Int32s) -> None:
        incidence, uncovered = self.device.incidence, self.uncovered[scenario]
        points = incidence.take(sites).indices
        fresh = np.unique(points[uncovered[points] > 0])
        uncovered[fresh] = 0
        stale = np.zeros(incidence.rows, bool)
        stale[self.device.columns.take(fresh).indices] = True
        rows = np.flatnonzero(stale)
        self.gains[scenario, rows] = row_sums(incidence.take(rows), uncovered)


class NumpySnapper:
    """A k-d tree proposes in floating point, and whole numbers decide."""

    def __init__(self, points: Int64s, limit: int) -> None:
        from scipy.spatial import KDTree

        self.points, self.limit, self.tree = points, limit, KDTree(points)

    def __call__(self, xy: Int64s) -> Int32s:
        """The row of the nearest point, the lowest on a tie, or -1 if none is within the limit."""
        lengths, rows = self.tree.query(xy, k=2, distance_upper_bound=self.limit + 2)
        nearest, found = np.full(len(xy), -1, np.int32), np.flatnonzero(lengths[:, 0] < np.inf)
        lengths, rows, xy = lengths[found], rows[found, 0], xy[found]
        for item in np.flatnonzero(lengths[:, 1] - lengths[:, 0] < 1e-3):
            rivals = np.sort(self.tree.query_ball_point(xy[item], lengths[item, 0] + 1))
            rows[item] = rivals[((self.points[rivals] - xy[item]) ** 2).sum(axis=1).argmin()]
        within = ((self.points[rows] - xy) ** 2).sum(axis=1) <= self.limit**2
        nearest[found[within]] = rows[within]
        return nearest
