import itertools
import json
import time

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import clipper_gpu as cg
from bench.covering import published
from clipper_gpu.solvers.reproduce import repeat
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds
from tests.support.scattered import scattered_town, strict_policy


@pytest.fixture(scope="module")
def greedy():
    return cg.solve(scattered_town(), strict_policy())


def repeated(plan):
    return repeat(plan.city, plan.scenario, plan.settings, json.loads(json.dumps(plan.steps)))


@settings(max_examples=120)
@given(seeds)
def test_finds_the_optimum_of_small_problems(seed):
    case = random_case(seed, most=11)
    city = case.city()
    better = cg.improve(city, cg.solve(city, case.scenario(), "fixed", width=1), work=10_000)
    assert oracle.feasible(case, better.sites.tolist())
    assert better.covered == oracle.value(case, better.sites.tolist()) == oracle.optimum(case)
    assert better.steps[0]["work"] < 1000


@settings(max_examples=80)
@given(seeds)
def test_is_feasible_and_never_worse_wherever_it_is_stopped(seed):
    case = random_case(seed, most=60)
    city = case.city()
    plan = cg.solve(city, case.scenario(), "fixed", width=2)
    better = cg.improve(city, plan, seed=seed, work=seed % 90)
    assert oracle.feasible(case, better.sites.tolist())
    assert (better.gains > 0).all()
    assert better.sites.tolist() == repeated(better).sites.tolist()
    if better.sites.tolist() != plan.sites.tolist():
        assert better.covered > plan.covered
        assert better.stop != "truncated"


def test_beats_greedy_under_every_rule_and_lists_sites_by_falling_gain(greedy):
    better = cg.improve(greedy.city, greedy, work=250)
    assert better.coverage > greedy.coverage + 2
    assert better.ids[:2].tolist() == ["x3y3", "x20y11"]
    assert (np.diff(better.gains) <= 0).all()
    assert cg.audit(greedy.city, better).pooled[: len(better.gains)].tolist() == list(better.gains)


@pytest.mark.parametrize("factor", [1 / 7, 1e-9, 130_000_000])
def test_takes_weights_of_any_size(factor):
    city = scattered_town(factor=factor)
    plan = cg.solve(city, strict_policy())
    assert cg.improve(city, plan, work=250).coverage > plan.coverage + 2


def test_a_plan_that_cannot_be_bettered_keeps_its_order():
    city = city_of([{0}, {1, 2}, {3, 4, 5}])
    plan = cg.solve(city, cg.Scenario(3), "fixed", width=1, ranking=[3, 2, 1])
    assert cg.improve(city, plan, 600).sites.tolist() == plan.sites.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "rules",
    [{"budget": 0}, {"budget": 1, "locks": [0]}, {"forbidden": [0, 1]}, {"caps": {0: 0}}, {}],
)
@pytest.mark.parametrize("weights", [[0, 0], [1, 2]])
def test_returns_at_once_when_nothing_can_move(rules, weights):
    city = city_of([{0}, {1}], weights)
    plan = cg.solve(city, cg.Scenario(**rules))
    better = cg.improve(city, plan, 600)
    assert better.sites.tolist() == plan.sites.tolist()
    assert better.steps[0]["work"] <= 2


@pytest.mark.parametrize(("tick", "work"), [(0.5, 20), (0.0625, 160)])
def test_the_clock_sets_the_work_and_the_work_sets_the_plan(greedy, monkeypatch, tick, work):
    cg.improve(greedy.city, greedy, work=work)  # so that no kernel is loaded under this clock
    ticks = itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(ticks) * tick)
        timed = cg.improve(greedy.city, greedy, 10, seed=5)
    assert timed.steps == ({"step": "improve", "version": 1, "seed": 5, "work": work},)
    monkeypatch.setenv("CLIPPER_THREADS", "1")
    assert repeated(timed).sites.tolist() == timed.sites.tolist()


def test_reports_progress_that_never_falls_and_can_be_interrupted(greedy):
    seen = []
    better = cg.improve(greedy.city, greedy, work=150, progress=lambda *now: seen.append(now))
    spent, coverage = zip(*seen, strict=True)
    assert spent == tuple(done / 150 for done in range(1, 151))
    assert sorted(coverage) == list(coverage)
    assert greedy.coverage < coverage[-1] <= better.coverage

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cg.improve(greedy.city, greedy, progress=interrupt)


def test_no_time_changes_nothing(greedy):
    same = cg.improve(greedy.city, greedy, 0)
    assert same.sites.tolist() == repeated(same).sites.tolist() == greedy.sites.tolist()


@pytest.mark.parametrize(
    "options",
    [{"seconds": -1}, {"seconds": np.nan}, {"seconds": np.inf}, {"seed": -1}, {"work": 1.5}],
)
def test_refuses_bad_options(greedy, options):
    with pytest.raises(cg.ClipperError, match=next(iter(options))):
        cg.improve(greedy.city, greedy, **options)


def test_refuses_a_plan_of_another_city(greedy):
    with pytest.raises(cg.ClipperError, match="another city"):
        cg.improve(scattered_town(factor=2), greedy)


def test_a_plan_of_more_sites_than_one_region_holds():
    city = scattered_town(side=24)
    tiled = cg.Instance.from_arrays(
        sparse.block_diag([city.coverage] * 36), np.tile(city.weights, 36)
    )
    plan = cg.solve(tiled, cg.Scenario(20 * 36))
    assert cg.improve(tiled, plan, work=150).coverage > plan.coverage + 2


def test_the_frozen_instance_passes_its_target(frozen):
    plan = cg.solve(frozen, cg.Scenario(600, "balanced"))
    assert cg.improve(frozen, plan, work=200).coverage >= 96.3


def test_a_public_instance_reaches_its_published_value(data):
    cases = {(case.name, case.budget): case for case in published(data)}
    _, city, budget, value, sites = cases["NewYork", 70]
    assert cg.solve(city, cg.Scenario(budget, locks=sites)).covered == value
    assert cg.improve(city, cg.solve(city, cg.Scenario(budget)), work=600).covered >= value
