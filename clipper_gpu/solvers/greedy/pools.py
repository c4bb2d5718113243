"""The host's side of a rollout: the lists that the groups offer, in many scenarios at once.

Every step is a fixed number of array operations, however many scenarios there are, on the words
and groups that the last sites touched. Cells and pairs are those of `validity`.
"""

from collections.abc import Sequence

import numpy as np

from clipper_gpu.kernels.arrays import Array, Bools, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.device import WORD, Bits, Words
from clipper_gpu.kernels.problem import ADAPTIVE, WHOLE, WIDEST, Order, Pooling
from clipper_gpu.solvers.greedy.valid_bits import Closures, Validity, count_bits


class Pools:
    """The pools of scenarios that share an order and a way of pooling."""

    def __init__(self, order: Order, pooling: Pooling, constraints: Sequence[Constraints]) -> None:
        self.kind, self.words, self.closures = pooling.kind, Words.of(order), Closures(constraints)
        self.valid = self.by_singleton = Validity(self.words, order.rows, constraints)
        if order.by_group_singleton is not order.rows:
            self.by_singleton = Validity(self.words, order.by_group_singleton, constraints)
        self.singleton, self.members = order.singleton, np.diff(order.starts)
        count, pairs = len(constraints), np.arange(len(self.valid.live))
        self.sizes = np.tile([pooling.width, pooling.slots, pooling.min_slots], (count, 1))
        self.cut = np.zeros(count, bool)
        """By scenario, whether any list is shorter than its group's valid candidates."""

        self.heads = self.valid.first_cells(pairs)
        """By pair: in `by_singleton`, nothing is valid before this cell."""
        self.tops = np.zeros(len(pairs), np.int64)
        """By pair, the largest singleton coverage of a valid candidate."""
        self.top_singleton = np.zeros(count, np.int64)
        """By scenario, the largest of those, which no gain can pass."""
        self.lengths, self.reach = np.zeros((2, len(pairs)), np.int64)
        """By pair, the candidates in its list, and a number of words that holds them all."""
        self.touched = np.zeros(len(pairs), bool)
        self.listed = np.zeros_like(self.valid.bits)
        """The pools as the device has them."""
        self.formed, self.closed_cells = False, np.empty(0, np.int64)
        self._renew_tops(pairs)
        self._close(*self.closures.closed_at_first())

    def place(self, scenarios: Int64s, sites: Ints) -> None:
        """Give each scenario a site, and close all that it rules out."""
        self._close(*self.closures.place(scenarios, sites))

    def double(self, scenarios: Int64s) -> None:
        """Double these pools for good."""
        self.sizes[scenarios] = np.minimum(2 * np.maximum(self.sizes[scenarios], 1), WIDEST)

    def widen(self, scenarios: Int64s) -> None:
        """Let these pools hold every valid candidate."""
        self.sizes[scenarios] = WIDEST

    def form(self, scenarios: Int64s) -> tuple[Int64s, Bits]:
        """Form the pools after one `place`. Return the changed cells, ascending, and their bits."""
        if self.kind == WHOLE:
            cells = self.closed_cells if self.formed else self._all_cells(scenarios)
            bits = self.valid.bits[cells]
        else:
            cells, bits = self._lists(*self._changed_lists(scenarios))
        changed = np.flatnonzero(bits != self.listed[cells])
        cells, bits = cells[changed], bits[changed]
        self.listed[cells], self.formed = bits, True
        return cells, bits

    def _by_group(self, by_pair: Array) -> Array:
        return by_pair.reshape(-1, len(self.members))

    def _close(self, scenarios: Int64s, closed: Int64s) -> None:
        cells, pairs = self.valid.close(scenarios, closed)
        self.closed_cells, self.touched[pairs] = cells, True
        if self.by_singleton is not self.valid:
            cells, pairs = self.by_singleton.close(scenarios, closed)
        if len(pairs := pairs[cells == self.heads[pairs]]):
            self._renew_tops(pairs)

    def _renew_tops(self, pairs: Int64s) -> None:
        valid, scenarios = self.by_singleton, pairs // len(self.members)
        self.tops[pairs] = 0
        pairs = moving = pairs[valid.live[pairs] > 0]
        while len(moving := moving[valid.bits[self.heads[moving]] == 0]):
            self.heads[moving] += 1
        cells = self.heads[pairs]
        bits = valid.bits[cells]
        lowest = count_bits(~bits & (bits - np.uint32(1)))
        rows = valid.row_at[cells % len(self.words.groups) * WORD + lowest]
        self.tops[pairs] = self.singleton[rows]
        scenarios = np.flatnonzero(np.bincount(scenarios))
        self.top_singleton[scenarios] = self._by_group(self.tops)[scenarios].max(axis=1)

    def _all_cells(self, scenarios: Int64s) -> Int64s:
        count = len(self.words.groups)
        return (scenarios[:, None] * count + np.arange(count)).ravel()

    def _changed_lists(self, scenarios: Int64s) -> tuple[Int64s, Int64s]:
        """The pairs whose lists may have changed, and their new lengths."""
        live = self._by_group(self.valid.live)[scenarios]
        width, slots, least = self.sizes[scenarios].T[:, :, None]
        if self.kind == ADAPTIVE:
            floors = least * (live > 0)
            claims = live * self._by_group(self.tops)[scenarios]
            width = floors + shares(slots - floors.sum(axis=1, keepdims=True), claims)
        lengths = np.minimum(width, live)
        self.cut[scenarios] = (lengths < live).any(axis=1)
        changed: Bools = lengths != self._by_group(self.lengths)[scenarios]
        changed |= self._by_group(self.touched)[scenarios]
        self.touched[:] = False
        pairs = scenarios[:, None] * len(self.members) + np.arange(len(self.members))
        return pairs[changed], lengths[changed]

    def _lists(self, pairs: Int64s, lengths: Int64s) -> tuple[Int64s, Bits]:
        """The cells in which these lists stand or stood, with each list's first valid slots."""
        # A list ends no later than it would if all of its group's invalid slots came first.
        invalid = self.members[pairs % len(self.members)] - self.valid.live[pairs]
        reach = -(-(lengths + invalid) // WORD) * (lengths > 0)
        spans = np.maximum(reach, self.reach[pairs])
        self.reach[pairs], self.lengths[pairs] = reach, lengths
        firsts = np.cumsum(spans) - spans
        cells = np.repeat(self.valid.first_cells(pairs) - firsts, spans)
        cells += np.arange(len(cells))
        bits = self.valid.bits[cells]
        counted = np.concatenate([[0], np.cumsum(count_bits(bits))])
        room = np.repeat(lengths + counted[firsts], spans) - counted[:-1]
        bits *= room > 0
        last = np.flatnonzero(room < np.bitwise_count(bits))
        last = last[room[last] > 0]
        bits[last] = lowest_bits(bits[last], room[last])
        return cells, bits


def lowest_bits(bits: Bits, counts: Int64s) -> Bits:
    """Keep the lowest `count` set bits of each word, which has more than that."""
    one, most = np.uint32(1), counts.astype(np.uint8)
    length = np.zeros_like(bits)
    for step in map(np.uint32, (16, 8, 4, 2, 1)):
        length += step * (np.bitwise_count(bits & ((one << (length + step)) - one)) <= most)
    return np.asarray(bits & ((one << length) - one))


def shares(amounts: Int64s, claims: Int64s) -> Int64s:
    """`largest_remainder` for each row of claims. `amounts` is a column."""
    totals = claims.sum(axis=1, keepdims=True)
    amounts = np.where(totals > 0, np.maximum(amounts, 0), 0)
    totals = np.maximum(totals, 1)
    # Python's integers take over where a product may pass 64 bits.
    kind = object if int(amounts.max()) * int(claims.max()) >= 2**63 else np.int64
    products = amounts.astype(kind) * claims
    whole = products // totals
    remainders = np.asarray(products - whole * totals, np.int64)
    whole = np.asarray(whole, np.int64)
    left = amounts - whole.sum(axis=1, keepdims=True)
    least = np.take_along_axis(np.sort(remainders, axis=1), -np.maximum(left, 1), axis=1)
    above, tied = remainders > least, remainders == least
    tied &= np.cumsum(tied, axis=1) <= left - above.sum(axis=1, keepdims=True)
    return np.asarray(whole + (above | tied))
