"""What a sequence of sites covers and rules out, and when."""

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.problem import Constraints
from clipper_gpu.model.instance import Instance


def first_cover(city: Instance, sites: Ints) -> Int32s:
    """Per demand point, the position of the first site that covers it, or `len(sites)`."""
    rows = city.incidence.take(sites)
    first = np.full(len(city.units), len(sites), np.int32)
    np.minimum.at(first, rows.indices, rows.owners())
    return first


def added_units(city: Instance, sites: Ints) -> Int64s:
    """What each site adds to those before it."""
    added = np.zeros(len(sites) + 1, np.int64)
    np.add.at(added, first_cover(city, sites), city.units)
    return added[:-1]


def closed_by(rules: Constraints, sites: Ints) -> Int32s:
    """Per candidate, the position of the site after which it is no longer valid.

    That is -1 for one that never was valid, and `len(sites)` for one that still is.
    """
    positions = np.arange(len(sites), dtype=np.int32)
    by_account = Csr.grouping(rules.accounts[sites], len(rules.caps))
    full_at = np.where(rules.caps == 0, -1, len(sites)).astype(np.int32)
    filled = (rules.caps > 0) & (by_account.lengths() >= rules.caps)
    full_at[filled] = by_account.indices[(by_account.indptr[:-1] + rules.caps - 1)[filled]]
    closed = np.where(rules.allowed, full_at[rules.accounts], np.int32(-1))
    np.minimum.at(closed, sites, positions)

    near = rules.near.pairs.take(sites)
    clash = rules.near.millimetres[rules.near.pairs.positions(sites)] < rules.spacing
    np.minimum.at(closed, near.indices[clash], near.owners()[clash])

    taken = rules.classes_of.take(sites)
    rivals = rules.classes.take(taken.indices)
    np.minimum.at(closed, rivals.indices, taken.owners()[rivals.owners()])
    return closed
