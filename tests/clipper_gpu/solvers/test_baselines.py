"""The compiled baselines, held to a naive reading of each on Python sets."""

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.kernels.cpu.baselines import lazy, rescan
from clipper_gpu.kernels.problem import ADAPTIVE, FIXED, Job, Pooling
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.methods import GREEDY, METHODS
from clipper_gpu.solvers.greedy.ranking import order_of
from tests.support import oracle
from tests.support.cases import city_of, random_case, random_options, seeds


def gains(case, sites):
    """What each valid candidate would add."""
    before, limits = oracle.value(case, sites), oracle.caps(case)
    plans = {row: [*sites, row] for row in range(len(case.covers))}
    valid = {row: plan for row, plan in plans.items() if oracle.feasible(case, plan, limits)}
    return {row: oracle.value(case, plan) - before for row, plan in valid.items()}


def assert_sound(case, plan):
    sites = plan.sites.tolist()
    assert oracle.feasible(case, sites)
    assert plan.covered == oracle.value(case, sites)
    assert (plan.gains > 0).all()
    assert not any(gains(case, sites).values())
    assert plan.stop == ("budget" if len(sites) == case.rules["budget"] else "exhausted")
    report = cg.audit(plan.city, plan)
    assert (plan.screening >= report.omitted).all()
    return report


@settings(max_examples=150)
@given(seeds)
def test_rescan_and_lazy_give_the_plan_of_full(seed):
    case = random_case(seed, most=60)
    city, options = case.city(), random_options(seed, len(case.covers))
    full = cg.solve(city, case.scenario(), **options)
    for method in ("rescan", "lazy"):
        plan = cg.solve(city, case.scenario(), method, **options)
        assert plan.sites.tolist() == full.sites.tolist()
        assert plan.gains.tolist() == full.gains.tolist()
        assert plan.screening.tolist() == full.screening.tolist()
        assert (plan.covered, plan.stop, plan.caps) == (full.covered, full.stop, full.caps)


@settings(max_examples=150)
@given(seeds)
def test_rescan_and_lazy_run_the_same_pools_as_the_rollout(seed):
    case = random_case(seed, most=60)
    city, options = case.city(), random_options(seed, len(case.covers))
    sizes = [options[name] for name in ("width", "slots", "min_slots")]
    rules = compile_rules(city, case.scenario())
    for method, kind in (("fixed", FIXED), ("adaptive", ADAPTIVE)):
        expected = cg.solve(city, case.scenario(), method, *sizes).sites[len(rules.fixed) :]
        job = Job(order_of(city), rules, Pooling(kind, *sizes, False, 0))
        for baseline in (rescan.rescan, lazy.lazy):
            assert baseline(city.incidence, city.units, job).rows.tolist() == expected.tolist()


@settings(max_examples=60)
@given(seeds)
def test_stochastic_keeps_the_rules_and_never_stops_early(seed):
    case = random_case(seed)
    assert_sound(case, cg.solve(case.city(), case.scenario(), "stochastic", seed=seed))


@settings(max_examples=60)
@given(seeds)
def test_threshold_takes_at_least_95_percent_of_the_best_gain(seed):
    case = random_case(seed)
    report = assert_sound(case, cg.solve(case.city(), case.scenario(), "threshold"))
    assert (20 * report.pooled >= 19 * (report.best - 1)).all()


@settings(max_examples=60)
@given(seeds)
def test_no_single_exchange_improves_on_local_search(seed):
    case = random_case(seed, most=25)
    city = case.city()
    plan = cg.solve(city, case.scenario(), "local", seed=seed)
    assert_sound(case, plan)
    assert plan.covered >= cg.solve(city, case.scenario()).covered
    for site in plan.sites[len(case.rules["locks"]) :]:
        rest = [row for row in plan.sites.tolist() if row != site]
        assert oracle.value(case, rest) + max(gains(case, rest).values()) == plan.covered


def test_local_search_repairs_what_greedy_gets_wrong():
    city = city_of([{1, 2, 3, 4}, {0, 1, 2}, {3, 4, 5}])
    assert cg.solve(city, cg.Scenario(2)).covered == 5
    assert cg.solve(city, cg.Scenario(2), "local").sites.tolist() == [1, 2]


def ring():
    """A city that needs no random generator to make."""
    covers = [{(row * 7 + step * step) % 400 for step in range(3 + row % 9)} for row in range(300)]
    return city_of(covers, [1 + point * point % 17 for point in range(400)])


@pytest.mark.parametrize(
    ("method", "seed", "fingerprint"),
    [
        ("stochastic", 0, (2582, 74593)),
        ("stochastic", 2**63 - 1, (2532, 70522)),
        ("threshold", 0, (2595, 75634)),
        ("local", 0, (2614, 70181)),
        ("local", 3, (2615, 71603)),
    ],
)
def test_stored_runs_will_replay(method, seed, fingerprint):
    """These figures must never change: a better baseline needs a new name."""
    plan = cg.solve(ring(), cg.Scenario(30), method, seed=seed)
    assert (plan.covered, int(plan.sites @ np.arange(1, 31))) == fingerprint


def test_a_run_in_many_slices_is_the_same(frozen):
    plan = cg.solve(frozen, cg.Scenario(25), "rescan")
    assert plan.sites.tolist() == cg.solve(frozen, cg.Scenario(25)).sites.tolist()
    assert cg.solve(frozen, cg.Scenario(600, "balanced"), "lazy").covered == 441_415


@pytest.mark.parametrize("method", [name for name in METHODS if name not in GREEDY])
def test_solve_many_gives_the_plans_of_solve(method):
    city, policies = ring(), [cg.Scenario(budget, locks=[5]) for budget in (1, 3, 6)]
    plans = cg.solve_many(city, policies, method, width=20, seed=4)
    for policy, plan in zip(policies, plans, strict=True):
        alone = cg.solve(city, policy, method, width=20, seed=4)
        assert plan.sites.tolist() == alone.sites.tolist()
    with pytest.raises(cg.ClipperError, match=r"policies\[1\]"):
        cg.solve_many(city, [policies[0], cg.Scenario(1, locks=[1, 2])], method)


def test_a_baseline_says_that_it_runs_on_the_cpu():
    with pytest.warns(cg.ClipperWarning, match="cpu back end"):
        assert cg.solve(ring(), cg.Scenario(2), "lazy", backend="numpy").backend == "cpu"
    with pytest.raises(cg.ClipperError, match="backend"):
        cg.solve(ring(), cg.Scenario(2), "lazy", backend="abacus")


@pytest.mark.parametrize("seed", [-1, 1.5, "1", None, 2**63])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(cg.ClipperError, match="seed"):
        cg.solve(ring(), cg.Scenario(2), "stochastic", seed=seed)
