"""The audit's one pass over the incidence.

It finds every round's best gain by another algorithm than the rollout's, and uses none of the
rollout's state. Both read the same incidence, weights, compiled rules and tie keys, so a mistake
in those is not one that the audit can find.
"""

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.keys import TIE_BITS
from clipper_gpu.kernels.problem import Timeline
from clipper_gpu.kernels.threads import spans, thread_map

_ROWS_PER_TASK = 8192
_FEW_STEPS = 64


def step_maxima(incidence: Csr, units: Int64s, timeline: Timeline) -> Int64s:
    """For each round, the best key among the gain steps that end in it."""
    parts = thread_map(
        lambda span: _scan(incidence, units, timeline, *span), spans(incidence.rows, _ROWS_PER_TASK)
    )
    maxima: Int64s = np.max(parts, axis=0)
    return maxima


@kernel
def _scan(incidence: Csr, units: Int64s, timeline: Timeline, first: int, last: int) -> Int64s:
    # Rounds are shifted up by one here, so that demand under a lock needs no branch.
    maxima = np.zeros(timeline.rounds + 1, np.int64)
    drops = np.zeros(timeline.rounds + 1, np.int64)
    seen_by = np.full(timeline.rounds + 1, -1, np.int32)
    ends = np.empty(timeline.rounds + 2, np.int32)
    for row in range(first, last):
        until = timeline.valid_until[row]
        if until < 0:
            continue
        steps = 0
        for entry in range(incidence.indptr[row], incidence.indptr[row + 1]):
            point = np.uint32(incidence.indices[np.uint64(entry)])
            end = np.uint32(min(timeline.covered_in[point], until) + 1)
            drops[end] += units[point]
            if seen_by[end] != row:
                seen_by[end], ends[steps] = row, end
                steps += 1
        _sort_falling(ends, steps, seen_by, row)
        height = 0
        for item in range(steps):
            end = np.uint32(ends[item])
            height += drops[end]
            drops[end] = 0
            maxima[end] = max(maxima[end], height << TIE_BITS | timeline.ties[row])
    return maxima[1:]


@step
def _sort_falling(ends: Int32s, steps: int, seen_by: Int32s, row: int) -> None:
    """Sort a few steps by insertion. Many are read off in order, which is linear in the rounds."""
    if steps > _FEW_STEPS and steps * steps > len(seen_by):
        item = 0
        for end in range(len(seen_by) - 1, -1, -1):
            ends[item] = end
            item += seen_by[end] == row
        return
    for item in range(1, steps):
        end, place = ends[item], item
        while place and ends[place - 1] < end:
            ends[place] = ends[place - 1]
            place -= 1
        ends[place] = end
