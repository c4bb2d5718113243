"""The sites of a plan that later ones have made needless."""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import silenced
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan


def idle_sites(plan: Plan) -> Int64s:
    """Rows that can all go at no cost in score. None is a lock, and no minimum needs one."""
    instance, sites = objective(plan.city, plan.scenario), plan.sites
    covers = instance.incidence.take(sites)
    covers = covers.where(instance.units[covers.indices] > 0)
    depths = np.bincount(covers.indices, minlength=len(instance.units))
    spare = np.ones(len(sites), bool)
    spare[: len(plan.scenario.locks)] = spare[covers.owners()[depths[covers.indices] == 1]] = False
    with silenced():
        at_least = compile_rules(instance, plan.scenario).at_least if spare.any() else None
    staying = np.ones(len(sites), bool)
    for position in np.flatnonzero(spare)[::-1]:
        points, staying[position] = covers.row(position), False
        if np.all(depths[points] > 1) and (not at_least or at_least.after(sites[staying]).met):
            depths[points] -= 1
        else:
            staying[position] = True
    return sites[~staying]
