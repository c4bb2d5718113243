"""Run a control, and describe what it chose as a rollout would."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.problem import Job, Trace
from clipper_gpu.model.coverage import added_units, closed_by
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers import baselines
from clipper_gpu.solvers.finish import remaining_gains


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundedPlan(Plan):
    """A plan from MILP, with what was proved about it. For "milp-pool", that is within the pool.

    Attributes
    ----------
    bound : int or float
        The weight that no plan can pass.
    optimal : bool
        Whether this plan reaches it.
    """

    bound_units: int

    @property
    def bound(self) -> Any:
        return self.city.weight_of(self.bound_units)

    @property
    def optimal(self) -> bool:
        return self.covered_units == self.bound_units


def run_baseline(city: Instance, job: Job, settings: Settings) -> tuple[Trace, Callable[..., Plan]]:
    """The trace of the control that the settings name, and the kind of plan to make of it."""
    if settings.method in baselines.SEARCHES:
        return _trace(
            city, job, baselines.SEARCHES[settings.method](city, job, settings.seed)
        ), Plan
    from clipper_gpu.solvers.exact.milp import optimise

    rows, bound = optimise(city, job)
    return _trace(city, job, rows), partial(BoundedPlan, bound_units=bound)


def _trace(city: Instance, job: Job, rows: Int64s) -> Trace:
    rules = job.constraints
    sites, locks = np.concatenate([rules.locks, rows]), len(rules.locks)
    added, closed = added_units(city, sites), closed_by(rules, sites)
    short = len(rows) < rules.rounds
    # The screening score is the top singleton coverage still valid in a round, less its gain.
    tops = np.zeros(len(sites) + 2, np.int64)
    np.maximum.at(tops, closed + 1, job.order.singleton)
    ceilings = np.maximum.accumulate(tops[::-1])[::-1][locks + 1 :]
    screening = (ceilings - np.append(added[locks:], 0))[: len(rows) + short]
    gain_left = short and bool(remaining_gains(city, sites)[closed == len(sites)].any())
    return Trace(rows, added[locks:], screening, rows[:0], int(added[:locks].sum()), gain_left)
