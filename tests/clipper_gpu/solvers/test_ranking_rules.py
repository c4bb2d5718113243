"""The named ranking rules, against plain readings of their definitions."""

from fractions import Fraction

import pytest

import clipper_gpu as cg
from clipper_gpu.solvers.greedy.ranking import order_of
from clipper_gpu.solvers.greedy.ranking_rules import ranking_from
from tests.support.cases import city_of, random_case

# Three candidates crowd around one peak, and the fourth alone serves the second.
CROWDED = [{0, 1}, {0, 1}, {0, 1}, {2}], [5, 4, 6]


@pytest.mark.parametrize(
    ("name", "order"), [("singleton", None), ("shared", (3, 0, 1, 2)), ("spread", (0, 3, 1, 2))]
)
def test_the_order_of_each_rule(name, order):
    assert ranking_from(city_of(*CROWDED), name) == order


@pytest.mark.parametrize("name", ["shared", "spread"])
def test_a_narrow_pool_reaches_the_second_peak(name):
    city, policy = city_of(*CROWDED), cg.Scenario(2)
    assert cg.solve(city, policy, "fixed", 2).covered == 9
    assert cg.solve(city, policy, "fixed", 2, ranking=name).covered == 15


@pytest.mark.parametrize("seed", range(8))
def test_shared_falls_as_the_exact_fractions_do(seed):
    case = random_case(seed)
    city = case.city()
    rivals = [sum(point in cover for cover in case.covers) for point in range(len(case.weights))]
    exact = [sum(Fraction(int(city.units[p]), rivals[p]) for p in cover) for cover in case.covers]
    ranked = [exact[row] for row in ranking_from(city, "shared")]
    assert ranked == sorted(exact, reverse=True)


@pytest.mark.parametrize("name", ["shared", "spread"])
@pytest.mark.parametrize("weights", [[0, 0, 0], [5 * 10**10, 4 * 10**10, 1]])
def test_extreme_weights(name, weights):
    order = ranking_from(city_of(CROWDED[0], weights), name)
    assert (order[0], sorted(order)) == (0, [0, 1, 2, 3])


def test_an_order_is_built_once_for_each_ranking():
    city = city_of(*CROWDED)
    shared, spread = (order_of(city, ranking_from(city, name)) for name in ("shared", "spread"))
    assert shared.rows.tolist() != spread.rows.tolist()
    assert order_of(city, ranking_from(city, "shared")) is shared


def test_a_typo_is_named():
    with pytest.raises(cg.ClipperError, match="Did you mean 'spread'"):
        cg.solve(city_of(*CROWDED), cg.Scenario(1), ranking="sprad")
