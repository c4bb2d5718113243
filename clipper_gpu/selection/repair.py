"""Which sites of an earlier plan can stay under a new policy."""

from collections import defaultdict

import numpy as np

from clipper_gpu.kernels.cpu.subproblem import Subproblem
from clipper_gpu.selection.descent import Descent


def keep_feasible(descent: Descent) -> None:
    """Place as many standing sites as the rules allow, giving up those that cover least alone."""
    standing = np.flatnonzero(descent.standing).tolist()
    descent.place(standing)
    _part_rivals(descent, _clashes(descent.problem, standing))
    _shed_excess(descent)
    # A site that gave way to a rival may fit again, if a cap then took that rival.
    gains = descent.layout.gains
    while fitting := [site for site in standing if descent.fits(site)]:
        descent.toggle(max(fitting, key=lambda site: gains[site]))


def readmit(descent: Descent) -> bool:
    """Place a given-up site that fits beside the retained ones, if any does. The new sites go."""
    standing, chosen = descent.standing, descent.layout.chosen
    if not (given_up := np.flatnonzero(standing & ~chosen).tolist()):
        return False
    new = np.flatnonzero(chosen & ~standing).tolist()
    descent.place(new)
    fitting = [site for site in given_up if descent.fits(site)]
    descent.place([max(fitting, key=lambda site: descent.layout.gains[site])] if fitting else new)
    return bool(fitting)


def _clashes(problem: Subproblem, sites: list[int]) -> dict[int, set[int]]:
    """The sites that each site rules out, for those that rule out any."""
    clashes, among = defaultdict(set), np.array(sites, np.int32)
    closed = problem.closes.take(among)
    rivals = problem.rivals.take(closed.indices)
    owners = among[closed.owners()[rivals.owners()]]
    clash = np.isin(rivals.indices, among) & (rivals.indices != owners)
    for site, rival in zip(owners[clash].tolist(), rivals.indices[clash].tolist(), strict=True):
        clashes[site].add(rival)
    return dict(clashes)


def _part_rivals(descent: Descent, clashes: dict[int, set[int]]) -> None:
    """Keep the site with the fewest rivals, again and again. No way keeps more of a chain."""
    losses = descent.layout.losses
    while clashes:
        keeper = min(clashes, key=lambda site: (len(clashes[site]), -losses[site], site))
        for rival in sorted(clashes[keeper]):
            descent.toggle(rival)
            for other in clashes.pop(rival):
                clashes[other].discard(rival)
        del clashes[keeper]


def _shed_excess(descent: Descent) -> None:
    """Lift the cheapest site of a group over its cap, and then of all, until the counts hold."""
    layout, accounts = descent.layout, descent.problem.accounts
    sites = descent.sites
    while len(sites):
        over = layout.room[accounts[sites]] < 0
        if not over.any() and len(sites) <= descent.problem.budget:
            return
        liable = sites[over] if over.any() else sites
        cheapest = int(liable[np.argmin(layout.losses[liable])])
        descent.toggle(cheapest)
        sites = sites[sites != cheapest]
