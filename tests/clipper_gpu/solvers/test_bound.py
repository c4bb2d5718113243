import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, sparse

import clipper_gpu as cg
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.bounds.bound import Bound, check_certificate
from clipper_gpu.solvers.bounds.certificate import PARTS
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds
from tests.support.scattered import scattered_town, strict_policy


@settings(max_examples=150)
@given(seeds)
def test_is_never_below_the_optimum(seed):
    case = random_case(seed, most=11)
    city, scenario, optimum = case.city(), case.scenario(), oracle.optimum(case)
    limit = cg.bound(city, scenario, seconds=[0, 600][seed % 4 > 0])
    assert optimum <= limit.value <= city.total_units
    assert (
        check_certificate(city, scenario, limit.certificate.tolist(), limit.prices) == limit.value
    )
    assert check_certificate(city, scenario, limit.certificate) >= optimum
    anything = np.random.default_rng(seed).integers(0, city.units * PARTS + 1)
    assert check_certificate(city, scenario, anything) >= optimum


@settings(max_examples=40)
@given(seeds)
def test_is_as_tight_as_the_linear_programme(seed):
    case = random_case(seed, most=30)
    case.rules |= {"spacing": 0, "conflicts": []}
    city, limits = case.city(), oracle.caps(case)
    count, points, top = len(case.covers), len(case.weights), max(*case.weights, 1)
    locks, free = case.rules["locks"], oracle.placeable(case)
    counted = [np.ones(count), *(np.equal(case.groups, group) for group in limits)]
    rows = sparse.block_array([[-city.coverage.T, sparse.eye(points)], [np.array(counted), None]])
    most = [0] * points + [case.rules["budget"], *np.minimum(list(limits.values()), count)]
    ranges = [(int(row in locks), int(row in locks or row in free)) for row in range(count)]
    costs = np.append(np.zeros(count), np.divide(case.weights, -top))
    exact = -optimize.linprog(costs, rows, most, bounds=ranges + [(0, 1)] * points).fun * top
    assert exact * (1 - 1e-9) - 1 < cg.bound(city, case.scenario(), 600).value <= exact * 1.00001


@settings(max_examples=40)
@given(seeds)
def test_the_compiled_product_is_exact_for_the_largest_multipliers(seed):
    city = random_case(seed).city()
    values = np.random.default_rng(seed).integers(-(2**52), 2**52, len(city.units))
    values[::3] = 0
    assert (choose_backend(city, "cpu").row_sums(values) == city.coverage @ values).all()


def test_back_ends_find_the_same_certificate():
    city, policy = scattered_town(side=10), cg.Scenario(4, "balanced", locks=["x1y1"])
    cpu, reference = (cg.bound(city, policy, 600, backend=name) for name in ("cpu", "numpy"))
    assert cpu.certificate.tolist() == reference.certificate.tolist()


def test_no_sum_wraps_at_the_largest_weights():
    city = city_of([{0}] * 50, [500_000_000_000])
    everything = city.units * PARTS
    assert check_certificate(city, cg.Scenario(50), everything) == city.total_units
    assert check_certificate(city, cg.Scenario(50, locks=range(40)), everything) == city.total_units


def test_speaks_in_the_unit_of_the_weights_and_knows_an_optimal_plan():
    city, policy = city_of([{0}, {1}, {2}], [0.25, 0.5, 0.75]), cg.Scenario(2)
    limit, plan = cg.bound(city, policy), cg.solve(city, policy)
    assert (limit.value, limit.coverage) == (1.25, plan.coverage)
    assert limit.sentence(plan).endswith("than 83.33 %; this one covers 83.33 %. It is optimal.")
    assert limit.sentence(cg.solve(city, policy, "fixed", 1, ranking=[3, 2, 1])) == (
        "No plan under this policy can cover more than 83.34 %; this one covers 50.00 %."
    )
    with pytest.raises(cg.ClipperError, match="another policy"):
        limit.sentence(cg.solve(city, replace(policy, budget=3)))


def test_stops_with_the_clock_and_reports_a_falling_bound(monkeypatch):
    city, seen, ticks = scattered_town(), [], itertools.count()
    cg.bound(city, strict_policy(), 0)
    monkeypatch.setattr("time.monotonic", lambda: next(ticks))
    limit = cg.bound(city, strict_policy(), 60, progress=lambda *now: seen.append(now))
    spent, percents = zip(*seen, strict=True)
    assert (len(spent), spent[-1]) == (60, 1)
    assert list(percents) == sorted(percents, reverse=True)
    assert percents[0] > percents[-1] == limit.coverage


@pytest.mark.parametrize(
    "certificate",
    [[0], [0, 0, 0], [-1, 0], [0, 2 * PARTS + 1], [0.5, 0], [2**63, 0], [2**70, 0], [[0], 0], None],
)
def test_refuses_what_is_no_certificate(certificate):
    with pytest.raises(cg.ClipperError, match="certificate"):
        Bound(city_of([{0}, {1}], [1, 2]), cg.Scenario(1), certificate)
