"""What a scenario leaves open once some sites are fixed: the start of every search and bound."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int64s, Ints
from clipper_gpu.kernels.problem import Constraints, read_only
from clipper_gpu.model.coverage import closed_by, first_cover
from clipper_gpu.model.instance import Instance

if TYPE_CHECKING:
    from clipper_gpu.kernels.cpu.search.subproblem import Subproblem


class Remainder(NamedTuple):
    valid: Bools
    """The candidates that may still join the fixed sites."""
    weights: Int64s
    """Each demand point's units, or 0 where a fixed site covers it."""
    caps: Int64s
    budget: int


def remainder(city: Instance, rules: Constraints, fixed: Ints) -> Remainder:
    """What is left beside the fixed sites, which include the locks."""
    taken = np.bincount(rules.accounts[fixed], minlength=len(rules.caps))
    return Remainder(
        valid=closed_by(rules, fixed) == len(fixed),
        weights=np.where(first_cover(city, fixed) == len(fixed), city.units, 0),
        caps=rules.caps - taken,
        budget=rules.rounds + len(rules.locks) - len(fixed),
    )


def open_problem(city: Instance, rules: Constraints, fixed: Ints) -> "Subproblem":
    """The remainder among its valid candidates alone, which repays the work in a long search."""
    from clipper_gpu.kernels.cpu.search.subproblem import narrowed

    left = remainder(city, rules, fixed)
    return narrowed(whole_problem(city, rules, left), left.valid)[0]


def whole_problem(city: Instance, rules: Constraints, left: Remainder) -> "Subproblem":
    """The remainder on the city's own lists. It still holds the candidates that are not valid."""
    from clipper_gpu.kernels.cpu.search.subproblem import Subproblem, rivalry

    count, (closes, rivals) = len(city.ids), rivalry(rules)
    problem = Subproblem(
        rows=np.arange(count, dtype=np.int32),
        covers=city.incidence,
        covered_by=covered_by(city),
        weights=left.weights,
        accounts=rules.accounts,
        caps=left.caps,
        budget=min(left.budget, count),
        closes=closes,
        rivals=rivals,
    )
    return read_only(problem)


def covered_by(city: Instance) -> Csr:
    """For each demand point, the candidates that cover it. It is built once per city."""
    from clipper_gpu.kernels.cpu.tiles import transposed

    return city.derived("covered by", lambda: transposed(city.incidence, len(city.units)))
