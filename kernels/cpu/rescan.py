"""Greedy as the paper runs it: every gain in the pool is summed afresh in every round."""

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.ledger import (
    ENTRIES,
    SLICE,
    Ledger,
    Selected,
    finish,
    form_pool,
    gain_of,
    is_spent,
    open_ledger,
    select,
)
from clipper_gpu.kernels.jit import kernel
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Job


def rescan(incidence: Csr, units: Int64s, job: Job) -> Selected:
    """Select until the budget is spent or the pool has no positive gain. No pool is enlarged."""
    moved = np.empty(len(job.order.rows), np.int32)
    return finish(_advance, open_ledger(incidence, units, job), job, moved)


@kernel
def _advance(ledger: Ledger, job: Job, moved: Int32s) -> bool:
    while not is_spent(ledger):
        if ledger.counts[ENTRIES] > SLICE:
            return False
        form_pool(ledger, job, moved)
        best = 0
        # By row and not by rank, so that the incidence is read from end to end.
        for row in range(len(ledger.ties)):
            if ledger.ties[row]:
                best = max(best, gain_of(ledger, row) << TIE_BITS | ledger.ties[row])
        if best >> TIE_BITS == 0:
            break
        select(ledger, job, job.order.rows[LAST_TIE - (best & LAST_TIE)])
    return True
