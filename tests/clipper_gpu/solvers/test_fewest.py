import itertools
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from bench.instances.public import san_francisco
from clipper_gpu.solvers.reproduce import repeat
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds
from tests.support.street_town import street_town


@pytest.fixture
def ticking(monkeypatch):
    """A clock under which a second is 500 pieces of work."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) / 500)


def repeats(plan):
    again = repeat(plan.city, plan.scenario, plan.settings, json.loads(json.dumps(plan.steps)))
    return (again.sites.tolist(), again.scenario) == (plan.sites.tolist(), plan.scenario)


@settings(max_examples=60)
@given(seeds)
def test_finds_the_fewest_sites_of_small_problems(seed):
    case = random_case(seed, most=10)
    case.rules["caps"], locks = "none", len(case.rules["locks"])
    optima = [
        oracle.optimum(replace(case, rules=case.rules | {"budget": budget}))
        for budget in range(locks, len(case.covers) + 1)
    ]
    city, needed = case.city(), optima[min(seed % 6, len(optima) - 1)]
    if (percent := city.percent_of(needed)) >= 1:
        plan = cg.solve_for_coverage(city, case.scenario(), percent, seconds=60)
        assert plan.covered >= needed
        assert len(plan.sites) == plan.scenario.budget == locks + optima.index(needed)
        assert repeats(plan)


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"caps": "balanced", "locks": ["x0y0"], "spacing": 200},
        {"min_sites": {"Grünau": 9}},
        {"decay": "gentle"},
    ],
)
@pytest.mark.parametrize("seconds", [0.002, 0.01, 1])
def test_reaches_the_target_wherever_it_is_stopped(rules, seconds, ticking):
    city, policy = street_town(), cg.Scenario(**rules)
    greedy = cg.solve_for_coverage(city, policy, 99)
    plan = cg.solve_for_coverage(city, policy, 99, seconds=seconds, seed=3)
    assert not greedy.steps
    assert plan.coverage >= 99
    assert len(plan.sites) <= len(greedy.sites) - (seconds == 1)
    assert repeats(plan)


def test_spares_sites_that_only_minimums_need():
    places = [[0, 1], [0, 1], [1, 3], [0, 2], [0, 2], [2, 4]]
    city = city_of([{0}] * 5)
    plan = cg.solve_for_coverage(city, cg.Scenario(serve=places), 100, seconds=60)
    assert sorted(plan.sites.tolist()) == [1, 2]


def test_reaches_a_target_that_greedy_cannot_and_refuses_one_that_no_plan_can():
    city = city_of([{0}, {1}, {2}], [9, 10, 9])
    policy = cg.Scenario(conflicts=[[0, 1], [1, 2]])
    with pytest.raises(cg.ClipperError, match=r"35\.71 %, with 1 site"):
        cg.solve_for_coverage(city, policy, 60)
    plan = cg.solve_for_coverage(city, policy, 60, seconds=60)
    assert (plan.sites.tolist(), plan.scenario.budget) == ([0, 2], 2)
    assert repeats(plan)
    with pytest.raises(cg.ClipperError, match=r"64\.28 %, with 2 sites"):
        cg.solve_for_coverage(city, policy, 70, seconds=60)


@pytest.mark.parametrize("options", [{"seconds": -1}, {"seconds": np.nan}, {"seed": 0.5}])
def test_refuses_bad_options(options):
    with pytest.raises(cg.ClipperError, match=next(iter(options))):
        cg.solve_for_coverage(street_town(), cg.Scenario(), 50, **options)


def test_the_command_stores_a_run_that_replays_and_verifies(clipper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.save(city_of([{1, 2, 3, 4}, {0, 1, 2}, {3, 4, 5}], ids=["a", "b", "c"]), "three.city")
    command = "solve three.city --target 100 --force -o run"
    assert "Idle       'a' adds nothing" in clipper(*command.split()).out
    assert clipper(*command.split(), "--json").json["idle"] == ["a"]
    assert "2, down from a budget of 3" in clipper(*command.split(), "--improve", "60").out
    found = clipper(*command.split(), "--improve", "60", "--json").json
    assert (found["sites"], found["budget"], found["budget_before_improving"]) == (2, 2, 3)
    for later in ("replay run", "archive run -o run.zip", "verify run.zip"):
        assert clipper(*later.split()).code == 0


def test_spopts_example_needs_eight_sites(data):
    plan = cg.solve_for_coverage(san_francisco(data), cg.Scenario(), 100, seconds=60)
    assert (len(plan.sites), plan.coverage) == (8, 100)
