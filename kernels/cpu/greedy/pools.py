"""The proposal groups' lists, kept current as candidates drop out and widths change.

Invariant: a group's list is its valid candidates before its frontier, and `listed` counts them.
A group is `waiting` if its valid candidates or its width have changed since the last `fit`.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.cpu.greedy.gain_tree import GainTree, set_tie
from clipper_gpu.kernels.cpu.jit import step
from clipper_gpu.kernels.cpu.simd import LANES, prefetch
from clipper_gpu.kernels.keys import LAST_TIE
from clipper_gpu.kernels.problem import WIDEST, Order

_WAITING, _CUT, _FIRST_BIN = range(3)
_BINS = 64
_SLOT = 2**32 - 1
_AHEAD = 8
"""How many slots ahead of a frontier the candidates are fetched. They lie all over memory."""


class Lists(NamedTuple):
    """One entry per proposal group, but for `counts`."""

    frontier: Int64s
    listed: Int64s
    live: Int64s
    """Valid candidates. It is 0 or less in a group that is not active."""
    widths: Int64s
    top: Int64s
    """No valid candidate stands before this slot of `Order.by_group_singleton`."""
    claims: Int64s
    """Its valid candidates times the largest singleton coverage among them."""
    cut: Int64s
    """1 if its list leaves out a valid candidate."""
    is_waiting: Int64s
    waiting: Int64s
    """The waiting groups, in no order."""
    shares: Int64s
    remainders: Int64s
    scratch: Int64s
    counts: Int64s
    """How many groups are waiting and how many are cut, and then scratch for `_BINS`."""


def new_lists(order: Order) -> Lists:
    """Empty lists."""
    by_group = np.zeros((len(Lists._fields) - 1, len(order.starts) - 1), np.int64)
    lists = Lists._make([*by_group, np.zeros(_FIRST_BIN + _BINS, np.int64)])
    lists.frontier[:] = lists.top[:] = order.starts[:-1]
    return lists


@step
def doubled(size: int, doublings: int) -> int:
    """A size of the pool after it was enlarged so often."""
    return min(max(size, 1) << doublings, WIDEST) if doublings else size


@step
def count_live(lists: Lists, order: Order, valid: Bools, active: Bools) -> None:
    """Count each active group's valid candidates."""
    for group in range(len(active)):
        live = 0
        if active[group]:
            for slot in range(order.starts[group], order.starts[group + 1]):
                live += valid[np.uint32(order.rows[np.uint64(slot)])]
        lists.live[group] = live
        _wait(lists, np.int64(group))


@step
def strike(lists: Lists, order: Order, row: int) -> None:
    """Take a candidate that has become invalid out of its groups' counts."""
    home = order.homes[np.uint32(row)]
    if home >= 0:
        _strike_slot(lists, home >> 32, home & _SLOT)
        return
    for entry in range(order.slots_of.indptr[row], order.slots_of.indptr[row + 1]):
        slot = order.slots_of.indices[entry]
        _strike_slot(lists, np.int64(order.groups[slot]), np.int64(slot))


@step
def _strike_slot(lists: Lists, group: np.int64, slot: np.int64) -> None:
    lists.live[np.uint64(group)] -= 1
    lists.listed[np.uint64(group)] -= slot < lists.frontier[np.uint64(group)]
    _wait(lists, group)


@step
def _wait(lists: Lists, group: np.int64) -> None:
    if not lists.is_waiting[np.uint64(group)]:
        lists.is_waiting[group] = 1
        lists.waiting[lists.counts[_WAITING]] = group
        lists.counts[_WAITING] += 1


@step
def set_widths(lists: Lists, width: int) -> None:
    """Give all lists one width. They must have had one width before."""
    if len(lists.widths) and lists.widths[0] != width:
        for group in range(len(lists.widths)):
            lists.widths[group] = width
            _wait(lists, np.int64(group))


@step
def fit(lists: Lists, order: Order, valid: Bools, tree: GainTree, lanes: Int32s) -> bool:
    """Move every frontier until its list has its width. Say whether any list is cut short."""
    for item in range(lists.counts[_WAITING]):
        group = lists.waiting[item]
        wanted = max(0, min(lists.widths[group], lists.live[group]))
        cut = wanted < lists.live[group]
        lists.counts[_CUT] += cut - lists.cut[group]
        lists.cut[group], lists.is_waiting[group] = cut, 0
        while lists.listed[group] != wanted:
            move = 1 if lists.listed[group] < wanted else -1
            row = order.rows[lists.frontier[group] + min(move, 0)]
            lists.frontier[group] += move
            _fetch_ahead(order, valid, tree, lanes, lists.frontier[group])
            if valid[row]:
                lists.listed[group] += move
                set_tie(tree, lanes[row], _tie(lists, order, row))
    lists.counts[_WAITING] = 0
    return bool(lists.counts[_CUT])


