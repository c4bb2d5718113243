"""The residual problem of a city, beside some fixed sites."""

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Ints
from clipper_gpu.kernels.constraints import Constraints, closed_by
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.model.coverage import first_cover
from clipper_gpu.model.instance import Instance, per_city


def residual(city: Instance, rules: Constraints, fixed: Ints) -> Residual:
    """What is left beside the fixed sites, which include the locks, in the city's own numbers."""
    count, (accounts, _, limits) = len(city.ids), rules.at_most
    problem = Residual(
        rows=np.arange(count, dtype=np.int32),
        valid=closed_by(rules, fixed) == len(fixed),
        covers=city.incidence,
        weights=np.where(first_cover(city, fixed) == len(fixed), city.units, 0),
        accounts=accounts,
        caps=limits - np.bincount(accounts[fixed], minlength=len(limits)),
        budget=min(rules.rounds + len(rules.fixed) - len(fixed), count),
        at_least=rules.at_least and rules.at_least.after(fixed),
    )
    return read_only(problem)


def searchable(city: Instance, rules: Constraints, fixed: Ints) -> Residual:
    """The residual problem with the lists that local search reads."""
    return read_only(residual(city, rules, fixed).with_lists(covered_by(city), rules.rivals))


@per_city
def covered_by(city: Instance) -> Csr:
    """For each demand point, the candidates that cover it."""
    # Here, so that checking a stored bound needs no compiler.
    from clipper_gpu.kernels.cpu.tiles import transposed

    return transposed(city.incidence, len(city.units))
