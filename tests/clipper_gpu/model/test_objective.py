"""A decay's steps, and the columns to which they compile."""

from dataclasses import replace

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.model import from_costs, objective
from clipper_gpu.model.coverage import covered_units
from clipper_gpu.model.walks import steps_in
from tests.support.decays import decay_case, naive_score
from tests.support.street_town import manhattan, street_town
from tests.support.towns import grid_town

COSTS = [[1, 5, 9], [7, 2, 30]]


@pytest.mark.parametrize("seed", range(60))
def test_the_covered_columns_add_up_to_the_score(seed):
    case = decay_case(seed)
    columns = objective.objective(case.city, case.scenario)
    for sites in map(
        np.flatnonzero, np.random.default_rng(seed).random((6, len(columns.ids))) < 0.4
    ):
        assert covered_units(columns, sites) == case.score(sites) * columns.scale
    assert objective.measure(case.city, case.scenario) == objective.Measure(
        columns.scale, columns.total_units
    )
    # No column is idle: each has a weight, and other candidates than the one before it.
    assert columns.units.all()
    covers = columns.coverage.toarray()
    assert np.all(np.diff(covers).any(axis=0) | (np.diff(columns.points) > 0))
    walks = np.append(np.array(case.scenario.decay)[:, 0], -1)[columns.steps]
    assert np.array_equal(covers.T, case.costs[columns.points] <= walks[:, None])


@pytest.mark.parametrize(
    "steps", [[(0, 1), (100, 0.5)], [(199.999, 0.9), (350, 0.25)], [(1e30, 1)]]
)
def test_on_streets_the_steps_may_end_short_of_the_radius_or_beyond(steps):
    city = street_town()
    plan = cg.solve(city, cg.Scenario(4, decay=steps))
    assert plan.score == float(naive_score(manhattan(), city.weights, steps, plan.sites))
    assert plan.covered == naive_score(manhattan(), city.weights, [(200, 1)], plan.sites)
    assert plan.city is city


def test_one_full_step_at_the_radius_gives_the_plain_plan():
    city = street_town()
    plain, stepped = (cg.solve(city, cg.Scenario(9, decay=d)) for d in (None, [[200, 1]]))
    assert (stepped.sites.tolist(), stepped.score) == (plain.sites.tolist(), plain.score)
    assert plain.score == plain.covered


def test_an_objective_is_built_once_and_is_its_own_objective():
    city, scenario = street_town(), cg.Scenario(decay="gentle")
    columns = objective.objective(city, scenario)
    assert objective.objective(columns, replace(scenario, budget=1)) is columns
    assert objective.objective(columns, cg.Scenario()) is city


def test_the_named_tables_never_change_and_scale_with_the_radius():
    assert steps_in(street_town(), "gentle") == ((50, 1), (100, 0.92), (200, 0.83))
    shares = (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
    linear = steps_in(cg.from_costs(COSTS, radius=30), "linear")
    assert linear == tuple(zip(range(3, 31, 3), shares, strict=True))


@pytest.mark.parametrize("weights", [[1, 1 / 3], [2e11, 3e11], [1e-9, 3e-9]])
def test_shares_that_are_not_round_lose_less_than_a_unit_per_point(weights):
    steps = [(walk, 1 - walk / 31) for walk in np.unique(COSTS).tolist()]
    plan = cg.solve(cg.from_costs(COSTS, weights, radius=30), cg.Scenario(1, decay=steps))
    assert plan.score == pytest.approx(float(naive_score(COSTS, weights, steps, plan.sites)), 1e-10)


@pytest.mark.parametrize(
    ("decay", "message"),
    [
        ("gentel", "Did you mean 'gentle'"),
        *((value, r"steps of \[walk, share\]") for value in ([], True, 0.5, [50, 1], [[1, 1, 1]])),
        ({50: 1}, r"steps of \[walk, share\]"),
        ([[50, 92]], "share of step 1 .* from 0 to 1"),
        ([[50, 1], [np.nan, 1]], "walk of step 2"),
        ([["50", 1]], "walk of step 1"),
        ([[50, 1], [50, 0.5]], "Walks must rise"),
        ([[50, 0.5], [90, 1]], r"Step 2 of decay, \[90, 1\], cannot follow \[50, 0.5\]"),
        ([[50, 0]], "Every share"),
        (np.ones((100_001, 2)), "the most is 100,000"),
    ],
)
def test_bad_steps_are_refused(decay, message):
    with pytest.raises(cg.ClipperError, match=message):
        cg.Scenario(decay=decay)


@pytest.mark.parametrize("city", [cg.Instance.from_arrays([[1]], [1]), grid_town()])
def test_a_city_without_walks_is_told_how_to_get_them(city):
    with pytest.raises(cg.ClipperError, match=r"Make it again with cg\.from_costs"):
        cg.solve(city, cg.Scenario(1, decay="gentle"))


def test_too_many_entries_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(objective, "MOST_ENTRIES", 11)
    with pytest.raises(cg.ClipperError, match=r"10 steps of decay make 12 pairs.*fewer steps"):
        cg.solve(cg.from_costs(COSTS, radius=30), cg.Scenario(1, decay="linear"))


def test_steps_far_beyond_the_radius_are_refused_from_a_sample(monkeypatch):
    monkeypatch.setattr("clipper_gpu.model.walks.MOST_PAIRS", 5000)
    assert cg.solve(street_town(), cg.Scenario(1, decay=[[300, 1], [4000, 0]])).score
    with pytest.raises(cg.ClipperError, match=r"decay reaches to 4,000 m.*End the steps sooner"):
        cg.solve(street_town(), cg.Scenario(1, decay=[[4000, 1]]))


def test_a_large_table_keeps_only_the_costs_within_the_radius(monkeypatch):
    monkeypatch.setattr(from_costs, "MOST_KEPT", 5)
    city = cg.from_costs(COSTS, radius=8)
    assert cg.solve(city, cg.Scenario(1, decay=[[2, 1], [8, 0.5], [30, 0]])).score == 1.5
    with pytest.raises(cg.ClipperError, match=r"kept only the costs within.*radius=9"):
        cg.solve(city, cg.Scenario(1, decay=[[9, 1]]))
