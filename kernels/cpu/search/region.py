"""A part of a city that hangs together, so that a search of it fits the processor's caches."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s
from clipper_gpu.kernels.cpu.jit import kernel
from clipper_gpu.kernels.residual import Residual


@kernel
def grow_region(
    problem: Residual, among: Bools, chosen: Bools, seeds: Int64s, sites: int, most: int
) -> Bools:
    """Spread through shared demand until the region holds `sites` sites or `most` candidates.

    It starts from the first two seeds, so that sites can pass between places far apart, and takes
    another whenever it runs dry.
    """
    covers, covered_by = problem.covers, problem.covered_by
    region, queued = np.zeros(len(among), np.bool_), np.zeros(len(among), np.bool_)
    seen, queue = np.zeros(len(problem.weights), np.bool_), np.empty(len(among), np.int64)
    head = tail = sown = 0
    while sites > 0 and head < most and (head < tail or sown < len(seeds)):
        if head == tail or sown < min(2, len(seeds)):
            if not queued[seeds[sown]]:
                queue[tail], queued[seeds[sown]] = seeds[sown], True
                tail += 1
            sown += 1
            continue
        row = queue[head]
        region[row], head, sites = True, head + 1, sites - chosen[row]
        for entry in range(covers.indptr[row], covers.indptr[row + 1]):
            point = np.uint32(covers.indices[np.uint64(entry)])
            if seen[point]:
                continue
            seen[point] = True
            for item in range(covered_by.indptr[point], covered_by.indptr[point + 1]):
                other = np.uint32(covered_by.indices[np.uint64(item)])
                if among[other] and not queued[other]:
                    queue[tail], queued[other] = other, True
                    tail += 1
    return region
