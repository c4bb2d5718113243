"""Classic lazy greedy: old gains are upper bounds, and only the leader of a heap is summed again.

Invariant: each candidate in the pool that may still gain has a key on the heap, with its tie and
at least its gain. Keys with any other tie are left over, and are dropped when they lead.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.baselines.state import (
    DONE,
    ENTRIES,
    SLICE,
    Selected,
    State,
    finish,
    form_pool,
    gain_of,
    is_spent,
    new_state,
    select,
)
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Job


class _Heap(NamedTuple):
    keys: Int64s
    size: Int64s
    queued: Bools
    """Per slot, whether the heap holds a key with its tie."""
    bounds: Int64s
    """Per candidate, its gain when it was last summed."""
    summed_in: Int32s
    moved: Int32s


def lazy(incidence: Csr, units: Int64s, job: Job) -> Selected:
    """Make the selections of `rescan`, ties included."""
    state, slots = new_state(incidence, units, job), len(job.order.rows)
    heap = _Heap(
        np.zeros(slots + 1, np.int64),
        np.zeros(1, np.int64),
        np.zeros(slots, np.bool_),
        job.order.singleton.copy(),
        np.full(incidence.rows, -1, np.int32),
        np.empty(slots, np.int32),
    )
    return finish(_advance, state, job, heap)


@kernel
def _advance(state: State, job: Job, heap: _Heap) -> bool:
    if state.counts[DONE] == 0:
        for row in range(len(state.ties)):
            _push(heap, state, row)
    while not is_spent(state):
        if state.counts[ENTRIES] > SLICE:
            return False
        for item in range(form_pool(state, job, heap.moved)):
            _push(heap, state, job.order.rows[heap.moved[item]])
        row = _leader(heap, state, job)
        if row < 0:
            break
        select(state, job, row)
    return True


@step
def _leader(heap: _Heap, state: State, job: Job) -> int:
    """The candidate with the best current key, or -1 if no gain is positive."""
    while heap.size[0]:
        tie = heap.keys[0] & LAST_TIE
        row = job.order.rows[LAST_TIE - tie]
        if state.ties[row] == tie:
            if heap.summed_in[row] != state.counts[DONE]:
                heap.bounds[row], heap.summed_in[row] = gain_of(state, row), state.counts[DONE]
            key = heap.bounds[row] << TIE_BITS | tie
            if key == heap.keys[0]:
                return int(row)
            if heap.bounds[row]:
                _replace_top(heap, key)
                continue
        heap.queued[LAST_TIE - tie] = False
        heap.size[0] -= 1
        last, heap.keys[heap.size[0]] = heap.keys[heap.size[0]], 0
        if heap.size[0]:
            _replace_top(heap, last)
    return -1


@step
def _push(heap: _Heap, state: State, row: int) -> None:
    tie = state.ties[row]
    if tie and heap.bounds[row] and not heap.queued[LAST_TIE - tie]:
        heap.queued[LAST_TIE - tie] = True
        _rise(heap, heap.size[0], heap.bounds[row] << TIE_BITS | tie)
        heap.size[0] += 1


@step
def _rise(heap: _Heap, place: int, key: int) -> None:
    while place and heap.keys[np.uint64((place - 1) >> 1)] < key:
        heap.keys[np.uint64(place)] = heap.keys[np.uint64((place - 1) >> 1)]
        place = (place - 1) >> 1
    heap.keys[np.uint64(place)] = key


@step
def _replace_top(heap: _Heap, key: int) -> None:
    # A renewed key mostly belongs far down. Sinking the gap to a leaf and letting the key rise
    # from there needs no unpredictable branch. The key behind the heap's end is 0.
    place, child, size = 0, 1, heap.size[0]
    while child < size:
        child += heap.keys[np.uint64(child + 1)] > heap.keys[np.uint64(child)]
        heap.keys[np.uint64(place)] = heap.keys[np.uint64(child)]
        place, child = child, 2 * child + 1
    _rise(heap, place, key)
