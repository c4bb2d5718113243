"""Each cost is the difference from solving the policy with that rule left out."""

import pytest

import clipper_gpu as cg
from clipper_gpu.analysis.rule_costs import rule_costs
from clipper_gpu.policy.policy import resolve_policy
from tests.support.cases import city_of
from tests.support.street_town import street_town
from tests.support.towns import ring

POLICY = {
    "budget": 10,
    "as_of": "2026-06-01",
    "spacing": 350,
    "caps": {"Old Town": 4},
    "conflicts": [["x2y8", "x8y8", "x8y2"]],
    "active_groups": ["Grünau", "Old Town"],
    "exclude": [{"polygon": ring(0, 0, 5, 5)}, {"polygon": ring(3, 3, 8, 8)}],
    "lock": [{"ids": ["x0y0", "x10y10"]}, {"ids": ["x0y0", "x0y10"]}],
}


def test_each_cost_is_that_of_the_policy_without_its_lines():
    city = street_town()
    others = [
        POLICY | {key: POLICY[key][1 - n :][:1]} for key in ("exclude", "lock") for n in (0, 1)
    ]
    others += [POLICY | {key: None} for key in ("spacing", "caps", "conflicts", "active_groups")]
    lapsed = {"polygon": ring(0, 0, 9, 9), "valid_until": "2025-01-01"}
    policy = resolve_policy(POLICY | {"exclude": [*POLICY["exclude"], lapsed]}, city)
    costs = rule_costs(city, policy)
    for rule, document in zip(costs.rules, [*others, {"budget": 10}], strict=True):
        other = cg.solve(city, resolve_policy(document, city))
        assert rule.covered == other.covered
        assert rule.cost == pytest.approx(other.coverage - costs.plan.coverage)
        assert rule.removed == len(set(costs.plan.ids) - set(other.ids))
        assert rule.added == len(set(other.ids) - set(costs.plan.ids))
    assert len({rule.covered for rule in costs.rules}) > 4


def test_a_rule_that_steers_greedy_past_a_trap_has_a_negative_cost():
    city = city_of([{1, 2, 3, 4}, {0, 1, 2}, {3, 4, 5}])
    (rule,) = rule_costs(city, cg.Scenario(2, forbidden=[0])).rules
    assert (rule.kind, rule.cost) == ("exclude", pytest.approx(-100 / 6))


def test_a_budget_alone_has_no_costs():
    assert rule_costs(city_of([{0}]), cg.Scenario(1)).rules == ()
