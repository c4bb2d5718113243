"""The order in which each proposal group offers its candidates."""

from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s, Ints, to_host
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import LAST_TIE
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.problem import Order, read_only
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import one_of
from clipper_gpu.solvers.greedy.ranking_rules import RANKINGS, RULES


def singleton_units(city: Instance) -> Int64s:
    """What each candidate covers on its own."""
    return city.derived("singleton", lambda: read_only(row_sums(city.incidence, city.units)))


def ranking_from(city: Instance, source: Any) -> tuple[int, ...] | None:
    """All rows, best first, from a score per candidate, a function that gives them, or a rule."""
    if source is None:
        return None
    if isinstance(source, str):
        rule = RULES.get(one_of(source, RANKINGS, "ranking"))
        return city.derived(("ranking", source), lambda: ranking_from(city, rule))
    scores = np.asarray(to_host(source(city) if callable(source) else source))
    if scores.shape != city.ids.shape or scores.dtype.kind not in "biuf" or np.isnan(scores).any():
        raise ClipperError(
            f"ranking must give one number for each of the {len(city.ids):,} candidates, "
            "the highest first in rank, and no NaN."
        )
    return tuple(_falling(scores).tolist())


def order_of(city: Instance, ranking: tuple[int, ...] | None = None) -> Order:
    """The slots of a city: by singleton coverage and then row, or else by the given ranking."""
    default = city.derived("order", lambda: _default_order(city))
    if ranking is None:
        return default
    # The last few are kept, since building one takes longer than a solve.
    kept: list[tuple[tuple[int, ...], Order]] = city.derived("ranked orders", list)
    for known, order in tuple(kept):
        if known is ranking:
            return order
    best_first = np.array(ranking)
    if best_first.dtype.kind != "i" or not np.array_equal(
        np.sort(best_first), np.arange(len(city.ids))
    ):
        raise ClipperError("The recorded ranking does not list this city's candidates once each.")
    rows = _ranked_members(city, best_first)
    order = read_only(default._replace(rows=rows, slots_of=Csr.grouping(rows, len(city.ids))))
    kept[:] = [*kept[-3:], (ranking, order)]
    return order


def whole_pool_ties(order: Order, active: Bools) -> Int32s:
    """Each candidate's tie in a pool that holds everything: 0 outside the active groups."""
    slots = np.flatnonzero(active[order.groups]).astype(np.int32)
    ties = np.zeros(len(order.singleton), np.int32)
    np.maximum.at(ties, order.rows[slots], LAST_TIE - slots)
    return ties


def _falling(scores: np.ndarray[Any, Any]) -> Int32s:
    """Rows by falling score and then rising row, with no negation that could overflow."""
    return (len(scores) - 1 - np.argsort(scores[::-1], kind="stable")[::-1]).astype(np.int32)


def _ranked_members(city: Instance, best_first: Ints) -> Int32s:
    members, count = city.proposal_groups.members, len(city.ids)
    ranks = np.empty(count, np.int64)
    ranks[best_first] = np.arange(count)
    keys = np.sort(members.owners().astype(np.int64) * count + ranks[members.indices])
    return np.asarray(best_first[keys % count], np.int32)


def _default_order(city: Instance) -> Order:
    members, singleton = city.proposal_groups.members, singleton_units(city)
    by_singleton = _falling(singleton)
    rows = _ranked_members(city, by_singleton)
    slots_of = Csr.grouping(rows, len(city.ids))
    return read_only(
        Order(members.indptr, rows, members.owners(), slots_of, singleton, by_singleton, rows)
    )
