"""The compiled baselines: four kinds of greedy, and local search. Each returns its selections."""

from collections.abc import Callable

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s, Ints
from clipper_gpu.kernels.cpu.baselines import stochastic_threshold
from clipper_gpu.kernels.cpu.baselines.interchange import exchange
from clipper_gpu.kernels.cpu.baselines.lazy import lazy
from clipper_gpu.kernels.cpu.baselines.rescan import rescan
from clipper_gpu.kernels.problem import WHOLE, Job, read_only
from clipper_gpu.model.instance import Instance
from clipper_gpu.solvers.residual import covered_by


def local_search(city: Instance, job: Job, seed: int, start: Int64s | None = None) -> Int64s:
    """Exchange single sites for as long as that gains. By default, start from greedy's."""
    incidence, columns, units = city.incidence, covered_by(city), city.units
    start = lazy(incidence, units, job).rows if start is None else start
    return in_greedy_order(city, job, exchange(incidence, columns, units, job, start, seed))


def in_greedy_order(city: Instance, job: Job, rows: Ints) -> Int64s:
    """Order a feasible set of selections by falling gain, and drop those that add nothing."""
    chosen = np.zeros(len(city.ids), bool)
    chosen[rows] = True
    return greedy_among(city, job, chosen)


def greedy_among(city: Instance, job: Job, allowed: Bools, after: Ints | None = None) -> Int64s:
    """Full-set greedy on some of the allowed candidates, going on from the selections `after`."""
    rules = job.constraints
    after = rules.fixed[:0] if after is None else after
    rules = rules._replace(
        rounds=rules.rounds - len(after),
        fixed=np.concatenate([rules.fixed, after]).astype(np.int32),
        allowed=allowed & rules.allowed,
    )
    job = job._replace(constraints=read_only(rules), pooling=job.pooling._replace(kind=WHOLE))
    return np.concatenate([after, lazy(city.incidence, city.units, job).rows])


SEARCHES: dict[str, Callable[[Instance, Job, int], Int64s]] = {
    "rescan": lambda city, job, _: rescan(city.incidence, city.units, job).rows,
    "lazy": lambda city, job, _: lazy(city.incidence, city.units, job).rows,
    "stochastic": lambda city, job, seed: (
        stochastic_threshold.stochastic(city.incidence, city.units, job, seed).rows
    ),
    "threshold": lambda city, job, _: (
        stochastic_threshold.threshold(city.incidence, city.units, job).rows
    ),
    "local": local_search,
}