@step
def _fetch_ahead(order: Order, valid: Bools, tree: GainTree, lanes: Int32s, slot: int) -> None:
    if slot + _AHEAD < len(order.rows):
        far, near = order.rows[np.uint64(slot + _AHEAD)], order.rows[np.uint64(slot + _AHEAD // 2)]
        prefetch(valid, far)
        prefetch(lanes, far)
        prefetch(order.homes, far)
        lane = lanes[np.uint32(near)]
        prefetch(tree.gains, lane)
        prefetch(tree.ties, lane)
        prefetch(tree.bounds, lane // LANES)


@step
def _tie(lists: Lists, order: Order, row: int) -> int:
    """A valid candidate stands in the pool where the first list that holds it puts it."""
    home = order.homes[np.uint32(row)]
    if home >= 0:
        return int(LAST_TIE - (home & _SLOT)) if home & _SLOT < lists.frontier[home >> 32] else 0
    for entry in range(order.slots_of.indptr[row], order.slots_of.indptr[row + 1]):
        slot = order.slots_of.indices[entry]
        if slot < lists.frontier[order.groups[slot]]:
            return int(LAST_TIE - slot)
    return 0


@step
def share_slots(lists: Lists, order: Order, valid: Bools, slots: int, min_slots: int) -> None:
    """Set the adaptive widths: `min_slots` each, and the rest by largest remainder."""
    _renew_claims(lists, order, valid)
    total = 0
    for group in range(len(lists.claims)):
        total += lists.claims[group]
        slots -= min_slots if lists.live[group] > 0 else 0
    least, ties = _apportion(lists, max(slots, 0) if total else 0, max(total, 1))
    for group in range(len(lists.claims)):
        width = min_slots + lists.shares[group] + (lists.remainders[group] > least)
        if lists.remainders[group] == least and ties:  # they go by group order
            width, ties = width + 1, ties - 1
        if width != lists.widths[group]:
            lists.widths[group] = width
            _wait(lists, np.int64(group))


@step
def _renew_claims(lists: Lists, order: Order, valid: Bools) -> None:
    for item in range(lists.counts[_WAITING]):
        group = lists.waiting[item]
        lists.claims[group] = 0
        if lists.live[group] > 0:
            while not valid[order.by_group_singleton[lists.top[group]]]:
                lists.top[group] += 1
            top = order.singleton[order.by_group_singleton[lists.top[group]]]
            lists.claims[group] = lists.live[group] * top


@step
def _apportion(lists: Lists, slots: int, total: int) -> tuple[int, int]:
    """Fill `shares` and `remainders`.

    Return the least remainder that earns one more slot, and how many groups with just that get one.
    """
    counts, shift, left, rate = lists.counts, 0, slots, slots / total
    while total >> shift >= _BINS:
        shift += 1
    for place in range(_FIRST_BIN, _FIRST_BIN + _BINS):
        counts[np.uint64(place)] = 0
    for group in range(len(lists.claims)):
        share, remainder = _divide(slots, lists.claims[group], total, rate)
        lists.shares[group], lists.remainders[group] = share, remainder
        counts[np.uint64(_FIRST_BIN + (remainder >> shift))] += 1
        left -= share
    if left == 0:
        return total, 0
    # Only the few remainders in the bin where the slots run out need to be compared.
    last, size = _BINS - 1, 0
    while counts[np.uint64(_FIRST_BIN + last)] < left:
        left, last = left - counts[np.uint64(_FIRST_BIN + last)], last - 1
    for group in range(len(lists.claims)):
        lists.scratch[np.uint64(size)] = lists.remainders[group]
        size += lists.remainders[group] >> shift == last
    least = _select(lists.scratch, size, size - left)
    for item in range(size):
        left -= lists.scratch[item] > least
    return least, left


@step
def _divide(slots: int, claim: int, total: int, rate: float) -> tuple[int, int]:
    """`divmod(slots * claim, total)`, exact although the product may pass 64 bits."""
    # The floating-point quotient is off by far less than one. The remainder that goes with it
    # therefore fits 64 bits, and unsigned arithmetic finds it whatever wraps on the way.
    whole = int(claim * rate)
    product = np.uint64(slots) * np.uint64(claim)
    remainder = int(np.int64(product - np.uint64(whole) * np.uint64(total)))
    if remainder < 0:
        return whole - 1, remainder + total
    if remainder >= total:
        return whole + 1, remainder - total
    return whole, remainder


@step
def _select(values: Int64s, size: int, rank: int) -> int:
    """The value of an ascending rank among the first `size`, in linear time. They get shuffled."""
    low, high = 0, size
    while True:
        pivot = values[(low + high) // 2]
        smaller = _gather_below(values, low, high, pivot)
        if rank < smaller:
            high = smaller
            continue
        low = _gather_below(values, smaller, high, pivot + 1)
        if rank < low:
            return int(pivot)


@step
def _gather_below(values: Int64s, low: int, high: int, limit: int) -> int:
    """Move a span's values below `limit` to its front, with no branch to mispredict."""
    for item in range(low, high):
        value = values[np.uint64(item)]
        values[np.uint64(item)] = values[np.uint64(low)]
        values[np.uint64(low)] = value
        low += value < limit
    return low
