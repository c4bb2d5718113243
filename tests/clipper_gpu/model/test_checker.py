"""The checker refuses exactly what the naive reading of the rules refuses."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.model.checker import violations
from clipper_gpu.model.plan import InfeasiblePlanError
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds


def four_in_a_row():
    metres = 10 * np.abs(np.subtract.outer(range(4), range(4)))
    options = {"groups": ["west", "west", "east", "east"], "ids": list("abcd")}
    return city_of([{0}, {1}, {2}, {3}], distances=metres, **options)


@settings(max_examples=150)
@given(seed=seeds)
def test_random_sets_of_sites_are_judged_as_by_the_oracle(seed):
    case, random = random_case(seed, most=12), np.random.default_rng(seed)
    city, scenario = case.city(), case.scenario()
    for _ in range(6):
        others = [row for row in range(len(case.covers)) if row not in scenario.locks]
        sites = [*scenario.locks, *random.permutation(others)[: random.integers(4)].tolist()]
        assert (not violations(city, scenario, sites)) == oracle.feasible(case, sites)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"budget": 1}, "more than the budget of 1"),
        ({"locks": ["d"]}, "'d' are not in the plan"),
        ({"forbidden": ["b"]}, "'b' are forbidden"),
        ({"active_groups": ["east"]}, "no active proposal group"),
        ({"caps": {"west": 1}}, "'west' holds 2 sites"),
        ({"budget": 2, "caps": "balanced"}, "its cap of 1"),
        ({"conflicts": [["a", "b"]]}, "one conflict class"),
        ({"spacing": 10.001}, "10 m apart"),
    ],
)
def test_no_plan_can_be_made_that_breaks_a_rule(rules, message):
    plan = cg.solve(four_in_a_row(), cg.Scenario(2))
    assert plan.ids.tolist() == ["c", "d"]
    with pytest.raises(InfeasiblePlanError, match=message):
        replace(plan, sites=np.array([0, 1]), scenario=cg.Scenario(**rules))


@pytest.mark.parametrize(
    ("rules", "rule"),
    [
        ({"budget": 1}, "budget"),
        ({"caps": {"west": 1}}, "cap"),
        ({"conflicts": [["a", "b"]]}, "conflict class"),
        ({"spacing": 11}, "spacing of 11 m"),
    ],
)
def test_locks_that_break_the_policy_are_named_with_the_rule(rules, rule):
    with pytest.raises(cg.ClipperError, match=rule) as refusal:
        cg.solve(four_in_a_row(), cg.Scenario(locks=["a", "b"], **rules))
    assert "'a'" in str(refusal.value)
    assert "'b'" in str(refusal.value)


def test_exempt_locks_may_crowd_but_new_sites_keep_their_distance():
    scenario = cg.Scenario(4, locks=["a", "b"], spacing=20, exempt_locks=True)
    assert cg.solve(four_in_a_row(), scenario).ids.tolist() == ["a", "b", "d"]


def test_a_lock_overrides_an_exclusion():
    scenario = cg.Scenario(1, locks=["a"], forbidden=["a"])
    assert cg.solve(four_in_a_row(), scenario).ids.tolist() == ["a"]
