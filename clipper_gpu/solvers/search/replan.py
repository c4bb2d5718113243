"""A plan for a new policy that changes an earlier plan as little as it must."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.model.arguments import AnyPolicy, expect_city, expect_scenario
from clipper_gpu.model.compile import compile_rules, refuse_minimums
from clipper_gpu.model.coverage import covered_units
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.finish import by_falling_gain, finish, trace_of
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


class _Entry(NamedTuple):
    max_changes: int
    retained: int
    removed: int
    added: int
    covered: float
    coverage: float


class Tradeoff(_Entry):
    """What `replan` gives with one value of `max_changes`.

    Attributes
    ----------
    max_changes : int
        The sites given up by choice, beyond those that the policy rules out.
    retained, removed, added : int
        Sites, counted against the earlier plan. Locks count too.
    covered : int or float
        The weight covered, and `coverage` the same in percent.
    score : int or float
        As `plan.score`, and no item of the tuple. Under a decay it rises, and coverage need not.
    """

    decayed: float | None = None

    @property
    def score(self) -> float:
        return self.covered if self.decayed is None else self.decayed


def replan(
    city: Instance,
    policy: AnyPolicy,
    previous: Plan,
    *,
    max_changes: int | None = None,
    min_gain: float | None = None,
) -> Plan:
    """Keep the sites of an earlier plan that are still feasible, and spend the rest of the budget.

    With neither option, no site that could stay is moved.

    Parameters
    ----------
    city, policy
        What to cover, and the rules to keep from now on.
    previous : Plan
        The earlier plan. It may be of another edition of the city: sites are matched by id.
    max_changes : int, optional
        Move up to this many further sites, beyond those that the policy rules out.
    min_gain : float, optional
        Move a further site only if that adds at least this weight, in the unit of `plan.score`.

    Returns
    -------
    Plan
        The locks, the retained sites in their earlier order, and the new sites by falling gain.
    """
    city = expect_city(city)
    step = Replanning(max_changes, min_gain, _earlier_ids(city, previous), version=1)
    return replan_with(city, expect_scenario(policy), step)


def replan_with(city: Instance, scenario: Scenario, step: Replanning) -> Plan:
    """`replan` with its options already gathered, as a run records them."""
    city = objective(city, scenario)
    moves = _Moves(city, scenario, step)
    # Decimal, because 0.07 * 100 is just over 7 in binary.
    least = max(math.ceil(Decimal(repr(step.min_gain or 0)) * city.scale), 1)
    limit = 0 if step.max_changes is None and step.min_gain is None else step.max_changes
    for changes in moves.stages(least):
        if changes == limit:
            break
    sites = moves.search.sites
    retained = moves.earlier[np.isin(moves.earlier, sites)]
    new = by_falling_gain(city, np.append(moves.locks, retained), np.setdiff1d(sites, retained))
    trace, steps = trace_of(city, moves.rules, np.append(retained, new)), (written(step),)
    return finish(city, scenario, Settings(), moves.rules, trace, backend="cpu", steps=steps)


def tradeoff(city: Instance, policy: AnyPolicy, previous: Plan) -> list[Tradeoff]:
    """What each further change buys: one entry per `max_changes`, from 0 until no move pays.

    The arguments are those of `replan`, which gives the plan of any entry.
    """
    city = expect_city(city)
    step = Replanning(None, None, _earlier_ids(city, previous), version=1)
    scenario = expect_scenario(policy)
    instance = objective(city, scenario)
    moves, entries = _Moves(instance, scenario, step), list[Tradeoff]()
    locked, search = covered_units(instance, moves.locks), moves.search
    retained_locks = int(np.isin(moves.locks, moves.earlier).sum())

    def entry(changes: int) -> Tradeoff:
        retained, units = retained_locks + moves.retained(), locked + search.covered
        removed, added = len(step.previous) - retained, len(moves.locks) + search.count - retained
        decayed = None if instance is city else instance.weight_of(units)
        if decayed is not None:
            units = covered_units(city, np.append(moves.locks, search.sites))
        weight, percent = city.weight_of(units), city.percent_of(units)
        found = Tradeoff(changes, retained, removed, added, weight, percent)
        found.decayed = decayed
        return found

    for changes in moves.stages(least=1):
        if changes == len(entries):
            entries.append(entry(changes))
    return entries


def _earlier_ids(city: Instance, previous: Plan) -> list[Label]:
    if not isinstance(previous, Plan):
        raise ClipperError(
            f"previous cannot be of type {type(previous).__name__}. Pass a plan from cg.solve, "
            "or the `plan` of a stored run."
        )
    ids: list[Label] = previous.ids.tolist()
    if previous.city is not city and (gone := len(ids) - len(_rows(city, ids))):
        if gone == len(ids):
            raise ClipperError(
                "No site of the earlier plan is a candidate of this city. Prepare both from the "
                "same streets with the same grid, or solve afresh."
            )
        warn(f"{gone:,} of the earlier plan's sites are no candidates of this city, and must go.")
    return ids


def _rows(city: Instance, ids: Sequence[Label]) -> Int32s:
    known = _known_ids(city)
    return city.rows_of(name for name in ids if name in known)


@per_city
def _known_ids(city: Instance) -> frozenset[Label]:
    return frozenset(city.ids.tolist())


class _Moves:
    """The repaired plan, and then one further move after another, the most rewarding first."""

    def __init__(self, city: Instance, scenario: Scenario, step: Replanning) -> None:
        self.rules = rules = compile_rules(city, scenario)
        refuse_minimums(rules, "Version 1 of replanning")
        self.locks, self.earlier = rules.fixed, _rows(city, step.previous)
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
