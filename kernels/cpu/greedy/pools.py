"""The proposal groups' lists, kept current as candidates drop out and widths change.

Invariant: a group's list is its valid candidates before its frontier, and `listed` counts them.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.cpu.greedy.gain_tree import GainTree, set_tie
from clipper_gpu.kernels.cpu.jit import step
from clipper_gpu.kernels.keys import LAST_TIE
from clipper_gpu.kernels.problem import WIDEST, Order


class Lists(NamedTuple):
    """One entry per proposal group."""

    frontier: Int64s
    listed: Int64s
    live: Int64s
    """Valid candidates. It is 0 or less in a group that is not active."""
    widths: Int64s
    top: Int64s
    """No valid candidate stands before this slot of `Order.by_group_singleton`."""
    remainders: Int64s
    scratch: Int64s


def new_lists(order: Order) -> Lists:
    """Empty lists."""
    lists = Lists(*np.zeros((len(Lists._fields), len(order.starts) - 1), np.int64))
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


@step
def strike(lists: Lists, order: Order, row: int) -> None:
    """Take a candidate that has become invalid out of its groups' counts."""
    for entry in range(order.slots_of.indptr[row], order.slots_of.indptr[row + 1]):
        slot = order.slots_of.indices[entry]
        group = order.groups[slot]
        lists.live[group] -= 1
        lists.listed[group] -= slot < lists.frontier[group]


@step
def fit(lists: Lists, order: Order, valid: Bools, tree: GainTree, lanes: Int32s) -> bool:
    """Move every frontier until its list has its width. Say whether any list is cut short."""
    cut = False
    for group in range(len(lists.live)):
        wanted = max(0, min(lists.widths[group], lists.live[group]))
        cut |= wanted < lists.live[group]
        while lists.listed[group] != wanted:
            move = 1 if lists.listed[group] < wanted else -1
            row = order.rows[lists.frontier[group] + min(move, 0)]
            lists.frontier[group] += move
            if valid[row]:
                lists.listed[group] += move
                set_tie(tree, lanes[row], _tie(lists, order, row))
    return cut


@step
def _tie(lists: Lists, order: Order, row: int) -> int:
    """A valid candidate stands in the pool where the first list that holds it puts it."""
    for entry in range(order.slots_of.indptr[row], order.slots_of.indptr[row + 1]):
        slot = order.slots_of.indices[entry]
        if slot < lists.frontier[order.groups[slot]]:
            return int(LAST_TIE - slot)
    return 0


@step
def share_slots(lists: Lists, order: Order, valid: Bools, slots: int, min_slots: int) -> None:
    """Set the adaptive widths: `min_slots` each, and the rest by largest remainder."""
    claims, total = lists.scratch, 0
    for group in range(len(claims)):
        claims[group] = lists.widths[group] = 0
        if lists.live[group] > 0:
            while not valid[order.by_group_singleton[lists.top[group]]]:
                lists.top[group] += 1
            top = order.singleton[order.by_group_singleton[lists.top[group]]]
            claims[group] = lists.live[group] * top
            total += claims[group]
            lists.widths[group] = min_slots
            slots -= min_slots
    if slots <= 0 or total == 0:
        return
    left = slots
    for group in range(len(claims)):
        whole, remainder = _divide(slots, claims[group], total)
        lists.widths[group] += whole
        lists.remainders[group] = lists.scratch[group] = remainder
        left -= whole
    if left:
        _give_to_largest(lists, left)


@step
def _divide(slots: int, claim: int, total: int) -> tuple[int, int]:
    """`divmod(slots * claim, total)`, exact although the product may pass 64 bits."""
    # The floating-point quotient is off by far less than one. The remainder that goes with it
    # therefore fits 64 bits, and unsigned arithmetic finds it whatever wraps on the way.
    whole = int(slots * (claim / total))
    product = np.uint64(slots) * np.uint64(claim)
    remainder = int(np.int64(product - np.uint64(whole) * np.uint64(total)))
    if remainder < 0:
        return whole - 1, remainder + total
    if remainder >= total:
        return whole + 1, remainder - total
    return whole, remainder


@step
def _give_to_largest(lists: Lists, left: int) -> None:
    """One more slot for the `left` largest remainders, ties by group order."""
    least = _select(lists.scratch, len(lists.scratch) - left)
    for group in range(len(lists.widths)):
        above = lists.remainders[group] > least
        lists.widths[group] += above
        left -= above
    for group in range(len(lists.widths)):
        if left and lists.remainders[group] == least:
            lists.widths[group] += 1
            left -= 1


@step
def _select(values: Int64s, rank: int) -> int:
    """The value of the given ascending rank, in linear time. The values get shuffled."""
    low, high = 0, len(values)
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
