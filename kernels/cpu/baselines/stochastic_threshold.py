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
    Ledger,
    Selected,
    finish,
    gain_of,
    is_spent,
    open_ledger,
    select,
)
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.rng import below, new_stream
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Job

_LOG_OF_100 = 4605  # in thousandths: ln(1 / epsilon) for the sample's epsilon of 0.01
_LEVELS = 20  # the threshold falls by one part in this many: an epsilon of 0.05


class _Field(NamedTuple):
    """The candidates that may still be valid and gain something."""

    rows: Int32s
    size: Int64s
    bounds: Int64s
    """Per candidate, its gain when it was last summed."""


def stochastic(incidence: Csr, units: Int64s, job: Job, seed: int) -> Selected:
    """Each round, take the best of ⌈candidates / rounds × ln 100⌉ valid ones, drawn at random."""
    ledger = open_ledger(incidence, units, job)
    field = _field(ledger, job)
    sample = -(-len(field.rows) * _LOG_OF_100 // (1000 * max(len(ledger.rows), 1)))
    return finish(_sample, ledger, job, field, sample, new_stream(seed))


def threshold(incidence: Csr, units: Int64s, job: Job) -> Selected:
    """Pass over the pool again and again, and take each gain that reaches a falling threshold."""
    ledger = open_ledger(incidence, units, job)
    field = _field(ledger, job)
    level = np.array([field.bounds[field.rows].max(initial=0)], np.int64)
    return finish(_lower, ledger, job, field, level)


def _field(ledger: Ledger, job: Job) -> _Field:
    """In pool order."""
    rows, singleton = job.order.rows, job.order.singleton
    rows = rows[(ledger.ties[rows] == LAST_TIE - np.arange(len(rows))) & (singleton[rows] > 0)]
    return _Field(rows, np.array([len(rows)], np.int64), singleton.copy())


@kernel
def _sample(
    ledger: Ledger, job: Job, field: _Field, sample: int, stream: NDArray[np.uint64]
) -> bool:
    while not is_spent(ledger):
        if ledger.counts[ENTRIES] > SLICE:
            return False
        best = _best_of_sample(ledger, field, sample, stream)
        if best == 0:
            break
        select(ledger, job, job.order.rows[LAST_TIE - (best & LAST_TIE)])
    return True


@step
def _best_of_sample(ledger: Ledger, field: _Field, sample: int, stream: NDArray[np.uint64]) -> int:
    """Shuffle the sample to the front. One that proves invalid or worthless is drawn again."""
    best = drawn = 0
    while drawn < min(sample, field.size[0]):
        place = drawn + below(stream, field.size[0] - drawn)
        row = field.rows[place]
        tie = ledger.ties[row]
        if tie and (field.bounds[row] << TIE_BITS | tie) > best:
            field.bounds[row] = gain_of(ledger, row)
        if tie and field.bounds[row]:
            best = max(best, field.bounds[row] << TIE_BITS | tie)
            field.rows[place], field.rows[drawn] = field.rows[drawn], row
            drawn += 1
        else:
            field.size[0] -= 1
            field.rows[place] = field.rows[field.size[0]]
    return best


@kernel
def _lower(ledger: Ledger, job: Job, field: _Field, level: Int64s) -> bool:
    while field.size[0] and not is_spent(ledger):
        if ledger.counts[ENTRIES] > SLICE:
            return False
        highest = _take_from(ledger, job, field, level[0])
        level[0] = max(1, min(highest, level[0] - max(1, level[0] // _LEVELS)))
    return True


@step
def _take_from(ledger: Ledger, job: Job, field: _Field, level: int) -> int:
    """One pass. Returns the highest bound left, since no threshold above it could take anything."""
    kept = highest = 0
    for item in range(field.size[0]):
        row = field.rows[item]
        if ledger.ties[row] and field.bounds[row] >= level and not is_spent(ledger):
            field.bounds[row] = gain_of(ledger, row)
            if field.bounds[row] >= level:
                select(ledger, job, row)
        if ledger.ties[row] and field.bounds[row]:
            field.rows[kept] = row
            kept += 1
            highest = max(highest, field.bounds[row])
    field.size[0] = kept
    return highest
