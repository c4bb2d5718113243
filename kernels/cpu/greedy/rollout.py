"""A whole greedy rollout in one compiled call, on gains that are kept current."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.cpu.constraints import Validity, close_full_groups, new_validity, place
from clipper_gpu.kernels.cpu.greedy.gain_tree import (
    GainTree,
    best,
    cover,
    fetch,
    new_tree,
    renew_bounds,
    reset,
)
from clipper_gpu.kernels.cpu.greedy.pools import (
    Lists,
    count_live,
    doubled,
    fit,
    new_lists,
    set_widths,
    share_slots,
    strike,
)
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.tiles import Tiles
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import ADAPTIVE, FIXED, WHOLE, Job, Trace

_MOST_DOUBLINGS = 33


class _State(NamedTuple):
    tree: GainTree
    lists: Lists
    validity: Validity


class _Log(NamedTuple):
    rows: Int64s
    gains: Int64s
    screening: Int64s
    enlarged: Int64s


def rollout(tiles: Tiles, job: Job) -> Trace:
    """Select sites until the budget is spent or the pool has no positive gain."""
    rules = job.constraints
    state = _State(new_tree(tiles), new_lists(job.order), new_validity(rules))
    most = min(rules.rounds, len(rules.allowed)) + 1
    log = _Log(*(np.empty(size, np.int64) for size in (most, most, most, _MOST_DOUBLINGS)))
    locked, done, doublings, gain_left = _rollout(tiles, job, state, log)
    screening = log.screening[: done + (done < rules.rounds)]
    enlarged = log.enlarged[:doublings]
    return Trace(log.rows[:done], log.gains[:done], screening, enlarged, locked, gain_left)


@kernel
def _rollout(tiles: Tiles, job: Job, state: _State, log: _Log) -> tuple[int, int, int, bool]:
    order, rules, pooling, valid = job.order, job.constraints, job.pooling, state.validity.valid
    reset(state.tree, tiles)
    _start(tiles, job, state)
    closed = close_full_groups(rules, state.validity)
    done = -len(rules.fixed)  # the locks pass through the same steps, which are compiled once
    locked = doublings = top = 0
    while done < rules.rounds:
        _withdraw(tiles, job, state, closed)
        closed = 0
        if done < 0:
            row = rules.fixed[len(rules.fixed) + done]
        else:
            cut = _form_pool(tiles, job, state, doublings)
            key = best(state.tree)
            gain = key >> TIE_BITS
            while top < len(valid) and not valid[order.by_singleton[top]]:
                top += 1
            ceiling = order.singleton[order.by_singleton[top]] if top < len(valid) else 0
            log.screening[done] = ceiling - gain
            if pooling.enlarge and cut and (gain == 0 or ceiling - gain > pooling.trigger):
                log.enlarged[doublings] = done
                doublings += 1
                continue
            if gain == 0:
                return locked, done, doublings, cut and _any_gain(tiles, state)
            row = order.rows[LAST_TIE - (key & LAST_TIE)]
        fetch(tiles, row)
        closed = place(rules, state.validity, row)
        gain = cover(state.tree, tiles, row)
        if done < 0:
            locked += gain
        else:
            log.rows[done], log.gains[done] = row, gain
        done += 1
    return locked, done, doublings, False


@step
def _start(tiles: Tiles, job: Job, state: _State) -> None:
    """Fill a whole pool, or count what the lists may take."""
    order, active, valid = job.order, job.constraints.active, state.validity.valid
    if job.pooling.kind != WHOLE:
        count_live(state.lists, order, valid, active)
        return
    # Backwards, so that the first of a candidate's groups has the last word.
    for group in range(len(active) - 1, -1, -1):
        if active[group]:
            for slot in range(order.starts[group], order.starts[group + 1]):
                row = np.uint32(order.rows[np.uint64(slot)])
                state.tree.ties[np.uint32(tiles.lanes[row])] = (LAST_TIE - slot) * valid[row]
    renew_bounds(state.tree)


@step
def _form_pool(tiles: Tiles, job: Job, state: _State, doublings: int) -> bool:
    """Bring the lists to this round's widths. Say whether any of them is cut short."""
    pooling, lists = job.pooling, state.lists
    if pooling.kind == WHOLE:
        return False
    if pooling.kind == FIXED:
        set_widths(lists, doubled(pooling.width, doublings))
    if pooling.kind == ADAPTIVE:
        slots, least = doubled(pooling.slots, doublings), doubled(pooling.min_slots, doublings)
        share_slots(lists, job.order, state.validity.valid, slots, least)
    return fit(lists, job.order, state.validity.valid, state.tree, tiles.lanes)


@step
def _withdraw(tiles: Tiles, job: Job, state: _State, count: int) -> None:
    """Take the candidates that were just closed out of the pool."""
    for item in range(count):
        row = state.validity.closed[np.uint64(item)]
        state.tree.ties[np.uint32(tiles.lanes[np.uint32(row)])] = 0
        if job.pooling.kind != WHOLE:
            strike(state.lists, job.order, row)


@step
def _any_gain(tiles: Tiles, state: _State) -> bool:
    """The full scan that tells a truncated stop from an exhausted one."""
    found = False
    for row in range(len(state.validity.valid)):
        found |= state.validity.valid[row] and state.tree.gains[tiles.lanes[row]] > 0
    return found
