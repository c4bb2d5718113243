"""Targets and curves agree with solving every budget separately."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.analysis.budget_curve import coverage_curve, round_budgets, solve_for_coverage
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.solve import solve_with
from tests.support.cases import city_of, random_case, random_options, seeds


def every_budget(seed):
    case = random_case(seed, most=24)
    city, scenario = case.city(), case.scenario()
    chosen = Settings(GREEDY[seed % 4], **random_options(seed, 1) | {"ranking": None})
    budgets = range(len(scenario.locks), len(city.ids) + 6)
    plans = [solve_with(city, replace(scenario, budget=b), chosen) for b in budgets]
    return city, scenario, chosen, budgets, plans


@settings(max_examples=120)
@given(seeds)
def test_each_point_of_the_curve_is_the_plan_for_that_budget(seed):
    city, scenario, chosen, budgets, plans = every_budget(seed)
    curve = coverage_curve(city, scenario, budgets, chosen)
    assert curve.covered.tolist() == [plan.covered for plan in plans]
    assert curve.sites.tolist() == [len(plan.sites) for plan in plans]
    assert curve.coverage.tolist() == [plan.coverage for plan in plans]


@settings(max_examples=120)
@given(seeds)
def test_a_target_gets_the_first_budget_that_reaches_it(seed):
    city, scenario, chosen, _, plans = every_budget(seed)
    for target in sorted({plan.coverage for plan in plans} - {0})[::-3]:
        first = next(plan for plan in plans if plan.coverage >= target)
        found = solve_for_coverage(city, scenario, target, chosen)
        assert found.scenario == first.scenario
        assert found.sites.tolist() == first.sites.tolist()


def test_a_prefix_of_a_larger_plan_is_not_the_answer_under_balanced_caps():
    city = city_of([{0}, {1}, {2}], [45, 45, 10], groups=["a", "a", "b"])
    assert solve_for_coverage(city, cg.Scenario(), 90).scenario.budget == 2
    plan = solve_for_coverage(city, cg.Scenario(caps="balanced"), 90)
    assert (plan.scenario.budget, plan.coverage) == (3, 100)


def test_caps_can_steer_a_small_budget_to_what_no_large_one_reaches():
    city = city_of([{0}, {1}, {2}, {3}], [6, 5, 4, 4], groups=list("aabc"))
    scenario = cg.Scenario(caps="balanced", conflicts=[[1, 2], [1, 3]])
    assert cg.solve(city, scenario).covered == 11
    assert solve_for_coverage(city, scenario, 70).covered == 14
    with pytest.raises(cg.ClipperError, match=r"73\.68 %, with 3 sites"):
        solve_for_coverage(city, scenario, 99)


def test_locks_that_suffice_are_the_whole_plan():
    city = city_of([{0}, {1}, {2}], [45, 45, 10])
    plan = solve_for_coverage(city, cg.Scenario(budget=0, locks=[0, 2]), 40)
    assert (plan.scenario.budget, plan.sites.tolist()) == (2, [0, 2])


@pytest.mark.parametrize(
    ("rules", "cause"),
    [({"forbidden": [2]}, "covers 33.3 %"), ({"conflicts": [[1, 2]]}, "conflicts or caps")],
)
def test_an_unreachable_target_names_a_reachable_one(rules, cause):
    city, scenario = city_of([{0}, {1}, {2}]), cg.Scenario(**rules)
    with pytest.raises(cg.ClipperError, match=rf"66\.66 %, with 2 sites.*{cause}"):
        solve_for_coverage(city, scenario, 90)
    assert len(solve_for_coverage(city, scenario, 66.66).sites) == 2


@pytest.mark.parametrize("target", [0, -1, 100.5, float("nan"), "90", None, True])
def test_a_target_must_be_a_percentage(target):
    with pytest.raises(cg.ClipperError, match="target coverage"):
        solve_for_coverage(city_of([{0}]), cg.Scenario(), target)


def test_a_fraction_is_taken_as_a_percentage_with_a_warning():
    with pytest.warns(cg.ClipperWarning, match="For 90 %, give 90"):
        solve_for_coverage(city_of([{0}]), cg.Scenario(), 0.9)


def test_default_budgets_are_round_and_hold_the_locks_and_the_policys_own():
    assert round_budgets(cg.Scenario(37, locks=[1, 2])) == sorted([2, 37, 74, *range(5, 74, 5)])
    with pytest.raises(cg.ClipperError, match="from 1 up"):
        coverage_curve(city_of([{0}]), cg.Scenario(locks=[0]), [0, 1])


def test_the_frozen_instance_needs_no_more_than_its_known_plan(frozen):
    scenario = cg.Scenario(caps="balanced")
    assert coverage_curve(frozen, scenario, [600, 900]).covered[0] == 441_415
    plan = solve_for_coverage(frozen, scenario, 90)
    fewer = cg.solve(frozen, replace(scenario, budget=plan.scenario.budget - 1))
    assert fewer.coverage < 90 <= plan.coverage
