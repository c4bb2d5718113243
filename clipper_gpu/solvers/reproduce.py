"""The exact replay of any plan, however it was made."""

from collections.abc import Mapping, Sequence
from typing import Any

from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.search.improve import improve
from clipper_gpu.solvers.search.replan import replan_with
from clipper_gpu.solvers.solve import solve_with
from clipper_gpu.solvers.steps import Improvement, Replanning, read_steps


def repeat(
    city: Instance,
    scenario: Scenario,
    settings: Settings,
    steps: Sequence[Mapping[str, Any]],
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
    if checked and isinstance(checked[0], Replanning):
        plan = replan_with(city, scenario, checked[0])
    else:
        plan = solve_with(city, scenario, settings, backend)
    for step in checked:
        if isinstance(step, Improvement):
            plan = improve(city, plan, seed=step.seed, work=step.work)
    return plan
