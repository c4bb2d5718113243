"""A better plan than greedy's, by local search within a time limit."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.arguments import expect_plan
from clipper_gpu.model.compile import compile_rules, refuse_minimums
from clipper_gpu.model.coverage import covered_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.values import amount
from clipper_gpu.solvers.search.adaptive import AdaptiveSearch
from clipper_gpu.solvers.search.ends import plan_of, search_from
from clipper_gpu.solvers.search.lns import NeighbourhoodSearch
from clipper_gpu.solvers.search.short_walks import nearness_in, shorten_walks
from clipper_gpu.solvers.steps import (
    MOST_SECONDS,
    MOST_STEPS,
    MOST_WORK,
    Improvement,
    earlier_ids,
    read_steps,
    written,
)
from clipper_gpu.solvers.time_limit import running_clock, spend

Progress = Callable[[float, float], object]
"""Takes the share of the limit that is spent, from 0 to 1, and the coverage so far in percent."""


def improve(
    city: Instance,
    plan: Plan,
    seconds: float = 10,
    seed: int = 0,
    *,
    work: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Search for a plan that covers more under the same policy. It never covers less.

    Parameters
    ----------
    city, plan
        The plan, and the city on which it was made. If it came from `replan`, the sites that it
        retained stay where they are.
    seconds : float
        The time limit, compilation aside. The search ends sooner if it can find nothing better.
    seed : int
        The seed of all random choices.
    work : int, optional
        Stop after this many pieces of work and ignore the clock. A plan's last step holds the work
        that was done, and the same seed and work give the same plan on any machine.
    progress : function, optional
        Called after each piece with the share of the limit that is spent and the coverage so far.

    Returns
    -------
    Plan
        The locks and any retained sites, and then the others by falling gain. If nothing better
        was found, the sites and their order are those of `plan`.
    """
    expect_plan(city, plan)
    seconds = amount(seconds, "seconds", MOST_SECONDS)
    asked = Improvement(seed, MOST_WORK if work is None else work, version=2)
    read_steps(plan.steps)  # no run could replay a search that follows an unknown step
    return improve_with(city, plan, asked, seconds if work is None else None, progress)


def improve_with(
    city: Instance,
    plan: Plan,
    asked: Improvement,
    seconds: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """The version that was asked. Without `seconds`, it stops only after the work that was."""
    if len(plan.steps) >= MOST_STEPS:
        raise ClipperError(f"The plan was improved {MOST_STEPS:,} times. Start from a new solve.")
    instance, fixed = objective(city, plan.scenario), _fixed_sites(plan)
    if asked.work == 0 or seconds == 0:
        return replace(plan, steps=(*plan.steps, written(replace(asked, work=0))))

    def report(spent: float) -> None:
        if progress is not None:
            progress(spent, instance.percent_of(fixed_units + best.covered))

    with running_clock() as clock:
        rules, fixed_units = compile_rules(instance, plan.scenario), covered_units(instance, fixed)
        best = search_from(instance, rules, fixed, plan.sites)
        if asked.version == 1:
            refuse_minimums(rules, "Version 1 of the search")
        else:
            nearness_in(city)  # now, so that it counts towards the time limit
        search = (NeighbourhoodSearch if asked.version == 1 else AdaptiveSearch)(best, asked.seed)
        done = spend(search.pieces(), asked.work, seconds, clock, report)

    best.tidy()
    if fixed_units + best.covered <= plan.score_units:
        best.stand_on(plan.sites)
    if asked.version > 1:
        shorten_walks(city, best, fixed)
    steps = (*plan.steps, written(replace(asked, work=done)))
    if np.array_equal(best.rows, np.setdiff1d(plan.sites, fixed)):
        return replace(plan, steps=steps)
    return plan_of(plan, plan.scenario, rules, fixed, best.rows, steps)


def _fixed_sites(plan: Plan) -> Int64s:
    """The locks, and the sites that a replanning retained: moving one would be a further change."""
    fixed = np.arange(len(plan.sites)) < len(plan.scenario.locks)
    if (previous := earlier_ids(plan.steps)) is not None:
        earlier = set(previous)
        retained = np.array([name in earlier for name in plan.ids.tolist()], bool) & ~fixed
        logging.getLogger(__name__).info(
            "The %s sites retained from the earlier plan stay where they are.",
            f"{retained.sum():,}",
        )
        fixed |= retained
    return plan.sites[fixed]
