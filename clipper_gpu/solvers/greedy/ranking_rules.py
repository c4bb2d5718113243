"""Named ranking rules. Each reads only the city, in integers, so it is the same everywhere."""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario

_PASSES = 8


def shared_scores(city: Instance) -> Int64s:
    """Coverage when each demand point's weight is divided among the candidates that cover it."""
    rivals = np.bincount(city.incidence.indices, minlength=len(city.units))
    # The weights are first made as large as any sum allows, so that the division loses little.
    enlarged = city.units << max(0, 62 - city.total_units.bit_length())
    return row_sums(city.incidence, enlarged // np.maximum(rivals, 1))


def spread_scores(city: Instance) -> Int64s:
    """The order in which greedy covers the city several times over, each time with new candidates.

    Neighbours cover the same demand, so a list by singleton coverage crowds around a few peaks.
    A list in this order reaches all demand first, and then offers stand-ins for excluded sites.
    """
    from clipper_gpu.solvers.greedy.ranking import singleton_units
    from clipper_gpu.solvers.solve import solve

    taken = np.empty(0, np.int64)
    for _ in range(_PASSES):
        rest = Scenario(len(city.ids), forbidden=city.ids[taken].tolist())
        taken = np.concatenate([taken, solve(city, rest, backend="cpu").sites])
    scores = singleton_units(city).copy()
    scores[taken] = scores.max() + np.arange(len(taken), 0, -1)
    return scores


RULES = {"shared": shared_scores, "spread": spread_scores}
RANKINGS = ("singleton", *RULES)
