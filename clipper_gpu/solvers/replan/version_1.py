"""Version 1 of replanning. Frozen: stored runs replay through it, tie for tie."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from clipper_gpu.kernels.residual import Residual
from clipper_gpu.model.compile import compile_rules, refuse_minimums
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.finish import by_falling_gain, finish, trace_of
from clipper_gpu.solvers.replan.earlier import known_rows, least_units
from clipper_gpu.solvers.residual import searchable
from clipper_gpu.solvers.search.local_search import LocalSearch, Swap
from clipper_gpu.solvers.steps import Replanning, written


def keep_feasible(search: LocalSearch) -> None:
    """Place as many standing sites as the rules allow, giving up those that cover least alone."""
    standing = np.flatnonzero(search.standing).tolist()
    search.place(standing)
    _part_rivals(search, _clashes(search.problem, standing))
    _shed_excess(search)
    # A site that gave way to a rival may fit again, if a cap then took that rival.
    gains = search.solution.gains
    while fitting := [site for site in standing if search.fits(site)]:
        search.toggle(max(fitting, key=lambda site: gains[site]))


def readmit(search: LocalSearch) -> bool:
    """Place a given-up site that fits beside the retained ones, if any does. The new sites go."""
    standing, chosen = search.standing, search.solution.chosen
    if not (given_up := np.flatnonzero(standing & ~chosen).tolist()):
        return False
    new = np.flatnonzero(chosen & ~standing).tolist()
    search.place(new)
    fitting = [site for site in given_up if search.fits(site)]
    search.place([max(fitting, key=lambda site: search.solution.gains[site])] if fitting else new)
    return bool(fitting)


def _clashes(problem: Residual, sites: list[int]) -> dict[int, set[int]]:
    """The sites that each site rules out, for those that rule out any."""
    clashes, among = defaultdict(set), np.array(sites, np.int32)
    rivals = problem.rivals_of(among)
    owners = among[rivals.owners()]
    clash = np.isin(rivals.indices, among) & (rivals.indices != owners)
    for site, rival in zip(owners[clash].tolist(), rivals.indices[clash].tolist(), strict=True):
        clashes[site].add(rival)
    return dict(clashes)


def _part_rivals(search: LocalSearch, clashes: dict[int, set[int]]) -> None:
    """Keep the site with the fewest rivals, again and again. No way keeps more of a chain."""
    losses = search.solution.losses
    while clashes:
        keeper = min(clashes, key=lambda site: (len(clashes[site]), -losses[site], site))
        for rival in sorted(clashes[keeper]):
            search.toggle(rival)
            for other in clashes.pop(rival):
                clashes[other].discard(rival)
        del clashes[keeper]


def _shed_excess(search: LocalSearch) -> None:
    """Lift the cheapest site of a group over its cap, and then of all, until the counts hold."""
    solution, accounts = search.solution, search.problem.accounts
    sites = search.sites
    while len(sites):
        over = solution.room[accounts[sites]] < 0
        if not over.any() and len(sites) <= search.problem.budget:
            return
        liable = sites[over] if over.any() else sites
        cheapest = int(liable[np.argmin(solution.losses[liable])])
        search.toggle(cheapest)
        sites = sites[sites != cheapest]


def replan_v1(city: Instance, scenario: Scenario, step: Replanning) -> Plan:
    """The plan of a stored step."""
    city = objective(city, scenario)
    moves = _Moves(city, scenario, step)
    least = least_units(city, step.min_gain)
    limit = 0 if step.max_changes is None and step.min_gain is None else step.max_changes
    for changes in moves.stages(least):
        if changes == limit:
            break
    sites = moves.search.sites
    retained = moves.earlier[np.isin(moves.earlier, sites)]
    new = by_falling_gain(city, np.append(moves.locks, retained), np.setdiff1d(sites, retained))
    trace, steps = trace_of(city, moves.rules, np.append(retained, new)), (written(step),)
    return finish(city, scenario, Settings(), moves.rules, trace, backend="cpu", steps=steps)


class _Moves:
    """The repaired plan, and then one further move after another, the most rewarding first."""

    def __init__(self, city: Instance, scenario: Scenario, step: Replanning) -> None:
        self.rules = rules = compile_rules(city, scenario)
        refuse_minimums(rules, "Version 1 of replanning")
        self.locks, self.earlier = rules.fixed, known_rows(city, step.previous)
        # An edit moves few sites, so narrowing the problem first would cost more than it saves.
        problem = searchable(city, rules, rules.fixed)
        self.search = LocalSearch(problem, problem.valid & np.isin(problem.rows, self.earlier))
        self.search.bar(~problem.valid)
        self.gains: dict[int, int] = {}
        """What moving each standing site would gain, when it was last looked at."""
        keep_feasible(self.search)

    def retained(self) -> int:
        return len(self._standing())

    def stages(self, least: int) -> Iterator[int]:
        """Yield the changes so far whenever only a further change, gaining `least`, can help."""
        search = self.search
        touched = self._settle(search.sites.tolist())
        # A swap of one standing site for another can make room for a third.
        while readmit(search):
            touched = self._settle(search.sites.tolist())
        most, leading = self.retained(), 0
        while True:
            yield most - self.retained()
            self._look_at([site for site in touched if site in self.gains])
            swap = self._best()
            # A move also changes the gains of sites further off, so all are looked at now and then.
            if swap.gain < max(least, leading * 2 // 3):
                self._look_at(self._standing())
                swap = self._best()
                leading = swap.gain
            if swap.gain < least:
                return
            touched = self._settle(search.take(swap))

    def _settle(self, sites: list[int]) -> list[int]:
        return list(dict.fromkeys(self.search.settle([*sites, *self._cheapest_new()])))

    def _standing(self) -> list[int]:
        sites = self.search.sites
        standing: list[int] = sites[self.search.standing[sites]].tolist()
        return standing

    def _cheapest_new(self) -> list[int]:
        """The new site that would first fill a gap far away. Moving it costs no change."""
        sites = self.search.sites
        new = sites[~self.search.standing[sites]]
        return [int(new[np.argmin(self.search.solution.losses[new])])] if len(new) else []

    def _look_at(self, sites: list[int]) -> None:
        for site in sites:
            if self.search.solution.chosen[site]:
                self.gains[site] = self.search.best_swap(site, self.search.anyone).gain

    def _best(self) -> Swap:
        """The swap that leads once its gain is fresh."""
        while self.gains:
            site = max(self.gains, key=self.gains.__getitem__)
            if not self.search.solution.chosen[site]:
                del self.gains[site]
                continue
            swap = self.search.best_swap(site, self.search.anyone)
            if swap.gain >= self.gains[site]:
                return swap
            self.gains[site] = swap.gain
        return Swap(0, -1, -1)
