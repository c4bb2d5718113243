"""Every solver under a decay, against brute force on the costs themselves."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import clipper_gpu as cg
from clipper_gpu.model.methods import EXACT, METHODS
from tests.support.decays import decay_case
from tests.support.emulator.fixtures import emulated
from tests.support.street_town import street_town

pytestmark = pytest.mark.may_warn


def best_gain(case, sites):
    others = (row for row in range(len(case.city.ids)) if case.is_feasible([*sites, row]))
    return max((case.score([*sites, row]) - case.score(sites) for row in others), default=0)


def assert_adds_up(case, plan):
    assert plan.city is case.city
    assert plan.score == float(case.score(plan.sites))
    assert plan.covered == float(case.covered(plan.sites))


@pytest.mark.parametrize("seed", range(30))
def test_greedy_takes_the_best_gain_and_the_audit_finds_it(seed):
    case = decay_case(seed)
    for method in (name for name in METHODS if name not in EXACT):
        plan = cg.solve(case.city, case.scenario, method, width=1, slots=2, min_slots=1)
        assert_adds_up(case, plan)
        report, locks = cg.audit(case.city, plan), len(case.scenario.locks)
        best = [float(best_gain(case, plan.sites[: locks + n])) for n in range(report.rounds)]
        assert report.best.tolist() == best
        if method in ("full", "updated", "rescan", "lazy"):
            assert plan.gains.tolist() == best[: len(plan.gains)]
    assert cg.audit_many(case.city, [plan])[0].best.tolist() == best


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_lies_between_the_searches_and_the_bound(seed):
    case = decay_case(seed)
    city, scenario, optimum = case.city, case.scenario, float(case.optimum())
    greedy, plain = cg.solve(city, scenario), cg.solve(city, replace(scenario, decay=None))
    better, moved = cg.improve(city, greedy, work=20), cg.replan(city, scenario, plain, min_gain=0)
    for plan in (better, moved):
        assert_adds_up(case, plan)
    assert greedy.score <= better.score == optimum <= cg.bound(city, scenario, 0.01).value
    entries = cg.tradeoff(city, scenario, plain)
    assert float(case.score(plain.sites)) <= entries[0].score <= entries[-1].score <= optimum
    for entry in entries:
        plan = cg.replan(city, scenario, plain, max_changes=entry.max_changes)
        assert (entry.score, entry.covered) == (plan.score, plan.covered)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_at_every_cost_is_the_p_median(seed):
    random = np.random.default_rng(seed)
    costs, weights = 1000 * random.random((25, 9)), random.integers(1, 5000, 25)
    steps = [[cost, 1 - cost / costs.max()] for cost in np.unique(costs)]
    city = cg.from_costs(costs, weights, radius=costs.max())
    plan = cg.solve(city, cg.Scenario(3, decay=steps), "milp")
    means = (
        np.average(costs[:, rows].min(1), weights=weights) for rows in combinations(range(9), 3)
    )
    assert cg.evaluate(city, plan).walks.mean == pytest.approx(min(means), 1e-12)
    assert (plan.optimal, plan.bound) == (True, plan.score)


def test_the_example_of_spopt(data):
    [file] = (data / "covering" / "spopt_sf").glob("SF_network_distance*")
    table, columns = pd.read_csv(file), ("DestinationName", "name", "distance")
    longest = table["distance"].max()
    city = cg.from_costs(table, "demand", radius=longest, columns=columns)
    steps = [[walk, 1 - walk / longest] for walk in np.unique(table["distance"])]
    plan = cg.improve(city, cg.solve(city, cg.Scenario(4, decay=steps)), work=20)
    assert round(cg.evaluate(city, plan).walks.mean, 3) == 2982.127
    assert round(longest * (1 - plan.score / city.weights.sum()), 3) == 2982.127
    within = cg.from_costs(table, "demand", radius=5000, columns=columns)
    assert cg.improve(within, cg.solve(within, cg.Scenario(4)), work=20).covered == 875_247
    assert len(cg.solve_for_coverage(within, cg.Scenario(), 100).sites) == 8


@pytest.mark.parametrize("method", ["full", "adaptive"])
def test_the_back_ends_agree_on_a_batch_of_unlike_decays(method):
    city, options = street_town(), {"slots": 8, "min_slots": 2}
    decays = ("gentle", None, [[100, 1], [300, 0.4]], "gentle", "linear")
    policies = [cg.Scenario(4 + n, spacing=150 * (n % 2), decay=d) for n, d in enumerate(decays)]

    def outcomes(plans, backend):
        audits = cg.audit_many(city, plans, backend)
        return [
            (p.scenario, p.sites.tolist(), p.gains.tolist(), p.score, p.covered, a.best.tolist())
            for p, a in zip(plans, audits, strict=True)
        ]

    singly = outcomes(
        [cg.solve(city, p, method, backend="cpu", **options) for p in policies], "cpu"
    )
    with emulated():
        for backend in ("cpu", "numpy", "cuda"):
            plans = cg.solve_many(city, policies, method, backend, **options)
            assert outcomes(plans, backend) == singly


def test_a_batch_names_the_policy_whose_decay_the_city_cannot_take():
    with pytest.raises(cg.ClipperError, match=r"policies\[1\].*decay needs"):
        cg.solve_many(
            cg.Instance.from_arrays([[1]], [1]), [cg.Scenario(1), cg.Scenario(1, decay="gentle")]
        )
