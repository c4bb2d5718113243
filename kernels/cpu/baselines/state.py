"""What the greedy controls share: uncovered weights, valid candidates, and gains summed on demand.

A control's kernel does a bounded amount of work and returns, so that Ctrl-C gets through. All that
it needs to go on is in its state.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.constraints import Validity, close_full_groups, new_validity, place
from clipper_gpu.kernels.cpu.greedy.pools import Lists, count_live, new_lists, share_slots, strike
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.keys import LAST_TIE
from clipper_gpu.kernels.problem import ADAPTIVE, WHOLE, Job

SLICE = 20_000_000
"""The incidence entries after which a kernel returns to Python."""

DONE, EVALUATIONS, ENTRIES = range(3)
"""The places in `State.counts`."""


class State(NamedTuple):
    """Invariant: a candidate's tie is positive exactly if it is valid and in the pool."""

    incidence: Csr
    uncovered: Int64s
    """Per demand point, its weight until it is covered."""
    validity: Validity
    ties: Int32s
    lists: Lists
    """Unused when the pool is whole."""
    rows: Int64s
    counts: Int64s


class Selected(NamedTuple):
    """What a control chose, in order, and how many gains it summed to get there."""

    rows: Int64s
    evaluations: int


def new_state(incidence: Csr, units: Int64s, job: Job) -> State:
    """A state with the locks placed. A whole pool is filled; any other is still empty."""
    rules = job.constraints
    state = State(
        incidence,
        units.copy(),
        new_validity(rules),
        np.zeros(incidence.rows, np.int32),
        new_lists(job.order),
        np.empty(min(rules.rounds, incidence.rows), np.int64),
        np.zeros(3, np.int64),
    )
    _start(state, job)
    return state


def finish(advance: Callable[..., bool], state: State, *more: Any) -> Selected:
    """Call a control's kernel until it says that it has stopped."""
    while not advance(state, *more):
        state.counts[ENTRIES] = 0
    return Selected(state.rows[: state.counts[DONE]], int(state.counts[EVALUATIONS]))


@kernel
def _start(state: State, job: Job) -> None:
    order, rules = job.order, job.constraints
    close_full_groups(rules, state.validity)
    if job.pooling.kind != WHOLE:
        count_live(state.lists, order, state.validity.valid, rules.active)
    for row in rules.fixed:
        _place(state, job, row)
    if job.pooling.kind == WHOLE:
        # Backwards, so that the first of a candidate's groups has the last word.
        for slot in range(len(order.rows) - 1, -1, -1):
            if rules.active[order.groups[slot]] and state.validity.valid[order.rows[slot]]:
                state.ties[order.rows[slot]] = LAST_TIE - slot


@step
def is_spent(state: State) -> bool:
    """Whether no further site may be placed."""
    return bool(state.counts[DONE] == len(state.rows))


@step
def gain_of(state: State, row: int) -> int:
    """Sum a candidate's current gain."""
    first, last = state.incidence.indptr[row], state.incidence.indptr[row + 1]
    gain = 0
    for entry in range(first, last):
        gain += state.uncovered[np.uint32(state.incidence.indices[np.uint64(entry)])]
    state.counts[EVALUATIONS] += 1
    state.counts[ENTRIES] += last - first + 1
    return gain


@step
def select(state: State, job: Job, row: int) -> None:
    """Make a candidate the next selection."""
    state.rows[state.counts[DONE]] = row
    state.counts[DONE] += 1
    _place(state, job, row)


@step
def _place(state: State, job: Job, row: int) -> None:
    for entry in range(state.incidence.indptr[row], state.incidence.indptr[row + 1]):
        state.uncovered[state.incidence.indices[entry]] = 0
    for item in range(place(job.constraints, state.validity, row)):
        closed = state.validity.closed[item]
        state.ties[closed] = 0
        if job.pooling.kind != WHOLE:
            strike(state.lists, job.order, closed)


@step
def form_pool(state: State, job: Job, moved: Int32s) -> int:
    """Bring the lists to this round's widths. List in `moved` the slots whose rows changed ties."""
    pooling, order, lists = job.pooling, job.order, state.lists
    if pooling.kind == WHOLE:
        return 0
    if pooling.kind == ADAPTIVE:
        share_slots(lists, order, state.validity.valid, pooling.slots, pooling.min_slots)
    count = 0
    for group in range(len(lists.live)):
        width = lists.widths[group] if pooling.kind == ADAPTIVE else pooling.width
        wanted = max(0, min(width, lists.live[group]))
        while lists.listed[group] != wanted:
            move = 1 if lists.listed[group] < wanted else -1
            slot = lists.frontier[group] + min(move, 0)
            lists.frontier[group] += move
            if state.validity.valid[order.rows[slot]]:
                lists.listed[group] += move
                _renew_tie(state, job, order.rows[slot])
                moved[count] = slot
                count += 1
    return count


@step
def _renew_tie(state: State, job: Job, row: int) -> None:
    """A valid candidate stands in the pool where the first list that holds it puts it."""
    slots_of = job.order.slots_of
    state.ties[row] = 0
    for entry in range(slots_of.indptr[row + 1] - 1, slots_of.indptr[row] - 1, -1):
        slot = slots_of.indices[entry]
        if slot < state.lists.frontier[job.order.groups[slot]]:
            state.ties[row] = LAST_TIE - slot
