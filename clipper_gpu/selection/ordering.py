"""The order in which a plan lists sites that a search has chosen all at once."""

import heapq

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, Ints
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.sequence import first_cover


def by_falling_gain(city: Instance, before: Ints, sites: Ints) -> Int64s:
    """The sites as greedy would take them after `before`, with the lower row first on a tie.

    One that would add nothing is left out.
    """
    uncovered = np.where(first_cover(city, before) == len(before), city.units, 0)

    def entry(row: int) -> tuple[int, int]:
        return -int(uncovered[city.incidence.row(row)].sum()), row

    heap, ordered = sorted(map(entry, sites.tolist())), []
    while heap and heap[0][0] < 0:
        stale = heapq.heappop(heap)
        if (fresh := entry(stale[1])) == stale:
            ordered.append(stale[1])
            uncovered[city.incidence.row(stale[1])] = 0
        else:
            heapq.heappush(heap, fresh)
    return np.array(ordered, np.int64)
