"""The one form in which every solver reads the rules, and what that form says of given sites.

Candidates are rows, and lengths are millimetres.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Distances, Int32s, Int64s, Ints
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.walks import NO_WALKS, Walks


class Rivals(NamedTuple):
    """The candidates that rule each other out: those in one class, and those too close."""

    classes: Csr
    classes_of: Csr
    near: Distances
    """It holds every pair that is closer than `spacing`, and may hold more, unless `walks` are
    needed: then it is empty. Read both through `rivals_of`, or `list_rivals` in compiled code."""
    spacing: int
    walks: Walks = NO_WALKS


class GroupLimits(NamedTuple):
    """The most sites in each accounting group."""

    accounts: Int32s
    """Each candidate's group."""
    members: Csr
    limits: Int64s


class Constraints(NamedTuple):
    """What makes a candidate valid. The fixed sites are known to keep every upper limit."""

    rounds: int
    """The most selections: the budget less the fixed sites."""
    fixed: Int32s
    allowed: Bools
    """Per candidate, whether a new site may stand there if no other site is in its way."""
    active: Bools
    """Per proposal group, whether it offers candidates."""
    rivals: Rivals
    at_most: GroupLimits
    at_least: AtLeast | None = None
    """The minimums, towards which the fixed sites count. Unlike the rest, they may be unmet yet."""


def rivals_of(rivals: Rivals, rows: Ints, among: Bools | None = None) -> Csr:
    """For each row, the candidates that a site there rules out, or only those marked in `among`.

    The lists are in no order. One may name a candidate twice, and may name its own row.
    """
    listed = rivals.near.closer_than(rivals.spacing, rows).pairs
    listed = listed.beside(rivals.classes_of.take(rows).through(rivals.classes))
    if among is not None:
        listed = listed.where(among[listed.indices])
    if not rivals.walks.needed or not len(rows):
        return listed
    from clipper_gpu.kernels.cpu.spatial.kept_walks import lists_within

    own = None if among is None else np.where(among, np.arange(len(among), dtype=np.int32), -1)
    return lists_within(rivals.walks, rows, own).beside(listed)


def too_close(rivals: Rivals, rows: Ints) -> Distances:
    """For each row, the candidates within the spacing, ascending, and the walk to each."""
    if not rivals.walks.needed:
        return rivals.near.closer_than(rivals.spacing, rows)
    from clipper_gpu.kernels.cpu.spatial.dijkstra import walks

    return walks(rivals.walks.streets, rows, rivals.walks.limit, rivals.classes_of.rows)


def groups_closed_by(at_most: GroupLimits, sites: Ints) -> Int32s:
    """Per accounting group, the position of the site that fills it, counted as in `closed_by`."""
    accounts, _, limits = at_most
    by_account = Csr.grouping(accounts[sites], len(limits))
    full_at = np.where(limits == 0, -1, len(sites)).astype(np.int32)
    filled = (limits > 0) & (by_account.lengths() >= limits)
    full_at[filled] = by_account.indices[(by_account.indptr[:-1] + limits - 1)[filled]]
    return full_at


def closed_by(rules: Constraints, sites: Ints) -> Int32s:
    """Per candidate, the position of the site after which it is no longer valid.

    That is -1 for one that never was valid, and `len(sites)` for one that still is.
    """
    full_at = groups_closed_by(rules.at_most, sites)
    closed = np.where(rules.allowed, full_at[rules.at_most.accounts], np.int32(-1))
    np.minimum.at(closed, sites, np.arange(len(sites), dtype=np.int32))
    rivals = rivals_of(rules.rivals, sites)
    np.minimum.at(closed, rivals.indices, rivals.owners())
    return closed
