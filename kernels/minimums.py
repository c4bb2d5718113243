"""Lower limits, in the one form in which every solver reads them."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints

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

    @property
    def met(self) -> bool:
        """Whether nothing is asked for, or nothing more."""
        return not (self.sites.any() or self.units.any())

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
