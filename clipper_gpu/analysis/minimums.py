"""The minimums of a plan one by one: how it meets each, which bind, and what those cost."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, Ints
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.model.compile import Limit, compile_rules, compile_terms, limits_of
from clipper_gpu.model.group_demand import units_by_group
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.rule import Context
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.text.numbers import counted

Solver = Callable[[Sequence[Mapping[str, object]]], Iterable[Plan | None]]
"""For each change of the scenario, the plan, or None if there is none."""

_PRICED_SINGLY = 64  # each takes a solve


class MinimumCost(NamedTuple):
    """One group's minimum, or one place to serve."""

    kind: str
    """"min_sites", "min_coverage" or "serve"."""
    name: str
    """What it asks for, in words."""
    least: float
    """In sites, or for "min_coverage" in percent. So are the next two."""
    reached: float
    without: float
    """What a plan without it reaches."""
    binds: bool
    """Whether that is too little."""
    cost: float | None
    """The points of coverage gained by dropping it alone. None in a rule of more than 64
    minimums, which are all dropped at once."""

    def shown(self, amount: float) -> str:
        """One of its amounts for people."""
        if self.kind == "min_coverage":
            return f"{math.floor(10 * amount) / 10:.1f} %"
        return counted(int(amount), "site")


def binding(minimums: Sequence[MinimumCost]) -> list[MinimumCost]:
    """Those that bind, the dearest first."""
    return sorted((each for each in minimums if each.binds), key=lambda each: -(each.cost or 0))


def minimum_costs(plan: Plan, context: Context, solver: Solver) -> tuple[MinimumCost, ...]:
    """Drop each minimum of a greedy plan in turn, and solve again."""
    city, need = plan.city, compile_rules(plan.city, plan.scenario).at_least
    if need is None:
        return ()
    limits = list(limits_of(compile_terms(city, plan.scenario)[1]))
    sizes, reached = Counter(limit.rule.kind for limit in limits), _reached(need, plan.sites)
    rules = {rule.kind: rule for rule in context.rules}

    def case(limit: Limit) -> tuple[str, int | None]:
        return limit.rule.kind, limit.part if sizes[limit.rule.kind] <= _PRICED_SINGLY else None

    def changes(kind: str, part: int | None) -> Mapping[str, object]:
        if part is None:
            return {key: getattr(Scenario, key) for key in rules[kind].keys}
        own = {limit.part: limit.least for limit in limits if limit.rule.kind == kind}
        return rules[kind].without(part, own, context)

    cases = list(dict.fromkeys(map(case, limits)))
    others = dict(zip(cases, solver([changes(*each) for each in cases]), strict=True))
    # This plan keeps the other rules too, so it stands in where no other is found.
    amounts = {each: _reached(need, (other or plan).sites) for each, other in others.items()}
    costs = []
    for limit in limits:
        kind, part = key = case(limit)
        numbers = [limit.least, int(reached[limit.number]), int(amounts[key][limit.number])]
        shown: Sequence[float] = numbers
        if limit.number >= len(need.sites):
            shown = [100 * units / int(units_by_group(city)[limit.part]) for units in numbers]
        gained = city.percent_of((others[key] or plan).covered_units - plan.covered_units)
        costs.append(
            MinimumCost(
                kind,
                rules[kind].asks(limit.part, limit.least, context),
                *(shown[0], shown[1], shown[2]),
                binds=numbers[2] < limit.least,
                cost=None if part is None else gained,
            )
        )
    return tuple(costs)


def resting_on(plan: Plan, row: int) -> list[Limit]:
    """The minimums that the plan would not meet without one of its sites."""
    if (need := compile_rules(plan.city, plan.scenario).at_least) is None:
        return []
    unmet = need.after(plan.sites[plan.sites != row]).unmet
    _, terms = compile_terms(plan.city, plan.scenario)
    return [limit for limit in limits_of(terms) if unmet[limit.number]]


def _reached(need: AtLeast, sites: Ints) -> Int64s:
    """Per minimum, the sites that its set holds, or the units that are covered in its group."""
    held = np.bincount(need.sets_of.take(sites).indices, minlength=len(need.sites))
    points, units = np.unique(need.covers.take(sites).indices), np.zeros_like(need.units)
    np.add.at(units, need.homes[points], need.weights[points])
    return np.concatenate([held, units])
