"""The order in which each proposal group offers its candidates."""

import numpy as np

from clipper_gpu.kernels.arrays import Array, Bools, Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import LAST_TIE
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.problem import Order, read_only
from clipper_gpu.model.cache import Identity, Recent
from clipper_gpu.model.instance import Instance, per_city


@per_city
def singleton_units(city: Instance) -> Int64s:
    """What each candidate covers on its own."""
    return read_only(row_sums(city.incidence, city.units))


def order_of(city: Instance, ranking: tuple[int, ...] | None = None) -> Order:
    """The slots of a city: by singleton coverage and then row, or else by the given ranking."""
    if ranking is None:
        return _default_order(city)
    return _recent_orders(city).get(Identity(ranking), lambda: _ranked_order(city, ranking))


@per_city
def _recent_orders(city: Instance) -> Recent[Identity, Order]:
    """Building an order takes longer than a solve."""
    return Recent(4)


def _ranked_order(city: Instance, ranking: tuple[int, ...]) -> Order:
    best_first = np.array(ranking)
    if best_first.dtype.kind != "i" or not np.array_equal(
        np.sort(best_first), np.arange(len(city.ids))
    ):
        raise ClipperError("The recorded ranking does not list this city's candidates once each.")
    rows = _ranked_members(city, best_first)
    default = _default_order(city)
    slots_of, homes = _slots(rows, default.groups, len(city.ids))
    return read_only(default._replace(rows=rows, slots_of=slots_of, homes=homes))


def whole_pool_ties(order: Order, active: Bools) -> Int32s:
    """Each candidate's tie in a pool that holds everything: 0 outside the active groups."""
    slots = np.flatnonzero(active[order.groups]).astype(np.int32)
    ties = np.zeros(len(order.singleton), np.int32)
    np.maximum.at(ties, order.rows[slots], LAST_TIE - slots)
    return ties


def falling(scores: Array) -> Int32s:
    """Rows by falling score and then rising row, with no negation that could overflow."""
    return (len(scores) - 1 - np.argsort(scores[::-1], kind="stable")[::-1]).astype(np.int32)


def _ranked_members(city: Instance, best_first: Ints) -> Int32s:
    members, count = city.proposal_groups.members, len(city.ids)
    ranks = np.empty(count, np.int64)
    ranks[best_first] = np.arange(count)
    keys = np.sort(members.owners().astype(np.int64) * count + ranks[members.indices])
    return np.asarray(best_first[keys % count], np.int32)


@per_city
def _default_order(city: Instance) -> Order:
    members, singleton = city.proposal_groups.members, singleton_units(city)
    by_singleton = falling(singleton)
    rows = _ranked_members(city, by_singleton)
    groups = members.owners()
    slots_of, homes = _slots(rows, groups, len(city.ids))
    return read_only(
        Order(members.indptr, rows, groups, slots_of, singleton, by_singleton, rows, homes)
    )


def _slots(rows: Int32s, groups: Int32s, candidates: int) -> tuple[Csr, Int64s]:
    """The `slots_of` and the `homes` of an `Order`."""
    slots_of, homes = Csr.grouping(rows, candidates), np.empty(candidates, np.int64)
    homes[rows] = groups.astype(np.int64) << 32 | np.arange(len(rows))
    homes[slots_of.lengths() != 1] = -1
    return slots_of, homes
