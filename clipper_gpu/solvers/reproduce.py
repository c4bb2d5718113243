"""The exact replay of any plan, however it was made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.replan.replan import replan_with
from clipper_gpu.solvers.replan.version_1 import replan_v1
from clipper_gpu.solvers.search.fewest import fewest_with
from clipper_gpu.solvers.search.improve import improve_with
from clipper_gpu.solvers.solve import solve_with
from clipper_gpu.solvers.steps import (
    Reduction,
    Replanning,
    Reservation,
    read_steps,
    unknown_step,
)

REPEATS: dict[tuple[str, int], Callable[[Instance, Any, Any], Plan]] = {
    ("improve", 1): improve_with,
    ("improve", 2): improve_with,
    ("fewest", 1): fewest_with,
    ("replan", 1): replan_v1,
    ("replan", 2): replan_with,
}
"""Each takes the city, the plan so far (a replanning: the scenario) and the step.

They are never `improve` or `replan` themselves, which run whichever version is today's default.
A reservation is data for `solve`, and has no code of its own.
"""


def later_steps(steps: object) -> list[str]:
    """In words, each of a stored plan's steps that only a later release can repeat."""
    listed = steps if isinstance(steps, list | tuple) else ()
    return [words for step in listed if (words := unknown_step(step))]


def repeat(
    city: Instance,
    scenario: Scenario,
    settings: Settings,
    steps: Sequence[Mapping[str, object]],
    backend: str = "auto",
) -> Plan:
    """Make a plan again from what its record holds. No clock and no earlier run is consulted.

    Parameters
    ----------
    city, scenario, settings, steps
        The attributes of the plan that have these names.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the greedy rollout runs. Replanning and improving always run on the processor.

    Raises
    ------
    ClipperError
        If a step is malformed, or comes from a later release. Nothing has run by then.
    """
    city, scenario, checked = expect_city(city), expect_scenario(scenario), read_steps(steps)
    if starts := [step.start for step in checked if isinstance(step, Reduction)]:
        scenario = replace(scenario, budget=starts[0])
    if checked and isinstance(checked[0], Replanning):
        first = checked.pop(0)
        plan = REPEATS[first.name, first.version](city, scenario, first)
    elif checked and isinstance(reserved := checked[0], Reservation):
        plan = solve_with(city, scenario, settings, backend, reserved)
        del checked[0]
    else:
        plan = solve_with(city, scenario, settings, backend)
    for step in checked:
        plan = REPEATS[step.name, step.version](city, plan, step)
    return plan
