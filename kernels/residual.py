"""What is left to decide once some sites are fixed: the start of every search, bound and MILP."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.constraints import Rivals
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.threads import spans
from clipper_gpu.kernels.walks import NO_WALKS, Walks

_NO_LISTS = read_only(Csr.from_lists([]))


class Residual(NamedTuple):
    """It numbers its own candidates and demand points, which may be fewer than the city's.

    Only local search reads `covered_by` and the fields about rivals, which `with_lists` adds.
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
    walks: Walks = NO_WALKS
    """Where they are needed, `rivals` lacks the spacing. `rivals_of` and `tabulated` add it."""
    numbers: Int32s = _NO_LISTS.indices
    """With `walks`, the number here of each of the city's candidates, or -1."""

    def with_lists(self, covered_by: Csr, rivals: Rivals) -> "Residual":
        """Add what local search needs to a problem that still has the city's numbers."""
        problem = self._replace(
            covered_by=covered_by, closes=rivals.classes_of, rivals=rivals.classes
        )
        if rivals.walks.needed:
            return problem._replace(walks=rivals.walks, numbers=self.rows)
        if rivals.spacing:
            return problem._with_spacing(rivals.near.closer_than(rivals.spacing).pairs)
        return problem

    def rivals_of(self, sites: Ints) -> Csr:
        """For each of these candidates, those that a site there rules out, perhaps itself too."""
        listed = self.closes.take(sites).through(self.rivals)
        return self.walked(sites).beside(listed) if self.walks.needed else listed

    def has_rivals(self) -> bool:
        """Whether a candidate of a narrowed problem rules out another."""
        if len(self.closes.indices) or not self.walks.needed:
            return bool(len(self.closes.indices))
        parts = (np.arange(*span) for span in spans(len(self.rows), 64))
        return any(self.walked(part).lengths().max() > 1 for part in parts)

    def tabulated(self, close: Csr | None = None) -> "Residual":
        """The same problem with all its rivals in `rivals`. That is for one of few candidates.

        `close` is what `walked` gives for all of them, if the caller has that already.
        """
        if not self.walks.needed:
            return self
        problem = self._with_spacing(close or self.walked(np.arange(len(self.rows))))
        return read_only(problem._replace(walks=NO_WALKS, numbers=_NO_LISTS.indices))

    def walked(self, sites: Ints) -> Csr:
        """For each of these candidates, those within a spacing that needs walks."""
        from clipper_gpu.kernels.cpu.spatial.kept_walks import lists_within

        return lists_within(self.walks, self.rows[sites], self.numbers)

    def _with_spacing(self, close: Csr) -> "Residual":
        own = Csr.from_lengths(np.ones(close.rows, int), np.arange(close.rows) + self.rivals.rows)
        return self._replace(closes=own.beside(self.closes), rivals=self.rivals.followed_by(close))
