"""The shortfall where it is a plain count: for sets that share no candidate, and no coverage."""

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.minimums import AtLeast


def is_countable(need: AtLeast) -> bool:
    """Whether every site lessens the shortfall by one or not at all."""
    return not need.units.any() and bool(need.sets_of.lengths().max() <= 1)


def first_reserved(rules: Constraints, need: AtLeast, selections: Ints) -> int:
    """The first round in which the rounds left are no more than a countable shortfall.

    If there is none, it is the round after the selections.
    """
    filling = _filling(need, np.concatenate([rules.fixed, selections]))
    rounds = np.arange(len(selections) + 1)
    filled = np.searchsorted(np.sort(filling.indices), len(rules.fixed) + rounds)
    tight = np.flatnonzero(rules.rounds - rounds <= need.sites.sum() - filled)
    return int(tight[0]) if len(tight) else len(selections)


def closed_by_reserve(rules: Constraints, sites: Ints) -> Int32s | None:
    """As `closed_by`, for what the reserve of a finished plan closes. None if it has none."""
    need, locks = rules.at_least, len(rules.fixed)
    if need is None or not is_countable(need):
        return None
    if (first := locks + first_reserved(rules, need, sites[locks:])) == len(sites):
        return None
    filling, closed = _filling(need, sites), np.full(len(rules.allowed), first - 1, np.int32)
    filled = np.maximum(filling.indices[filling.indptr[1:] - 1], first - 1)
    closed[need.sets.indices] = filled[need.sets.owners()]
    return closed


def _filling(need: AtLeast, sites: Ints) -> Csr:
    """Per set, the positions of the sites that lessen its shortfall."""
    sets_of = need.sets_of.take(sites)
    held = Csr.grouping(sets_of.indices, len(need.sites), sets_of.owners())
    owners = held.owners()
    return held.where(np.arange(len(owners)) - held.indptr[owners] < need.sites[owners])
