"""How many sites reach a target, and coverage against budget.

Balanced and prioritized caps grow with the budget, so the first sites of a large plan are not the
plan for a small budget, and one more site can even lower greedy coverage. No search here assumes
otherwise: every budget is either solved, read off a rollout that is provably the same, or ruled
out by a bound. Under minimums, the last rounds depend on the budget, so each is solved.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clipper_gpu.analysis.score import Scored, scored, with_scores
from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.errors import ClipperError, ClipperWarning, silenced, warn
from clipper_gpu.model.arguments import AnyPolicy, expect_city, expect_scenario
from clipper_gpu.model.compile import compile_rules, compile_terms
from clipper_gpu.model.coverage import covered_units, first_cover, reached_by, units_for
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.caps import Caps
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.model.values import amount, whole_number
from clipper_gpu.model.walks import stops_short
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.minimums.feasible import UNMET, feasible_sites
from clipper_gpu.solvers.solve import solve_with
from clipper_gpu.solvers.steps import MOST_SECONDS, MOST_WORK, Reduction

MOST_SITES = 2**31 - 1  # the largest budget or cap that a scenario takes
_PATIENCE = 3  # times the size of the unlimited plan
_MOST_POINTS = 10_000


def expect_settings(settings: object) -> Settings:
    """How to solve: as some plan was solved, or by default with `full`."""
    if not isinstance(settings, Settings | None):
        raise ClipperError(
            f"settings cannot be of type {type(settings).__name__}. Pass those of a plan that was "
            'solved in the way that you want, such as cg.solve(city, policy, "fixed").settings.'
        )
    return settings or Settings()


class _Rollouts:
    """Outcomes by budget. The latest rollout answers as long as the caps make no difference."""

    def __init__(self, city: Instance, policy: Scenario, settings: Settings, backend: str) -> None:
        if settings.method not in GREEDY:
            raise ClipperError(
                f"The method {settings.method} is a baseline, and cannot search over budgets. "
                f"Choose from {', '.join(GREEDY)}."
            )
        self.city, self.scenario, self.settings, self.backend = city, policy, settings, backend
        self.growing = Caps(policy.caps).grows_with_budget
        self._draft, _ = compile_terms(
            city, replace(policy, budget=max(policy.budget, len(policy.locks)))
        )
        self.reserving = self._draft.has_minimums
        self._latest: Plan | None = None
        self._solves = 0

    def unlimited(self, needed: int) -> Plan:
        """A rollout as with an endless budget, long enough to cover `needed` units or run dry."""
        caps = "none" if self.growing else self.scenario.caps
        budget = len(self.city.ids) if self.reserving else len(self.scenario.locks) + 512
        while (plan := self._solve(budget, caps)).stop == "budget" and plan.covered_units < needed:
            budget *= 2
        return plan

    def outcome(self, budget: int) -> tuple[int, int]:
        """The number of sites, and the units covered, of the plan for a budget. 0 without one."""
        try:
            sites, score = self.sites_for(budget)
        except ClipperError as error:
            if error.code != UNMET:
                raise
            return 0, 0
        return len(sites), score if self.scenario.decay is None else covered_units(self.city, sites)

    def sites_for(self, budget: int) -> tuple[Int64s, int]:
        """The sites of the plan for a budget, and the units of its score."""
        if self.reserving:
            own = self._solve(budget, self.scenario.caps)
            return own.sites, own.score_units
        plan, caps = self._latest, self._caps(budget)
        if plan is None or not _answers(plan, budget, caps):
            table = dict(zip(self.city.groups.labels, caps.tolist(), strict=True))
            # A little beyond the budget, so that it may answer for the next ones too.
            plan = self._solve(budget + len(table), table if self.growing else self.scenario.caps)
            if self._solves % 200 == 0:
                logging.getLogger(__name__).info(f"Solving for a budget of {budget:,}")
        beyond = plan.gain_units[budget - len(self.scenario.locks) :]
        return plan.sites[:budget], plan.score_units - int(beyond.sum())

    def least_budget(self, unlimited: Plan, floor: int) -> int:
        """The smallest budget from `floor` on that meets the minimums, as far as caps allow."""
        if not self.reserving:
            return floor
        _, sites = feasible_sites(self.city, unlimited.scenario)
        budget = max(len(self.scenario.locks) + len(sites), floor)
        while budget > floor and self.outcome(budget - 1)[0]:
            budget -= 1
        return budget

    def _caps(self, budget: int) -> Int64s:
        return np.minimum(Caps(self.scenario.caps).limits(self._draft, budget), MOST_SITES)

    def _solve(self, budget: int, caps: str | Mapping[Any, int]) -> Plan:
        scenario = replace(self.scenario, budget=min(budget, MOST_SITES), caps=caps)
        with silenced(self._solves > 0):
            self._latest = solve_with(self.city, scenario, self.settings, self.backend)
        self._solves += 1
        return self._latest


def _answers(plan: Plan, budget: int, caps: Int64s) -> bool:
    """Whether a plan begins with the plan for this budget and these caps.

    A cap acts only once it is full. So it does if every cap that differs stays open, under both
    values, until the last selection.
    """
    if plan.stop == "budget" and len(plan.sites) < budget:
        return False
    theirs = np.array(list(plan.caps.values()))
    before_last = plan.city.groups.codes[plan.sites[: max(budget - 1, 0)]]
    held = np.bincount(before_last, minlength=len(caps))
    return bool(np.all((caps == theirs) | (held < np.minimum(caps, theirs))))


@dataclass(frozen=True, eq=False)
class Curve:
    """Coverage against budget. Each point is what `solve` gives for that budget.

    Attributes
    ----------
    budgets : numpy.ndarray
        Ascending.
    sites : numpy.ndarray
        The sites placed, which fall short of the budget where the plan stops early.
    covered, coverage : numpy.ndarray
        In weight, and in percent.
    scores : tuple of Scored
        Under a decay, each plan's `score` and `mean_walk`.
    """

    budgets: Int64s
    sites: Int64s
    covered: Any
    coverage: Floats
    scores: tuple[Scored, ...] = ()

    def to_rows(self) -> list[dict[str, Any]]:
        """One table of plain values per budget."""
        columns = (self.budgets, self.sites, self.covered, self.coverage)
        rows = [
            dict(zip(("budget", "sites", "covered", "coverage"), row, strict=True))
            for row in zip(*(column.tolist() for column in columns), strict=True)
        ]
        return with_scores(rows, self.scores)


def solve_for_coverage(
    city: Instance,
    policy: AnyPolicy,
    percent: float,
    settings: Settings | None = None,
    backend: str = "auto",
    *,
    seconds: float = 0,
    seed: int = 0,
) -> Plan:
    """The plan with the smallest budget found that covers at least `percent` of the demand.

    The policy's own budget is ignored, and the one that was found is `plan.scenario.budget`.
    Under a decay the target is still the coverage, and not the score.

    Parameters
    ----------
    settings : optional
        How to solve greedily, taken from any plan as `plan.settings`. By default with `full`.
    seconds : float
        With 0, the plan is the greedy one: solving with its budget gives it again. Otherwise a
        search then looks for fewer sites for so long. The plan's step holds what repeats that.
    seed : int
        The seed of that search.

    Raises
    ------
    ClipperError
        If it is out of reach. The message says how far greedy selection or the search gets.
    """
    needed = _checked_target(expect_city(city), percent)
    seconds = amount(seconds, "seconds", MOST_SECONDS)
    asked = Reduction(seed, MOST_WORK, percent, 0, version=1)
    rollouts = _Rollouts(city, expect_scenario(policy), expect_settings(settings), backend)
    unlimited = rollouts.unlimited(needed)
    best = len(unlimited.sites), unlimited.covered_units
    if best[1] < needed and reachable_units(city, rollouts.scenario) < needed:
        raise _out_of_reach(unlimited, best, percent)
    budget = rollouts.least_budget(unlimited, _fewest_sites(unlimited, needed, backend))
    # Caps may steer some budget to a target that an unlimited one misses, so the search goes on.
    last = _PATIENCE * (best[0] + len(unlimited.caps)) if rollouts.growing else best[0]
    while (outcome := rollouts.outcome(budget))[1] < needed:
        best = max(best, outcome, key=lambda sites_and_units: sites_and_units[1])
        if unlimited.covered_units < needed and budget >= last:
            if not seconds:
                raise _out_of_reach(unlimited, best, percent)
            budget = max(budget, _PATIENCE * best[0])  # the search may pack the sites more tightly
            break
        budget += 1
    plan = solve_with(city, replace(rollouts.scenario, budget=budget), rollouts.settings, backend)
    if seconds:
        from clipper_gpu.solvers.search.fewest import fewest_with

        plan = fewest_with(city, plan, replace(asked, start=budget), seconds)
        if plan.covered_units < needed:
            raise _out_of_reach(unlimited, (len(plan.sites), plan.covered_units), percent)
    return plan


def coverage_curve(
    city: Instance,
    policy: AnyPolicy,
    budgets: Iterable[int] | None = None,
    settings: Settings | None = None,
    backend: str = "auto",
) -> Curve:
    """What greedy selection covers under one policy at each of several budgets.

    Parameters
    ----------
    budgets : iterable of int, optional
        By default about twenty round numbers up to twice the policy's budget, and that budget.
        None may be smaller than the number of locks. Those too small for the minimums are left
        out, with a warning.
    settings : optional
        How to solve, taken from any plan as `plan.settings`. By default the method is `full`.
    """
    scenario = expect_scenario(policy)
    if not isinstance(budgets, Iterable | None):
        raise ClipperError(f"budgets must be a list such as [100, 200], not {budgets!r}.")
    chosen = round_budgets(scenario) if budgets is None else budgets
    wanted = sorted({whole_number(budget, "Each budget") for budget in chosen})
    if not wanted or wanted[0] < len(scenario.locks):
        raise ClipperError(
            f"Give budgets from {len(scenario.locks):,} up, which is the number of locks."
        )
    rollouts = _Rollouts(expect_city(city), scenario, expect_settings(settings), backend)
    plans = _plans(rollouts, wanted)
    wanted = wanted[-len(plans) :]
    sites, units = np.array([(len(p), covered_units(city, p)) for p in plans], np.int64).T
    scores = tuple(scored(city, p, scenario) for p in plans if scenario.decay is not None)
    coverage = np.array([city.percent_of(covered) for covered in units.tolist()])
    return Curve(np.array(wanted, np.int64), sites, city.weight_of(units), coverage, scores)


def _plans(rollouts: _Rollouts, budgets: list[int]) -> list[Int64s]:
    """The sites for each of some rising budgets, from the first that meets the minimums."""
    plans: list[Int64s] = []
    for budget in budgets[::-1]:  # a long rollout can answer for shorter ones
        try:
            plans.append(rollouts.sites_for(budget)[0])
        except ClipperError as error:
            if error.code != UNMET or not plans:
                raise
            text = f"The curve leaves out the budgets up to {budget:,}. {error.cause}"
            warn(ClipperWarning(text, code="budgets_left_out", fields={"budget": budget}))
            break
    return plans[::-1]


def round_budgets(
    scenario: Scenario, up_to: int | None = None, step: int | None = None
) -> list[int]:
    """Multiples of `step` between the locks and `up_to`, both ends, and the scenario's budget."""
    locks = len(scenario.locks)
    last = min(max(2 * scenario.budget, locks, 1), MOST_SITES) if up_to is None else up_to
    last = whole_number(last, "The largest budget, which includes the locks,", max(locks, 1))
    if step is None:
        step = next(s * 10**p for p in range(10) for s in (1, 2, 5) if last <= 25 * s * 10**p)
    if last // whole_number(step, "The step", least=1) > _MOST_POINTS:
        raise ClipperError(f"That is more than {_MOST_POINTS:,} budgets. Take a larger step.")
    budgets = {locks, last, scenario.budget, *range(step, last, step)}
    return sorted(budget for budget in budgets if locks <= budget <= last)


