"""The two ends of a search: from a plan's sites to a local search, and from that to a plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.cpu.search.subproblem import narrowed
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.finish import by_falling_gain, finish, trace_of
from clipper_gpu.solvers.residual import searchable
from clipper_gpu.solvers.search.guarded_search import GuardedSearch


def search_from(instance: Instance, rules: Constraints, fixed: Ints, sites: Ints) -> GuardedSearch:
    """Those of the sites that are valid beside the fixed ones, among all such candidates."""
    whole = searchable(instance, rules, fixed)
    problem, _ = narrowed(whole, whole.valid)  # in a long search, that repays its work
    best = GuardedSearch(problem, whole.at_least and whole.at_least.among(problem.rows))
    best.stand_on(sites)
    return best


def plan_of(
    like: Plan,
    scenario: Scenario,
    rules: Constraints,
    fixed: Ints,
    found: Ints,
    steps: tuple[Mapping[str, Any], ...],
) -> Plan:
    """The fixed sites, the others by falling gain, and then those that only a minimum needs."""
    instance = objective(like.city, scenario)
    gaining = by_falling_gain(instance, fixed, found)
    parts = fixed[len(rules.fixed) :], gaining, np.setdiff1d(found, gaining)
    trace = trace_of(instance, rules, np.concatenate(parts))._replace(gpu_mode=like.gpu_mode)
    return finish(
        like.city, scenario, like.settings, rules, trace, backend=like.backend, steps=steps
    )
