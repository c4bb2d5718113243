"""Where a ranking comes from. A named one reads only the city, in integers, and so never varies."""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, to_host
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.problem import WHOLE_POOL, Job
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.values import one_of
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.greedy.ranking import falling, order_of, singleton_units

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
    taken = np.empty(0, np.int64)
    for _ in range(_PASSES):
        rest = compile_rules(city, Scenario(len(city.ids), forbidden=city.ids[taken].tolist()))
        (trace,) = choose_backend(city, "cpu").rollouts([Job(order_of(city), rest, WHOLE_POOL)])
        taken = np.concatenate([taken, trace.rows])
    scores = singleton_units(city).copy()
    scores[taken] = scores.max() + np.arange(len(taken), 0, -1)
    return scores


_NAMED = {"shared": shared_scores, "spread": spread_scores}
RANKINGS = ("singleton", *_NAMED)


def ranking_from(city: Instance, source: object) -> tuple[int, ...] | None:
    """All rows, best first, from a score per candidate, a function that gives them, or a rule."""
    if source is None:
        return None
    if isinstance(source, str):
        rule = _NAMED.get(one_of(source, RANKINGS, "ranking"))
        return None if rule is None else city.derived(rule, lambda: ranking_from(city, rule))
    scores = np.asarray(to_host(source(city) if callable(source) else source))
    if scores.shape != city.ids.shape or scores.dtype.kind not in "biuf" or np.isnan(scores).any():
        raise ClipperError(
            f"ranking must give one number for each of the {len(city.ids):,} candidates, "
            "the highest first in rank, and no NaN."
        )
    return tuple(falling(scores).tolist())
