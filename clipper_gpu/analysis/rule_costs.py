"""What each rule of a policy costs in coverage: solve again without it, and compare."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.analysis.budget_curve import expect_settings
from clipper_gpu.kernels.threads import thread_map
from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.policy.policy import Policy
from clipper_gpu.solvers.solve import solve_with
from clipper_gpu.text.numbers import counted

_KINDS = {
    "exclude": "Exclusion",
    "lock": "Locks",
    "spacing": "Spacing",
    "caps": "Caps",
    "conflicts": "Conflicts",
    "active_groups": "Active groups",
}


class RuleCost(NamedTuple):
    """The plan without one rule, set against the plan with all of them."""

    kind: str
    """"exclude", "lock", "spacing", "caps", "conflicts", "active_groups", or "all"."""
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
        return self.name if self.kind == "all" else f"{_KINDS[self.kind]}: {self.name}"


@dataclass(frozen=True, eq=False)
class RuleCosts:
    """The greedy plan under the whole policy, and the cost of each rule in the policy's order.

    Rules overlap, so the costs need not add up to the last entry, which drops them all.
    """

    plan: Plan
    rules: tuple[RuleCost, ...]

    def to_rows(self) -> list[dict[str, Any]]:
        """One table of plain values per rule."""
        return [rule._asdict() for rule in self.rules]


class _Without(NamedTuple):
    kind: str
    name: str
    changes: dict[str, Any]


def rule_costs(
    city: Instance,
    policy: Policy | Scenario,
    settings: Settings | None = None,
    backend: str = "auto",
) -> RuleCosts:
    """Drop each rule in turn, keep the budget and all the others, and solve again.

    Each [[exclude]] and [[lock]] entry in force is one rule. A bare `Scenario` has no entries, so
    there all exclusions are one rule and all locks another. `settings` are those of any plan:
    `plan.settings`. By default the method is `full`.
    """
    city, scenario, chosen = expect_city(city), expect_scenario(policy), expect_settings(settings)
    plan = solve_with(city, scenario, chosen, backend)
    entries = policy if isinstance(policy, Policy) else Policy.from_scenario(scenario, city)
    cases = [*_entries(city, entries), *_general(scenario)]
    if len(cases) > 1:
        cases.append(_Without("all", "All rules together", Scenario(scenario.budget).to_dict()))

    def cost(case: _Without) -> RuleCost:
        other = solve_with(city, replace(scenario, **case.changes), chosen, backend)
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
    return RuleCosts(plan, tuple(spread(cost, cases)))


def _entries(city: Instance, policy: Policy) -> Iterator[_Without]:
    scenario = policy.scenario
    for kind, key, entries in (
        ("exclude", "forbidden", policy.exclusions),
        ("lock", "locks", policy.locks),
    ):
        named = np.zeros(len(city.ids), np.int32)
        for entry in entries:
            named[entry.rows] += 1
        rows = city.rows_of(getattr(scenario, key))
        for entry in entries:
            if entry.source.get("in_force", True):
                # What another entry names too stays as it is.
                kept = rows[~np.isin(rows, entry.rows[named[entry.rows] == 1])]
                yield _Without(kind, entry.name, {key: city.ids[kept].tolist()})


def _general(scenario: Scenario) -> Iterator[_Without]:
    if scenario.spacing:
        yield _Without("spacing", f"{scenario.spacing:g} m", {"spacing": 0})
    if scenario.caps and scenario.caps != "none":
        name = scenario.caps if isinstance(scenario.caps, str) else "by table"
        yield _Without("caps", name, {"caps": "none"})
    if scenario.conflicts:
        yield _Without("conflicts", counted(len(scenario.conflicts), "class"), {"conflicts": ()})
    if scenario.active_groups is not None:
        name = counted(len(scenario.active_groups), "group")
        yield _Without("active_groups", name, {"active_groups": None})
