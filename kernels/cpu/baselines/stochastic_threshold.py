"""Stochastic and thresholded greedy, which take a good gain in place of the best.

Both skip a candidate whose last known gain already rules it out. Their constants and their random
stream are part of the stored format: a change to either breaks the replay of earlier runs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.baselines.state import (
    ENTRIES,
    SLICE,
    Selected,
    State,
    finish,
    gain_of,
    is_spent,
    new_state,
    select,
)
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.rng import below, new_stream
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Job

_LOG_OF_100 = 4605  # in thousandths: ln(1 / epsilon) for the sample's epsilon of 0.01
_LEVELS = 20  # the threshold falls by one part in this many: an epsilon of 0.05


class _Live(NamedTuple):
    """The candidates that may still be valid and gain something."""

    rows: Int32s
    size: Int64s
    bounds: Int64s
    """Per candidate, its gain when it was last summed."""


def stochastic(incidence: Csr, units: Int64s, job: Job, seed: int) -> Selected:
    """Each round, take the best of ⌈candidates / rounds × ln 100⌉ valid ones, drawn at random."""
    state = new_state(incidence, units, job)
    live = _live(state, job)
    sample = -(-len(live.rows) * _LOG_OF_100 // (1000 * max(len(state.rows), 1)))
    return finish(_sample, state, job, live, sample, new_stream(seed))


def threshold(incidence: Csr, units: Int64s, job: Job) -> Selected:
    """Pass over the pool again and again, and take each gain that reaches a falling threshold."""
    state = new_state(incidence, units, job)
    live = _live(state, job)
    level = np.array([live.bounds[live.rows].max(initial=0)], np.int64)
    return finish(_lower, state, job, live, level)


def _live(state: State, job: Job) -> _Live:
    """In pool order."""
    rows, singleton = job.order.rows, job.order.singleton
    rows = rows[(state.ties[rows] == LAST_TIE - np.arange(len(rows))) & (singleton[rows] > 0)]
    return _Live(rows, np.array([len(rows)], np.int64), singleton.copy())


@kernel
def _sample(state: State, job: Job, live: _Live, sample: int, stream: NDArray[np.uint64]) -> bool:
    while not is_spent(state):
        if state.counts[ENTRIES] > SLICE:
            return False
        best = _best_of_sample(state, live, sample, stream)
        if best == 0:
            break
        select(state, job, job.order.rows[LAST_TIE - (best & LAST_TIE)])
    return True


@step
def _best_of_sample(state: State, live: _Live, sample: int, stream: NDArray[np.uint64]) -> int:
    """Shuffle the sample to the front. One that proves invalid or worthless is drawn again."""
    best = drawn = 0
    while drawn < min(sample, live.size[0]):
        place = drawn + below(stream, live.size[0] - drawn)
        row = live.rows[place]
        tie = state.ties[row]
        if tie and (live.bounds[row] << TIE_BITS | tie) > best:
            live.bounds[row] = gain_of(state, row)
        if tie and live.bounds[row]:
            best = max(best, live.bounds[row] << TIE_BITS | tie)
            live.rows[place], live.rows[drawn] = live.rows[drawn], row
            drawn += 1
        else:
            live.size[0] -= 1
            live.rows[place] = live.rows[live.size[0]]
    return best


@kernel
def _lower(state: State, job: Job, live: _Live, level: Int64s) -> bool:
    while live.size[0] and not is_spent(state):
        if state.counts[ENTRIES] > SLICE:
            return False
        highest = _take_from(state, job, live, level[0])
        level[0] = max(1, min(highest, level[0] - max(1, level[0] // _LEVELS)))
    return True


@step
def _take_from(state: State, job: Job, live: _Live, level: int) -> int:
    """One pass. Returns the highest bound left, since no threshold above it could take anything."""
    kept = highest = 0
    for item in range(live.size[0]):
        row = live.rows[item]
        if state.ties[row] and live.bounds[row] >= level and not is_spent(state):
            live.bounds[row] = gain_of(state, row)
            if live.bounds[row] >= level:
                select(state, job, row)
        if state.ties[row] and live.bounds[row]:
            live.rows[kept] = row
            kept += 1
            highest = max(highest, live.bounds[row])
    live.size[0] = kept
    return highest
