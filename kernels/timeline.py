"""A finished sequence of sites, as the audit takes it, and what the audit finds in it.

Rounds count from 0 at the first selection, and -1 is before them all. A timeline says for each
demand point in which round it is covered, and for each candidate until which round it is valid.
Each back end builds its own from the sites, and none sees a gain that the solver computed.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints, groups_closed_by, rivals_of
from clipper_gpu.kernels.problem import read_only

_NO_RIVALS = Csr.from_lists([])


class Finished(NamedTuple):
    """One plan to audit."""

    rules: Constraints
    sites: Int32s
    """The locks, and then the selections in order."""
    ties: Int32s
    """Per candidate, the lower part of its key."""
    also_closed: Int32s | None = None
    """As `closed_by` gives it, for a rule that the back ends do not know."""

    @property
    def selections(self) -> int:
        return len(self.sites) - len(self.rules.fixed)

    @property
    def rounds(self) -> int:
        """A plan that stopped short of its budget has one round in which it took nothing."""
        return self.selections + (self.selections < self.rules.rounds)

    def as_rounds(self, positions: Ints) -> Int32s:
        """Positions among the sites as rounds. One past the last site is the last round."""
        rounds = np.minimum(np.maximum(positions - len(self.rules.fixed), -1), self.rounds - 1)
        return rounds.astype(np.int32, copy=False)


class Scan(NamedTuple):
    """What the audit finds, by round."""

    maxima: Int64s
    """Keys of valid candidates. The best key of a round is the largest from that round on."""
    added: Int64s
    """The units that the round's site added. The round of a stop has 0."""


class Outline(NamedTuple):
    """All that a timeline is built from. Only `allowed` grows with the city."""

    rounds: int
    locks: int
    sites: Int32s
    allowed: Bools
    groups_until: Int32s
    """Per accounting group, the last round in which it has room."""
    closed: Int32s
    """Candidates that lose their validity in another way than by being taken, some twice."""
    closed_after: Int32s
    """The round after which each does."""


def outline_of(plan: Finished) -> Outline:
    """Look up what the rules say of these sites."""
    rules, sites = plan.rules, plan.sites
    any_rivals = rules.rivals.spacing or rules.rivals.classes.rows
    rivals = rivals_of(rules.rivals, sites) if any_rivals else _NO_RIVALS
    closed, positions = rivals.indices, rivals.owners()
    if plan.also_closed is not None:
        more = np.flatnonzero(plan.also_closed < len(sites)).astype(np.int32)
        closed, positions = np.append(closed, more), np.append(positions, plan.also_closed[more])
    outline = Outline(
        plan.rounds,
        len(rules.fixed),
        sites,
        rules.allowed,
        plan.as_rounds(groups_closed_by(rules.at_most, sites)),
        closed,
        plan.as_rounds(positions),
    )
    return read_only(outline)
