"""Version 2 of replanning: which earlier sites stay, and then one further change after another.

Stored runs replay through this file, `sites.py` and the kernels, tie for tie.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from clipper_gpu.kernels.cpu.replan.moves import new_moves, take_move
from clipper_gpu.solvers.replan.sites import Sites


def keep_feasible(sites: Sites) -> None:
    """From all standing sites, give up few enough to keep the upper limits, and the cheapest."""
    _part_rivals(sites)
    sites.shed(standing=True, needed=True)
    # A site that gave way to a rival may fit again, if a cap then took that rival.
    for row in sites.given_up.tolist():
        if sites.fits(row):
            sites.toggle([row])


def _part_rivals(sites: Sites) -> None:
    """Keep the site with the fewest rivals, again and again. No way keeps more of a chain."""
    rows = sites.rows
    rows = rows[sites.now.closed[rows] > 1]
    if not len(rows):
        return
    lists = sites.rivals(rows)
    clashes = {site: set(lists.row(place).tolist()) for place, site in enumerate(rows.tolist())}

    def entry(site: int) -> tuple[int, bool, int, int]:
        return len(clashes[site]), sites.is_spare(site), -int(sites.now.losses[site]), site

    heap = sorted(map(entry, clashes))
    while heap:
        if (keeper := heapq.heappop(heap)[-1]) not in clashes:
            continue
        leaving, eased = sorted(clashes.pop(keeper)), set()
        sites.toggle(leaving)
        for rival in leaving:
            for other in clashes.pop(rival) & clashes.keys():
                clashes[other].discard(rival)
                eased.add(other)
        for other in eased & clashes.keys():
            heapq.heappush(heap, entry(other))


def beside_retained(sites: Sites) -> Iterator[int]:
    """The given-up sites that only new sites keep out, at the time of the call."""
    field, given_up, rows = sites.field, sites.given_up, sites.rows
    if not len(given_up) or sites.retained >= field.budget:
        return
    room = sites.left.caps.copy()
    np.subtract.at(room, field.accounts[rows[field.standing[rows]]], 1)
    given_up = given_up[room[field.accounts[given_up]] > 0]
    rivals = sites.rivals(given_up)
    yield from given_up[rivals.where(field.standing[rivals.indices]).lengths() == 0].tolist()


def displace(sites: Sites, row: int) -> list[int]:
    """Place a site, lift its rivals, and return all that came or went."""
    changed = [row, *np.unique(sites.rivals(np.array([row])).indices).tolist()]
    sites.toggle(changed)
    return changed


def _readmit(sites: Sites) -> bool:
    """Take back the given-up sites for which new ones can make way, and say if there were any."""
    before = sites.retained
    for row in beside_retained(sites):
        retained, changed = sites.retained, displace(sites, row)
        changed += sites.shed(standing=False, needed=False)
        if not (sites.retained > retained and sites.within_limits and sites.meets_minimums):
            sites.toggle(changed)
    return sites.retained > before


def stages(sites: Sites, least: int, changed: list[int]) -> Iterator[int]:
    """Yield 0, 1, 2, … with the best plan that is reached with so many changes.

    A change gains at least `least`. Each is followed by all free moves that pay, and those may
    take a change back. Every site that comes or goes after the first yield is added to `changed`.
    """
    field, need, standing = sites.field, sites.need, len(sites.standing)

    def move(gain: int) -> list[int]:
        return [row for row in take_move(field, sites.now, need, moves, standing, gain) if row >= 0]

    # A swap of one standing site for another can make room for a third.
    while True:
        moves = new_moves(field, need, sites.rules.at_most.members)
        while move(0):
            pass
        if not _readmit(sites):
            break
    most, allowed = sites.retained, 0
    yield 0
    while rows := move(least):
        allowed += 1
        while rows:
            changed += rows
            rows = move(0) or (move(least) if most - sites.retained < allowed else [])
        yield allowed
