"""A plan for a new policy that changes an earlier plan as little as it must."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import MOST_WEIGHT
from clipper_gpu.model.arguments import AnyPolicy, expect_city, expect_scenario
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.coverage import covered_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective, plain
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.finish import by_falling_gain, finish, trace_of
from clipper_gpu.solvers.replan.earlier import ids_of, known_rows, least_units
from clipper_gpu.solvers.replan.mend import mended
from clipper_gpu.solvers.replan.sites import Sites
from clipper_gpu.solvers.replan.stages import keep_feasible, stages
from clipper_gpu.solvers.steps import ReplanningV2, written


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

    With neither option, no site that could stay is moved. If minimums are not met, as few sites
    make way for them as can be found.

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

    Raises
    ------
    ClipperError
        If no plan meets the minimums.
    """
    city = expect_city(city)
    step = ReplanningV2(max_changes, min_gain, ids_of(city, previous), None, version=2)
    return replan_with(city, expect_scenario(policy), step)


def replan_with(city: Instance, scenario: Scenario, step: ReplanningV2) -> Plan:
    """`replan` with its options already gathered, as a run records them."""
    earlier, city = known_rows(plain(city), step.previous), objective(city, scenario)
    sites, step = _repaired(city, scenario, earlier, step)
    limit = 0 if step.max_changes is None and step.min_gain is None else step.max_changes
    for changes in stages(sites, min(least_units(city, step.min_gain), MOST_WEIGHT + 1), []):
        if changes == limit:
            break
    rules, rows = sites.rules, sites.rows
    retained, new = earlier[sites.now.slots[earlier] >= 0], rows[~sites.field.standing[rows]]
    gaining = by_falling_gain(city, np.append(rules.fixed, retained), new)
    trace = trace_of(city, rules, np.concatenate([retained, gaining, np.setdiff1d(new, gaining)]))
    return finish(city, scenario, Settings(), rules, trace, backend="cpu", steps=(written(step),))


def tradeoff(city: Instance, policy: AnyPolicy, previous: Plan) -> list[Tradeoff]:
    """What each further change buys: one entry per `max_changes`, from 0 until no move pays.

    The arguments are those of `replan`, which gives the plan of any entry.
    """
    city, scenario = expect_city(city), expect_scenario(policy)
    step = ReplanningV2(None, None, ids_of(city, previous), None, version=2)
    earlier, instance = known_rows(city, step.previous), objective(city, scenario)
    sites, _ = _repaired(instance, scenario, earlier, step)
    locks, changed, entries = sites.rules.fixed, list[int](), []
    locked, retained_locks = covered_units(instance, locks), int(np.isin(locks, earlier).sum())
    coverage = _Coverage(city)
    for changes in stages(sites, 1, changed):
        retained, score = retained_locks + sites.retained, locked + sites.covered
        removed, added = len(step.previous) - retained, len(locks) + sites.count - retained
        units = score
        if instance is not city:
            units = coverage.after(changed if changes else [*locks.tolist(), *sites.rows.tolist()])
        changed.clear()
        entry = Tradeoff(
            changes, retained, removed, added, city.weight_of(units), city.percent_of(units)
        )
        entry.decayed = None if instance is city else instance.weight_of(score)
        entries.append(entry)
    return entries


def _repaired(
    city: Instance, scenario: Scenario, earlier: Int32s, step: ReplanningV2
) -> tuple[Sites, ReplanningV2]:
    """Sites that keep every rule, and the step with those sites if minimums had to be met."""
    sites = Sites(city, compile_rules(city, scenario), earlier)
    if step.start is None:
        keep_feasible(sites)
        if sites.meets_minimums:
            return sites, step
        step = replace(step, start=city.ids[mended(city, scenario, sites)].tolist())
    sites.start(rows := city.rows_of(step.start or ()))
    if (sites.now.closed[rows] > 1).any() or not (sites.within_limits and sites.meets_minimums):
        raise ClipperError(
            "The sites from which the replanning starts break the policy.",
            cure="Use an unchanged copy of the run, or replan again.",
        )
    return sites, step


class _Coverage:
    """The plain coverage of sites that come and go, for a search that counts something else."""

    def __init__(self, city: Instance) -> None:
        self.city, self.sites, self.units = city, set[int](), 0
        self.depths = np.zeros(len(city.units), np.int32)

    def after(self, changed: list[int]) -> int:
        for site in changed:
            points, lifted = self.city.incidence.row(site), site in self.sites
            alone = int(self.city.units[points[self.depths[points] == lifted]].sum())
            self.depths[points] += -1 if lifted else 1
            self.units += -alone if lifted else alone
            self.sites ^= {site}
        return self.units
