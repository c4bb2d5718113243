import itertools
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import clipper_gpu as cg
from bench.covering import published
from bench.optima import crowded_case
from clipper_gpu.analysis.idle_sites import idle_sites
from clipper_gpu.solvers.reproduce import repeat
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds, with_minimums
from tests.support.scattered import scattered_town, strict_policy
from tests.support.street_town import manhattan, street_town


@pytest.fixture(scope="module")
def greedy():
    return cg.solve(scattered_town(), strict_policy())


def repeated(plan):
    return repeat(plan.city, plan.scenario, plan.settings, json.loads(json.dumps(plan.steps)))


@settings(max_examples=80)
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
    assert not seed % 90 or not len(idle_sites(better))
    assert better.sites.tolist() == repeated(better).sites.tolist()
    if better.sites.tolist() != plan.sites.tolist():
        assert better.covered > plan.covered or len(idle_sites(plan))
        assert better.stop != "truncated"


@settings(max_examples=50)
@given(seeds)
@pytest.mark.filterwarnings("ignore:min_(sites|coverage) is")
def test_finds_the_optimum_under_minimums(seed):
    case = with_minimums(random_case(seed, most=10), seed)
    if (optimum := oracle.optimum(case)) is not None:
        plan = cg.solve(case.city(), case.scenario())
        better = cg.improve(plan.city, plan, work=10_000)
        assert oracle.meets_minimums(case, better.sites.tolist())
        assert better.covered == optimum
        assert not len(idle_sites(better))


@pytest.mark.parametrize(
    "rules",
    [
        {"min_sites": {"Grünau": 6, "Old Town": 2}},
        {"min_coverage": {"Grünau": 90, "Old Town": 30}, "spacing": 300},
        {"serve": [[f"x{x}y{y}" for y in range(x % 3, 11, 3)] for x in range(8)]},
        {"min_coverage": {"Grünau": 90}, "decay": [[0, 1], [100, 0.8]]},
    ],
)
def test_moves_the_sites_that_minimums_need(rules):
    city, scenario = street_town(), cg.Scenario(8, **rules)
    plan = cg.solve(city, scenario)
    better = cg.improve(city, plan, work=400)
    assert plan.score < better.score == cg.solve(city, scenario, "milp").score
    assert repeated(better).sites.tolist() == better.sites.tolist()


def test_trades_one_site_for_two():
    metres = 100 * np.abs(np.arange(3)[:, None] - np.arange(3))
    city = cg.Instance.from_arrays(np.eye(3), [9, 10, 9], distances=metres)
    plan = cg.solve(city, cg.Scenario(2, spacing=150))
    assert (plan.covered, cg.improve(city, plan).covered) == (10, 18)


def test_finds_the_optimum_where_version_1_is_stuck():
    city, scenario = crowded_case(2)
    plan = cg.solve(city, scenario)
    old = repeat(
        city, scenario, plan.settings, [{"step": "improve", "version": 1, "seed": 0, "work": 400}]
    )
    assert (
        old.covered
        < cg.improve(city, plan, work=400).covered
        == cg.solve(city, scenario, "milp").covered
    )


@pytest.mark.parametrize("spacing", [400, 700])
def test_a_spacing_that_is_walked_reaches_the_optimum(spacing):
    city, scenario = street_town(), cg.Scenario(12, spacing=spacing)
    plan = cg.solve(city, scenario)
    better = cg.improve(city, plan, work=300)
    assert plan.covered < better.covered == cg.solve(city, scenario, "milp").covered
    assert repeated(better).sites.tolist() == better.sites.tolist()


def test_a_lone_demand_point_gets_its_site_at_the_point():
    town = street_town()
    city = replace(town, units=7 * np.isin(town.ids, ["x2y3", "x8y8"]))
    plan = cg.solve(city, cg.Scenario(2))
    better = cg.improve(city, plan, work=1)
    assert better.covered == plan.covered == 14
    assert sorted(better.ids) == ["x2y3", "x8y8"] != sorted(plan.ids)
    nearby = cg.improve(city, cg.solve(city, cg.Scenario(2, forbidden=["x2y3"])), work=1)
    assert manhattan()[city.rows_of(["x2y3"])[0], nearby.sites].min() == 100


@pytest.mark.parametrize("seed", range(6))
def test_no_move_that_keeps_the_coverage_shortens_the_walks(seed):
    town, metres = street_town(seed), manhattan()
    city = replace(town, units=town.units * (town.units % 4 == 0))
    better = cg.improve(city, cg.solve(city, cg.Scenario(16)), work=20 * seed + 1)
    sites, walks = better.sites.tolist(), metres[better.sites].min(axis=0)
    covered = (walks <= 200) & (city.units > 0)
    for site, place in itertools.product(sites, range(len(metres))):
        moved = metres[[place if row == site else row for row in sites]].min(axis=0)
        if np.array_equal((moved <= 200) & (city.units > 0), covered):
            assert moved @ (city.units * covered) >= walks @ (city.units * covered)


def test_short_walks_in_costs_are_stored_with_the_run(clipper, tmp_path):
    city = cg.from_costs(np.array([[9.0, 2.5, 4.0]]), radius=10)
    plan = cg.solve(city, cg.Scenario(1))
    better = cg.improve(city, plan)
    assert (plan.sites.tolist(), better.sites.tolist()) == ([0], [1])
    cg.save_run(better, tmp_path / "run")
    assert clipper("archive", tmp_path / "run", "-o", tmp_path / "run.zip").code == 0
    assert clipper("verify", tmp_path / "run.zip").code == 0


@pytest.mark.parametrize(
    ("rules", "kept"), [({}, [1, 2]), ({"locks": [0]}, [0, 1, 2]), ({"serve": [[0]]}, [0, 1, 2])]
)
def test_an_idle_site_goes_unless_a_lock_or_a_minimum_needs_it(rules, kept):
    city = city_of([{1, 2, 3, 4}, {0, 1, 2}, {3, 4, 5}])
    plan = cg.solve(city, cg.Scenario(3, **rules))
    assert idle_sites(plan).tolist() == sorted({0, 1, 2} - set(kept))
    assert sorted(cg.improve(city, plan).sites.tolist()) == kept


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
    assert timed.steps == ({"step": "improve", "version": 2, "seed": 5, "work": work},)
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
