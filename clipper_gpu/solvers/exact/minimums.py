"""Whether minimums can be met at all, decided by HiGHS within a limit of work."""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.exact.highs import satisfy
from clipper_gpu.solvers.exact.milp import MOST_ENTRIES, checkpoints_for, program_of
from clipper_gpu.solvers.exact.presolve import only

_MOST_CANDIDATES = 20_000
"""Listing the rivals of more would take long, and give too large a program."""
_FEWEST_CHECKPOINTS = 200


def meet(left: Residual, rules: Constraints, need: AtLeast) -> tuple[bool, Int64s | None]:
    """Whether it is proven that no sites meet `need` in what is left, and else any that were found.

    It leans towards few sites, and towards those that cover much.
    """
    helpful = left.valid & need.helpful()
    if not 0 < helpful.sum() <= _MOST_CANDIDATES:
        return not helpful.any(), None
    gains = row_sums(left.covers.take(np.flatnonzero(helpful)), left.weights)
    unweighted = left._replace(weights=np.zeros_like(left.weights), at_least=need)
    problem, _ = only(unweighted, helpful)
    program = program_of(problem, rules)
    if program.entries > MOST_ENTRIES:
        return False, None
    costs = 100 - 50 * gains // max(int(gains.max()), 1)
    checkpoints = max(checkpoints_for(program.entries), _FEWEST_CHECKPOINTS)
    proven, chosen = satisfy(program, costs, checkpoints)
    found = None if chosen is None else problem.rows[chosen].astype(np.int64)
    # HiGHS counts in floating point, and may take a sum that is just short for enough.
    return proven, found if found is not None and need.after(found).met else None
