"""Greedy as the paper runs it: every gain in the pool is summed afresh in every round."""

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


class _Members(NamedTuple):
    """The pool as a dense list, so that a round costs nothing for the candidates outside it."""

    rows: Int32s
    size: Int64s
    listed: Bools
    moved: Int32s


def rescan(incidence: Csr, units: Int64s, job: Job) -> Selected:
    """Select until the budget is spent or the pool has no positive gain. No pool is enlarged."""
    members = _Members(
        np.empty(incidence.rows, np.int32),
        np.zeros(1, np.int64),
        np.zeros(incidence.rows, np.bool_),
        np.empty(len(job.order.rows), np.int32),
    )
    return finish(_advance, new_state(incidence, units, job), job, members)


@kernel
def _advance(state: State, job: Job, members: _Members) -> bool:
    while not is_spent(state):
        if state.counts[ENTRIES] > SLICE:
            return False
        moves = form_pool(state, job, members.moved)
        if state.counts[DONE] == 0:
            # By row and not by rank, so that the incidence is read from end to end.
            for row in range(len(state.ties)):
                _admit(members, state, row)
        for item in range(moves):
            _admit(members, state, job.order.rows[members.moved[item]])
        best = _best_key(members, state)
        if best >> TIE_BITS == 0:
            break
        select(state, job, job.order.rows[LAST_TIE - (best & LAST_TIE)])
    return True


@step
def _admit(members: _Members, state: State, row: int) -> None:
    if state.ties[row] and not members.listed[row]:
        members.rows[members.size[0]], members.listed[row] = row, True
        members.size[0] += 1


@step
def _best_key(members: _Members, state: State) -> int:
    """Sum every member's gain, and drop those that have left the pool."""
    best = kept = 0
    for item in range(members.size[0]):
        row = members.rows[np.uint64(item)]
        tie = state.ties[np.uint32(row)]
        if tie:
            members.rows[np.uint64(kept)] = row
            kept += 1
            best = max(best, gain_of(state, row) << TIE_BITS | tie)
        else:
            members.listed[row] = False
    members.size[0] = kept
    return best
