"""Lower limits, in the one form in which every solver reads them."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s, Ints

OUTSIDE = "(outside)"
"""The group of the candidates that lie in no district. A minimum for all groups leaves it out."""


class AtLeast(NamedTuple):
    """The fewest sites in some sets of candidates, and the least covered weight by group.

    It has its own incidence, since a minimum is on plain coverage whatever is maximised.
    """

    sets: Csr
    """They may overlap. Each ascends."""
    sets_of: Csr
    """Per candidate, the sets that hold it."""
    sites: Int64s
    """Per set, the fewest sites."""
    covers: Csr
    """Per candidate, its demand points. Every list is empty if no group asks for coverage."""
    weights: Int64s
    """Per demand point, its units, or 0 if it counts towards no minimum."""
    homes: Int32s
    """Per demand point, its accounting group."""
    units: Int64s
    """Per accounting group, the least covered weight."""

    @classmethod
    def of_nothing(cls, candidates: int) -> "AtLeast":
        """No minimum at all."""
        nobody, nothing = np.empty(0, np.int32), np.empty(0, np.int64)
        empty = Csr.grouping(nobody, candidates)
        return cls(Csr.from_lists([]), empty, nothing, empty, nothing, nobody, nothing)

    @property
    def met(self) -> bool:
        """Whether nothing is asked for, or nothing more."""
        return not (self.sites.any() or self.units.any())

    @property
    def unmet(self) -> Bools:
        """Per set and then per group, whether anything is asked for. That numbers the minimums."""
        return np.concatenate([self.sites, self.units]) > 0

    def only(self, marks: Bools) -> "AtLeast":
        """The same with only the marked minimums."""
        count = len(self.sites)
        return self._replace(sites=self.sites * marks[:count], units=self.units * marks[count:])

    def points(self) -> Bools:
        """The demand points that would count towards a minimum that is not met."""
        return (self.weights > 0) & (self.units[self.homes] > 0)

    def helpful(self) -> Bools:
        """The candidates that would bring some minimum nearer."""
        sets_of = self.sets_of.where(self.sites[self.sets_of.indices] > 0)
        covers = self.covers.where(self.points()[self.covers.indices])
        return (sets_of.lengths() > 0) | (covers.lengths() > 0)

    def after(self, sites: Ints) -> "AtLeast":
        """What is still asked for beside these distinct sites."""
        held = np.bincount(self.sets_of.take(sites).indices, minlength=len(self.sites))
        weights, units = self.weights.copy(), self.units.copy()
        weights[self.covers.take(sites).indices] = 0
        np.subtract.at(units, self.homes, self.weights - weights)
        return self._replace(
            sites=np.maximum(self.sites - held, 0), weights=weights, units=np.maximum(units, 0)
        )

    def among(self, rows: Ints) -> "AtLeast":
        """The same for a problem that has only these candidates, numbered by position."""
        sets_of = self.sets_of.take(rows)
        sets = Csr.grouping(sets_of.indices, len(self.sites), sets_of.owners())
        return self._replace(sets=sets, sets_of=sets_of, covers=self.covers.take(rows))
