"""What a scenario leaves open once some sites are fixed: the start of every search and bound."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s, Ints
from clipper_gpu.kernels.problem import Constraints
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.sequence import closed_by, first_cover

if TYPE_CHECKING:
    from clipper_gpu.kernels.cpu.subproblem import Subproblem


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
    """The remainder as the compiled searches read it."""
    from clipper_gpu.kernels.cpu.subproblem import subproblem

    left = remainder(city, rules, fixed)
    return subproblem(city.incidence, left.weights, rules, fixed, left.valid)
