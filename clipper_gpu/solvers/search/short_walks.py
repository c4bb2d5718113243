"""Among places that score the same, the one with the shortest walks.

A demand point walks to its nearest site. Walks are held as nearness, which is 0 out of reach and
rises as the walk gets shorter, so sites that cover other demand can be compared too.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.walks import radius_of
from clipper_gpu.solvers.search.guarded_search import GuardedSearch

_PARTS = 2**22
"""Of the radius. With any total weight, the sum of all nearness fits 63 bits."""


class Nearness(NamedTuple):
    """Per candidate, the demand points within the radius, and how near each is."""

    points: Csr
    values: Int32s


@per_city
def nearness_in(city: Instance) -> Nearness | None:
    """None for a city that knows only who covers whom."""
    from scipy import sparse

    if not (radius := radius_of(city)):
        return None
    if city.costs is not None:
        within = city.costs.values <= radius
        pairs, parts = city.costs.pairs.where(within), city.costs.values[within] / radius
    else:
        assert city.geography is not None
        pairs, millimetres = city.geography.walks_of_demand(city.geography.radius)
        parts = millimetres / city.geography.radius
    values = (1 + _PARTS - parts * _PARTS).astype(np.int32)
    table = sparse.csc_array((values, pairs.indices, pairs.indptr), (len(city.ids), pairs.rows))
    table = table.tocsr()
    return Nearness(Csr(table.indptr.astype(np.int64), table.indices), table.data)


def shorten_walks(city: Instance, best: GuardedSearch, fixed: Ints) -> None:
    """Move sites while that shortens the walks and costs no score. In the end none is idle."""
    best.tidy()
    if (nearness := nearness_in(city)) is None:
        return
    rows, waiting = best.problem.rows, best.sites
    while len(waiting):
        walkers = _Walkers(nearness, city.units, np.append(fixed, rows[best.sites]))
        for site in waiting.tolist():
            _move_nearer(best, walkers, site)
        before = best.sites
        best.tidy()
        walkers.unsettle(rows[np.setxor1d(before, best.sites)])
        theirs = nearness.points.take(rows[best.sites])
        waiting = best.sites[np.unique(theirs.owners()[walkers.stale[theirs.indices]])]


class _Walkers:
    """Each demand point's nearest and second nearest site, unless a move has made them `stale`."""

    def __init__(self, nearness: Nearness, units: Int64s, sites: Ints) -> None:
        self.nearness, self.units = nearness, units
        lists, values = self._of(sites)
        self.first, self.second, self.nearest = np.zeros((3, len(units)), np.int64)
        np.maximum.at(self.first, lists.indices, values)
        owners, leading = sites[lists.owners()], values == self.first[lists.indices]
        np.maximum.at(self.nearest, lists.indices[leading], owners[leading])
        others = owners != self.nearest[lists.indices]
        np.maximum.at(self.second, lists.indices[others], values[others])
        self.stale = np.zeros(len(units), bool)

    def worth(self, site: int, places: Ints) -> Int64s | None:
        """The nearness that each place would add in a site's stead, or None if that is stale."""
        lists, values = self._of(places)
        points = lists.indices
        if self.stale[points].any():
            return None
        others = np.where(self.nearest[points] == site, self.second[points], self.first[points])
        sums = np.zeros(len(places), np.int64)
        np.add.at(sums, lists.owners(), self.units[points] * np.maximum(values - others, 0))
        return sums

    def unsettle(self, rows: Ints) -> None:
        """Have the sites around these candidates looked at again."""
        self.stale[self.nearness.points.take(rows).indices] = True

    def _of(self, rows: Ints) -> tuple[Csr, Int64s]:
        points, values = self.nearness
        return points.take(rows), values[points.positions(rows)].astype(np.int64)


def _move_nearer(best: GuardedSearch, walkers: _Walkers, site: int) -> None:
    rows, places = best.problem.rows, _as_good(best, site)
    if not len(places):
        return
    worth = walkers.worth(rows[site], rows[np.append(site, places)])
    if worth is None:
        walkers.unsettle(rows[[site]])
        return
    shorter = np.argsort(-worth[1:], kind="stable")[: np.count_nonzero(worth > worth[0])]
    for place in places[shorter].tolist():
        if best.may_move(site, place):
            best.place([site, place])
            walkers.unsettle(rows[[site, place]])
            return


def _as_good(best: GuardedSearch, site: int) -> Int32s:
    """The valid places that score as much as a site, and cover the heaviest demand of its own."""
    problem, solution = best.problem, best.solution
    if not len(points := problem.covers.row(site)):
        return points
    own = problem.weights[points] * (solution.depths[points] == 1)
    places: Int32s = problem.covered_by.row(points[np.argmax(own)])
    best.toggle(site)
    places = places[(solution.gains[places] >= own.sum()) & (solution.closed[places] == 0)]
    others: Int32s = places[(solution.room[problem.accounts[places]] > 0) & (places != site)]
    best.toggle(site)
    return others