def reachable_units(city: Instance, scenario: Scenario) -> int:
    """The demand that some allowed or locked candidate covers. No budget buys more."""
    rules = compile_rules(city, scenario)
    usable = rules.allowed.copy()
    usable[rules.fixed] = True
    return int(city.units[reached_by(city, usable)].sum())


def _fewest_sites(plan: Plan, needed: int, backend: str) -> int:
    """A budget below which no plan at all covers `needed` units.

    Whatever the first sites of `plan` leave uncovered must come from new sites, and each of those
    adds at most its gain after these first sites.
    """
    city, locks = plan.city, len(plan.scenario.locks)
    allowed, first = compile_rules(city, plan.scenario).allowed, first_cover(city, plan.sites)
    product, fewest = choose_backend(city, backend), 0
    for length in np.unique(np.geomspace(1, len(plan.sites) - locks + 1, 16).astype(int)) - 1:
        left = np.where(first >= locks + length, city.units, 0)
        missing = needed - (city.total_units - int(left.sum()))
        if missing > 0:
            best = np.sort(product.row_sums(left)[allowed])[::-1][: len(plan.sites)]
            fewest = max(fewest, int(np.searchsorted(np.cumsum(best), missing)) + 1)
    return locks + fewest


def _checked_target(city: Instance, percent: float) -> int:
    """The target in units."""
    if amount(percent, "The target coverage (in percent)", 100) == 0:
        raise ClipperError("The target coverage must be above 0. Give a percentage such as 90.")
    if city.total_units == 0:
        raise ClipperError("This city has no demand, so no budget covers any share of it.")
    if percent < 1:
        warn(f"The target is {percent:g} %. For {100 * percent:g} %, give {100 * percent:g}.")
    return units_for(city, percent)


def _out_of_reach(plan: Plan, best: tuple[int, int], percent: float) -> ClipperError:
    """The error for a target beyond the unlimited plan, and beyond the best sites and units."""
    city, rules = plan.city, compile_rules(plan.city, plan.scenario)
    in_reach = reachable_units(city, plan.scenario)
    reached = 10_000 * best[1] // city.total_units / 100  # down: a target that works
    if city.percent_of(in_reach) < percent:
        lost = city.percent_of(city.total_units - in_reach)
        cause = f"No allowed candidate covers {lost:.3g} % of the demand. Lower the target"
        cause += ", or exclude less." if not rules.allowed.all() else "."
    elif plan.stop == "exhausted" and stops_short(city, plan.scenario.decay):
        cause = "The decay ends short of the radius. Lower the target, or add a step at the radius."
    elif plan.stop == "exhausted":
        cause = "Spacing, conflicts or caps block the rest. Lower the target, or relax them."
    else:
        cause = "The pool ran dry. Lower the target, or use the method full."
    return ClipperError(
        f"A coverage of {percent:g} % is out of reach. With no limit on the budget, the most that "
        f"is reached under this policy is {reached:.2f} %, with {best[0]:,} sites. {cause}"
    )
