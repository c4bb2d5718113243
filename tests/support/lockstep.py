"""Scenarios that differ in every rule, solved together and one by one."""

from dataclasses import replace

import numpy as np

import clipper_gpu as cg
from tests.support.cases import random_case, random_options


def outcome(plan):
    arrays = plan.sites, plan.gains, plan.screening, plan.enlarged
    return [array.tolist() for array in arrays], plan.covered, plan.stop


def assert_lockstep_equals_single(seed, method, backend):
    case = random_case(seed, most=300)
    city, base, count = case.city(), case.scenario(), len(case.covers)
    random = np.random.default_rng(seed)
    scenarios = [base, replace(base, budget=len(base.locks), caps="none")]
    for caps in ("none", "balanced", "prioritized", {case.groups[0]: 0}):
        scenarios.append(
            cg.Scenario(
                int(random.integers(1, 40)),
                caps,
                forbidden=random.choice(count, count // 3),
                conflicts=random.choice(count, (random.integers(3), count // 5)),
                spacing=int(random.choice([0, 10, 25])),
            )
        )
    options = random_options(seed, count)
    if seed % 2:  # lists that span several words
        options |= {"width": 35, "slots": 90}
    together = cg.solve_many(city, scenarios, method, backend, **options)
    alone = [cg.solve(city, scenario, method, backend="cpu", **options) for scenario in scenarios]
    assert {plan.backend for plan in together} == {backend}
    assert list(map(outcome, together)) == list(map(outcome, alone))
