"""The fewest sites that cover a target, by searches at one budget after another.

Caps and minimums may depend on the budget, so each budget has its own rules. A search ends as soon
as it reaches the target. It gets a few rounds while budgets are being bisected, and all the work
that is left once it has one site fewer than the best plan.

Every constant and every `yield`, here and in what this calls, is part of version 1 of the step.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.errors import ClipperError, silenced
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.model.checker import violations
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.coverage import covered_units, units_for
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.solvers.search.adaptive import AdaptiveSearch
from clipper_gpu.solvers.search.ends import plan_of, search_from
from clipper_gpu.solvers.search.guarded_search import GuardedSearch
from clipper_gpu.solvers.search.short_walks import nearness_in, shorten_walks
from clipper_gpu.solvers.steps import Reduction, written
from clipper_gpu.solvers.time_limit import running_clock, spend

_FEW_ROUNDS, _MANY_ROUNDS = 2, 50
_EVEN_WEIGHT = 64


def fewest_with(city: Instance, plan: Plan, asked: Reduction, seconds: float | None = None) -> Plan:
    """Search down from a plan's budget. If the target is not reached, the plan that covers most."""
    with running_clock() as clock, silenced():  # the first plan has warned of all there is
        nearness_in(city)
        descent = _Descent(plan, units_for(city, asked.target), asked.seed)
        done = spend(descent.pieces(), asked.work, seconds, clock)
    budget, rules, sites = descent.found
    best = search_from(city, rules, rules.fixed, sites)
    shorten_walks(city, best, rules.fixed)
    steps = (*plan.steps, written(replace(asked, work=done)))
    scenario = replace(plan.scenario, budget=budget)
    return plan_of(plan, scenario, rules, rules.fixed, best.rows, steps)


class _Found(NamedTuple):
    budget: int
    rules: Constraints
    sites: Ints
    """Without the locks."""


class _Descent:
    """`found` has the smallest budget that reached the target, or else covers most."""

    def __init__(self, plan: Plan, needed: int, seed: int) -> None:
        self.city, self.plan, self.needed, self.seed = plan.city, plan, needed, seed
        rules = compile_rules(plan.city, plan.scenario)
        self.locks = len(rules.fixed)
        self.latest: Ints = plan.sites[self.locks :]
        self.found = _Found(plan.scenario.budget, rules, self.latest)
        self.beyond_locks = needed - covered_units(plan.city, rules.fixed)
        self.reached = plan.covered_units >= needed

    def pieces(self) -> Iterator[None]:
        """Search until one site fewer is proven too few, or has long been tried in vain."""
        if not self.reached and not (yield from self._attempt(self.found.budget, None)):
            return
        too_few = self.locks - 1
        while (most := self.found.budget) > self.locks:
            budget = max(most - 1 - most // 8, (too_few + most) // 2)
            budget = min(budget, most - 1, max(self.locks + len(self.found.sites), too_few + 1))
            last = budget <= too_few
            if not (yield from self._attempt(budget, None if last else _FEW_ROUNDS)):
                if last:
                    return
                too_few = budget

    def _attempt(self, budget: int, rounds: int | None) -> Generator[None, None, bool]:
        """Whether a search with this budget reaches the target."""
        yield
        try:
            rules = compile_rules(self.city, replace(self.plan.scenario, budget=budget))
        except ClipperError:  # the locks or the minimums need more
            return False
        start = self.found.sites if rounds is None else self.latest
        best, wanted = search_from(self.city, rules, rules.fixed, start), self.beyond_locks
        if self.reached and wanted == best.problem.weights.sum():
            best = _evened(best)
            wanted = int(best.problem.weights.sum())
        search, self.seed = AdaptiveSearch(best, self.seed, wanted), self.seed + 1
        if not (yield from _fit(search, rules.rounds, rounds or _MANY_ROUNDS)):
            return False
        pieces, going = search.pieces(), True
        while going and best.covered < wanted:
            if not self.reached:
                self.found = _Found(budget, rules, best.rows)
            yield
            going = next(pieces, False) is None and (rounds is None or search.rounds < rounds)
        if reached := best.covered >= wanted:
            best.shed(0, best.problem.caps, wanted)
            self.found, self.reached = self._tightened(_Found(budget, rules, best.rows)), True
        self.latest = best.rows
        return reached

    def _tightened(self, found: _Found) -> _Found:
        """The same with a budget of just its sites, unless the rules of that budget forbid them."""
        sites = np.append(found.rules.fixed, found.sites)
        scenario = replace(self.plan.scenario, budget=len(sites))
        if len(sites) == found.budget or violations(self.city, scenario, sites):
            return found
        return _Found(len(sites), compile_rules(self.city, scenario), found.sites)


def _evened(best: GuardedSearch) -> GuardedSearch:
    """The same with all demand points alike. If each must be covered, weights only mislead."""
    weights = read_only(np.full(len(best.problem.weights), _EVEN_WEIGHT))
    even = GuardedSearch(best.problem._replace(weights=weights), best.at_least)
    even.stand_on(best.rows)
    return even


def _fit(search: AdaptiveSearch, sites: int, rounds: int) -> Generator[None, None, bool]:
    """Whether the search's sites can be brought within its caps and budget, minimums and all."""
    best, caps = search.best, search.problem.caps
    if not (best.meets_minimums() and best.shed(best.count, caps)):
        return False
    while not best.shed(sites, caps):
        if rounds == 0:
            return False
        before = best.count
        yield from search.spare_a_site()
        rounds -= best.count == before
    return True
