"""What is left to decide once some sites are fixed: the start of every search, bound and MILP."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.constraints import Rivals
from clipper_gpu.kernels.minimums import AtLeast

_NO_LISTS = Csr.from_lists([])


class Residual(NamedTuple):
    """It numbers its own candidates and demand points, which may be fewer than the city's.

    Only local search reads `covered_by`, `closes` and `rivals`, which `with_lists` adds.
    """

    rows: Int32s
    """Each candidate's row in the city, ascending."""
    valid: Bools
    """The candidates that could join the fixed sites without breaking a rule."""
    covers: Csr
    weights: Int64s
    """Each demand point's units, or 0 where a fixed site covers it."""
    accounts: Int32s
    caps: Int64s
    budget: int
    covered_by: Csr = _NO_LISTS
    closes: Csr = _NO_LISTS
    """Per candidate, the lists in `rivals` that a site there closes."""
    rivals: Csr = _NO_LISTS
    """The conflict classes, and then the candidates within the spacing of each candidate."""
    at_least: AtLeast | None = None
    """What the minimums still ask for. Whoever drops candidates must call its `among`."""

    def with_lists(self, covered_by: Csr, rivals: Rivals) -> "Residual":
        """Add what local search needs to a problem that still has the city's numbers."""
        closes, lists = rivals.classes_of, rivals.classes
        if rivals.spacing:
            own = np.insert(closes.indices, closes.indptr[:-1], np.arange(closes.rows) + lists.rows)
            closes = Csr.from_lengths(closes.lengths() + 1, own)
            lists = lists.followed_by(rivals.near.closer_than(rivals.spacing).pairs)
        return self._replace(covered_by=covered_by, closes=closes, rivals=lists)
