"""What each rule of a policy costs in coverage: solve again without it, and compare."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.analysis.budget_curve import expect_settings
from clipper_gpu.analysis.minimums import MinimumCost, minimum_costs
from clipper_gpu.analysis.score import Scored, scored, with_scores
from clipper_gpu.kernels.errors import ClipperError, listing, silenced, warn
from clipper_gpu.kernels.threads import thread_map
from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.registry import RULES
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.policy.policy import Policy, context_of
from clipper_gpu.solvers.minimums.feasible import UNMET
from clipper_gpu.solvers.solve import solve_with

_LABELS = {rule.kind: rule.label for rule in RULES}


class RuleCost(NamedTuple):
    """The plan without one rule, set against the plan with all of them."""

    kind: str
    """"decay", "exclude", "lock", "spacing", "caps", "conflicts", "active_groups", "min_sites",
    "min_coverage", "serve", or "all"."""
    name: str
    cost: float
    """The percentage points gained by dropping the rule. Greedy can make this negative."""
    coverage: float
    """In percent, without the rule."""
    covered: float
    removed: int
    """The sites that go when the rule is dropped."""
    added: int

    @property
    def label(self) -> str:
        """The rule as a table names it."""
        return self.name if self.kind == "all" else f"{_LABELS[self.kind]}: {self.name}"


@dataclass(frozen=True, eq=False)
class RuleCosts:
    """The greedy plan under the whole policy, and the cost of each rule in the policy's order.

    Rules overlap, so the costs need not add up to the last entry, which drops them all.
    """

    plan: Plan
    rules: tuple[RuleCost, ...]
    scores: tuple[Scored, ...] = ()
    """Under a decay, one per rule: how the plan without it does by the whole policy's decay."""
    minimums: tuple[MinimumCost, ...] = ()
    """Each group's minimum and each place to serve: whether it binds, and what it costs."""

    def to_rows(self) -> list[dict[str, Any]]:
        """One table of plain values per rule."""
        return with_scores([rule._asdict() for rule in self.rules], self.scores)


class _Without(NamedTuple):
    kind: str
    name: str
    changes: Mapping[str, Any]


def rule_costs(
    city: Instance,
    policy: Policy | Scenario,
    settings: Settings | None = None,
    backend: str = "auto",
) -> RuleCosts:
    """Drop each rule in turn, keep the budget and all the others, and solve again.

    Each entry in force is one rule, and all of [[allow]] are one.
    A bare `Scenario` has no entries, so
    there all exclusions are one rule and all locks another. `settings` are those of any plan:
    `plan.settings`. By default the method is `full`.
    """
    city, scenario, chosen = expect_city(city), expect_scenario(policy), expect_settings(settings)
    plan = solve_with(city, scenario, chosen, backend)
    entries = policy if isinstance(policy, Policy) else Policy.from_scenario(scenario, city)
    context = context_of(city, scenario, entries)
    cases = [
        _Without(rule.kind, *relaxation)
        for rule in context.rules
        for relaxation in rule.relaxations(context)
    ]
    if len(cases) > 1:
        cases.append(_Without("all", "All rules together", vars(Scenario(scenario.budget))))

    def solved(changes: Mapping[str, Any]) -> Plan | None:
        try:
            with silenced():
                return solve_with(city, replace(scenario, **changes), chosen, backend)
        except ClipperError as error:
            if error.code != UNMET:
                raise
            return None

    def cost(case: _Without, other: Plan) -> RuleCost:
        kept = len(np.intersect1d(plan.sites, other.sites))
        return RuleCost(
            case.kind,
            case.name,
            cost=city.percent_of(other.covered_units - plan.covered_units),
            coverage=other.coverage,
            covered=other.covered,
            removed=len(plan.sites) - kept,
            added=len(other.sites) - kept,
        )

    spread = map if plan.backend == "cuda" else thread_map  # one device serves one rollout best
    found = list(spread(solved, [case.changes for case in cases]))
    # A minimum may rest on a lock, and one number for all asks for more where more is allowed.
    if lost := [case.name for case, other in zip(cases, found, strict=True) if other is None]:
        warn(f"Without {listing(lost)}, the minimums are not met, so no cost is given for that.")
    cases, others = list(compress(cases, found)), list(filter(None, found))
    minimums = minimum_costs(plan, context, lambda changes: spread(solved, changes))
    scores = [scored(city, other.sites, scenario) for other in others if scenario.decay is not None]
    return RuleCosts(plan, tuple(map(cost, cases, others)), tuple(scores), minimums)
