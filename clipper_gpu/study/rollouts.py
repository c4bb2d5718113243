"""The outcome of greedy selection at many budgets, from as few rollouts as can be."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.caps import resolve_caps
from clipper_gpu.model.constraints import resolve
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.selection.solve import solve_with

GREEDY = ("full", "fixed", "adaptive", "updated")
"""The methods whose rounds do not look at the budget, on which all that follows rests."""
MOST_SITES = 2**31 - 1  # the largest budget or cap that a scenario takes


def expect_settings(settings: object) -> Settings:
    """How to solve: as some plan was solved, or by default with `full`."""
    if not isinstance(settings, Settings | None):
        raise ClipperError(
            f"settings cannot be of type {type(settings).__name__}. Pass those of a plan that was "
            'solved in the way that you want, such as cg.solve(city, policy, "fixed").settings.'
        )
    return settings or Settings()


class Rollouts:
    """Outcomes by budget. The latest rollout answers as long as the caps make no difference."""

    def __init__(self, city: Instance, policy: Scenario, settings: Settings, backend: str) -> None:
        if settings.method not in GREEDY:
            raise ClipperError(
                f"The method {settings.method} is a control, and cannot search over budgets. "
                f"Choose from {', '.join(GREEDY)}."
            )
        self.city, self.scenario, self.settings, self.backend = city, policy, settings, backend
        self.growing = policy.caps in ("balanced", "prioritized")
        self._rules = resolve(city, replace(policy, budget=max(policy.budget, len(policy.locks))))
        self._latest: Plan | None = None
        self._solves = 0

    def unlimited(self, needed: int) -> Plan:
        """A rollout as with an endless budget, long enough to cover `needed` units or run dry."""
        caps = "none" if self.growing else self.scenario.caps
        budget = len(self.scenario.locks) + 512
        while (plan := self._solve(budget, caps)).stop == "budget" and plan.covered_units < needed:
            budget *= 2
        return plan

    def outcome(self, budget: int) -> tuple[int, int]:
        """The number of sites, and the units covered, of the plan for a budget."""
        plan, caps = self._latest, self._caps(budget)
        if plan is None or not _answers(plan, budget, caps):
            table = dict(zip(self.city.groups.labels, caps.tolist(), strict=True))
            # A little beyond the budget, so that it may answer for the next ones too.
            plan = self._solve(budget + len(table), table if self.growing else self.scenario.caps)
            if self._solves % 200 == 0:
                logging.getLogger(__name__).info(f"Solving for a budget of {budget:,}")
        beyond = plan.gain_units[budget - len(self.scenario.locks) :]
        return min(budget, len(plan.sites)), plan.covered_units - int(beyond.sum())

    def _caps(self, budget: int) -> Int64s:
        bare = Scenario(budget, self.scenario.caps)
        caps = resolve_caps(bare, self.city.groups, self._rules.locks, self._rules.allowed)
        return np.minimum(caps, MOST_SITES)

    def _solve(self, budget: int, caps: Any) -> Plan:
        scenario = replace(self.scenario, budget=min(budget, MOST_SITES), caps=caps)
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
