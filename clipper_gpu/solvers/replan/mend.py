"""Sites that meet the minimums and give up few of the earlier ones.

A run stores what this finds, so it is no part of a version.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.minimums.feasible import feasible_sites
from clipper_gpu.solvers.replan.sites import Sites
from clipper_gpu.solvers.replan.stages import beside_retained, displace

_RIVALS_TRIED, _RIVALS_TRIED_AT_NEED = 6, 60
_TAKEN_BACK = 200
"""The most given-up sites that are tried again, in one pass."""


def mended(city: Instance, scenario: Scenario, sites: Sites) -> Int32s:
    """From sites that keep the upper limits to sites that keep every rule.

    Raises
    ------
    ClipperError
        If no plan meets the minimums, or none is found.
    """
    kept, found = sites.rows, []
    if _meet(sites, [], standing=True):
        found.append(_with_fewer_changes(sites))
    if not found or sites.retained < len(kept) - 1:
        sites.start(kept)
        wanted = np.array(_most_valued_first(sites), np.int64)
        try:
            staying, added = feasible_sites(city, scenario, wanted)
        except ClipperError:
            if not found:
                raise
        else:
            sites.start(np.append(wanted[:staying], added))
            found.append(_with_fewer_changes(sites))
    return max(found, key=lambda each: each[:2]).rows


class _Mended(NamedTuple):
    retained: int
    covered: int
    rows: Int32s


def _most_valued_first(sites: Sites) -> list[int]:
    """The sites in the reverse of the order in which a falling budget would take them."""
    field = sites.field
    sites.field = field._replace(budget=0)
    order = sites.shed(standing=True, needed=True)
    sites.field = field
    return order[::-1]


def _with_fewer_changes(sites: Sites) -> _Mended:
    """Take back each given-up site beside which new sites alone can meet the minimums."""
    retained = -1
    while sites.retained > retained:
        retained = sites.retained
        for row in islice(beside_retained(sites), _TAKEN_BACK):
            if sites.now.slots[row] < 0:
                before, changed = sites.retained, displace(sites, row)
                if sites.retained <= before or not _meet(sites, changed, standing=False):
                    sites.toggle(changed)
    for site in sites.rows.tolist():
        if not sites.field.standing[site] and sites.is_spare(site):
            sites.toggle([site])
    return _Mended(sites.retained, sites.covered, sites.rows)


def _meet(sites: Sites, changed: list[int], *, standing: bool) -> bool:
    """Add sites for the minimums, and then lift others for the budget, `standing` ones or not.

    All that came or went is added to `changed`.
    """
    need = sites.need
    changed += sites.shed(standing=False, needed=True, budget=False)
    while len(unmet := np.flatnonzero(need.surplus < 0)):
        minimum = int(unmet[np.argmin(need.helpers.lengths()[unmet])])
        if (row := _best_helper(sites, minimum, standing=standing)) is None:
            return False
        changed += _place(sites, row, standing=standing)
    changed += sites.shed(standing=standing, needed=False)
    return sites.within_limits


def _place(sites: Sites, row: int, *, standing: bool) -> list[int]:
    return displace(sites, row) + sites.shed(standing=standing, needed=True, budget=False)


def _best_helper(sites: Sites, minimum: int, *, standing: bool) -> int | None:
    """The candidate that lessens the shortfall most for each standing site that it costs."""
    now, rows = sites.now, sites.need.helpers.row(minimum)
    rows = rows[sites.left.valid[rows] & (now.slots[rows] < 0)]
    own, progress = _progress(sites, rows, minimum)
    rows, progress = rows[own > 0], progress[own > 0]
    in_the_way = np.maximum(now.closed[rows], now.room[sites.field.accounts[rows]] <= 0)
    order = np.lexsort((-now.gains[rows], ~sites.field.standing[rows], -progress, in_the_way))
    free, blocked = np.split(rows[order], [np.count_nonzero(in_the_way == 0)])
    if len(free) and (sites.count < sites.field.budget or not len(blocked)):
        return int(free[0])
    tried = [
        *free[:1].tolist(),
        *blocked[: _RIVALS_TRIED if len(free) else _RIVALS_TRIED_AT_NEED].tolist(),
    ]
    shortfall, retained, count, ranks = _shortfall(sites), sites.retained, sites.count, []
    for row in tried:
        changed = _place(sites, row, standing=standing)
        lost = retained - sites.retained + (sites.count > max(count, sites.field.budget))
        if (nearer := shortfall - _shortfall(sites)) > 1e-12 and (
            standing or sites.retained >= retained
        ):
            ranks.append((nearer / max(lost, 0.5), -len(changed), sites.covered, row))
        sites.toggle(changed)
    return max(ranks)[-1] if ranks else None


def _steps(sites: Sites) -> Floats:
    """Per minimum, what counts as one step towards it: a site, or all of the coverage asked."""
    return np.where(np.arange(len(sites.asked)) < sites.need.sets, 1.0, np.maximum(sites.asked, 1))


def _shortfall(sites: Sites) -> float:
    return float((np.maximum(-sites.need.surplus, 0) / _steps(sites)).sum())


def _progress(sites: Sites, rows: Int32s, minimum: int) -> tuple[Floats, Floats]:
    """By how much each candidate would lessen the shortfall: of one minimum, and of all."""
    need, count = sites.need, len(sites.asked)
    helps, points = need.helps.take(rows), need.covers.take(rows)
    helps = helps.where(helps.indices < need.sets)
    points = points.where(need.depths[points.indices] == 0)
    owners = np.concatenate([helps.owners(), points.owners()]).astype(np.int64)
    minimums = np.concatenate([helps.indices, need.homes[points.indices]])
    amounts = np.concatenate([np.ones(len(helps.indices)), need.weights[points.indices]])
    short = need.surplus[minimums] < 0
    pairs, places = np.unique((owners * count + minimums)[short], return_inverse=True)
    owners, minimums = np.divmod(pairs, count)
    added = np.minimum(np.bincount(places, amounts[short]), -need.surplus[minimums])
    added = added / _steps(sites)[minimums]
    own = np.bincount(owners, added * (minimums == minimum), len(rows))
    return own.astype(float), np.bincount(owners, added, len(rows)).astype(float)
