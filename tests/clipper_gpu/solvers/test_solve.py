"""Worked examples at the edges that generated cases seldom reach."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import clipper_gpu as cg
from tests.support.cases import city_of, random_case

on_both = pytest.mark.parametrize("backend", ["cpu", "numpy"])
TWINS = [{0, 1}, {0, 1}, {2}]  # a pool of one stalls on the second twin


@on_both
@pytest.mark.parametrize(
    ("options", "sites", "stop"),
    [
        ({}, [0], "truncated"),
        ({"scan": False}, [0], "unverified"),
        ({"enlarge": True}, [0, 2], "exhausted"),
    ],
)
def test_a_pool_that_runs_dry(backend, options, sites, stop):
    plan = cg.solve(city_of(TWINS), cg.Scenario(3), "fixed", width=1, backend=backend, **options)
    assert (plan.sites.tolist(), plan.stop) == (sites, stop)


def test_the_audit_names_the_missed_candidate_and_settles_the_stop():
    city = city_of(TWINS)
    report = cg.audit(city, cg.solve(city, cg.Scenario(3), "fixed", width=1, scan=False))
    assert (report.omitted.tolist(), report.missed.tolist()) == ([0, 1], [-1, 2])
    assert (report.stop, report.share_without_omission) == ("truncated", 50)
    assert report.omitted_over_added == 0.5


def test_the_trigger_flags_rounds_by_their_screening_score():
    plan = cg.solve(city_of(TWINS), cg.Scenario(2), trigger=0)
    assert (plan.screening.tolist(), plan.triggered.tolist()) == ([0, 1], [1])


def test_a_function_of_the_city_can_rank():
    plan = cg.solve(city_of(TWINS), cg.Scenario(1), "fixed", width=1, ranking=lambda city: city.ids)
    assert plan.sites.tolist() == [2]


@on_both
def test_gains_are_exact_up_to_the_stated_total(backend):
    weights = [249_999_999_999, 250_000_000_000, 1]
    city = city_of([{0}, {1}, {0, 2}], weights)
    plan = cg.solve(city, cg.Scenario(3), backend=backend)
    assert (plan.sites.tolist(), plan.covered) == ([1, 2], 500_000_000_000)
    assert cg.audit(city, plan, backend).best.tolist() == [250_000_000_000] * 2 + [0]


def test_adaptive_shares_do_not_overflow():
    # Slots times candidates times singleton coverage passes 2**64 here.
    count, random = 9000, np.random.default_rng(0)
    rows = np.repeat(np.arange(count), 3)
    columns = np.column_stack([np.zeros(count, int), random.integers(1, 400, (count, 2))]).ravel()
    coverage = sparse.coo_array((np.ones(len(rows)), (rows, columns)))
    weights = [490_000_000_000, *random.integers(1, 10**6, 399)]
    city = cg.Instance.from_arrays(coverage, weights, groups=np.arange(count) % 7 == 0)
    fast, plain = (
        cg.solve(city, cg.Scenario(60), "adaptive", slots=5001, backend=name)
        for name in ("cpu", "numpy")
    )
    assert fast.sites.tolist() == plain.sites.tolist()


@on_both
@pytest.mark.parametrize(
    ("covers", "weights", "budget", "stop"),
    [([{0}], [0], 1, "exhausted"), ([set()], [], 1, "exhausted"), ([{0}], [1], 0, "budget")],
)
def test_nothing_to_do_gives_an_empty_plan(backend, covers, weights, budget, stop):
    city = city_of(covers, weights)
    plan = cg.solve(city, cg.Scenario(budget), backend=backend)
    assert (len(plan.sites), plan.coverage, plan.stop) == (0, 0, stop)
    assert cg.audit(city, plan, backend).stop == stop


@on_both
def test_many_policies_give_the_plans_of_single_solves(backend):
    city = random_case(5, most=200).city()
    policies = [cg.Scenario(budget, "balanced", spacing=budget) for budget in range(0, 30, 3)]
    singly = [cg.solve(city, policy, "fixed", width=3).sites.tolist() for policy in policies]
    together = cg.solve_many(city, iter(policies), "fixed", backend, width=3)
    assert [plan.sites.tolist() for plan in together] == singly
    assert cg.solve_many(city, [], backend=backend) == []


def test_a_bad_policy_among_many_is_named_by_its_position():
    with pytest.raises(cg.ClipperError, match=r"policies\[1\]"):
        cg.solve_many(city_of(TWINS), [cg.Scenario(1), cg.Scenario(1, locks=[9])])


def test_threads_share_a_new_city_safely():
    case = random_case(5, most=200)
    city, scenario = case.city(), cg.Scenario(25, spacing=25)
    with ThreadPoolExecutor(8) as pool:
        plans = list(pool.map(lambda _: cg.solve(city, scenario).sites.tolist(), range(16)))
    assert plans == [cg.solve(case.city(), scenario, backend="numpy").sites.tolist()] * 16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fixd"}, "Did you mean 'fixed'"),
        ({"backend": "gpu"}, "Choose from"),
        ({"width": 0}, "width"),
        ({"ranking": [1, 2]}, "one number for each"),
        ({"policy": {"budget": 3}}, "cg.Scenario"),
        ({"city": "oslo.city"}, "cg.load"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(cg.ClipperError, match=message):
        cg.solve(**{"city": city_of(TWINS), "policy": cg.Scenario(1)} | options)


def test_a_plan_is_audited_only_on_its_own_city():
    with pytest.raises(cg.ClipperError, match="another city"):
        cg.audit(city_of([{0}]), cg.solve(city_of(TWINS), cg.Scenario(1)))
