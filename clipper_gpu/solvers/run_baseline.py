"""Run a baseline method, and describe what it chose as a rollout would."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.constraints import closed_by
from clipper_gpu.kernels.problem import Job, Trace
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers import baselines
from clipper_gpu.solvers.finish import trace_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundedPlan(Plan):
    """A plan from MILP, with what was proved about it. For "milp-pool", that is within the pool.

    Attributes
    ----------
    bound : int or float
        The score that no plan can pass.
    optimal : bool
        Whether this plan reaches it.
    """

    bound_units: int

    @property
    def bound(self) -> float:
        return self.measure.weight_of(self.bound_units)

    @property
    def optimal(self) -> bool:
        return self.score_units == self.bound_units


def run_baseline(
    city: Instance, job: Job, settings: Settings, start: Int64s | None = None
) -> tuple[Trace, Callable[..., Plan]]:
    """The trace of the method that the settings name, and the kind of plan to make of it.

    Under minimums, `start` holds selections that meet them.
    """
    if settings.method in baselines.SEARCHES:
        return _trace(
            city, job, baselines.SEARCHES[settings.method](city, job, settings.seed)
        ), Plan
    from clipper_gpu.solvers.exact.milp import optimise

    rows, bound = optimise(city, job, start)
    return _trace(city, job, rows), partial(BoundedPlan, bound_units=bound)


def _trace(city: Instance, job: Job, rows: Int64s) -> Trace:
    """With screening scores: the top singleton coverage still valid in a round, less its gain."""
    rules = job.constraints
    trace, sites = trace_of(city, rules, rows), np.concatenate([rules.fixed, rows])
    tops = np.zeros(len(sites) + 2, np.int64)
    np.maximum.at(tops, closed_by(rules, sites) + 1, job.order.singleton)
    ceilings = np.maximum.accumulate(tops[::-1])[::-1][len(rules.fixed) + 1 :]
    rounds = min(len(rows) + 1, rules.rounds)
    return trace._replace(screening=(ceilings - np.append(trace.gains, 0))[:rounds])
