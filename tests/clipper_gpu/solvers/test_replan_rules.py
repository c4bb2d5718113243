"""Replanning leaves no move that pays, and knows minimums, decay and wide spacings."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.solvers.reproduce import repeat
from tests.clipper_gpu.solvers.test_replan import plan_of, retained
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds, with_minimums
from tests.support.street_town import manhattan, street_town


def edited(seed, most):
    """A case, with minimums every other time, and some earlier sites."""
    case, random = random_case(seed, most), np.random.default_rng([seed, 3])
    case = with_minimums(case, seed) if seed % 2 else case
    earlier = random.permutation(len(case.covers))[: random.integers(0, 9)].tolist()
    return case, plan_of(case.city(), earlier)


def keeps_all(case, sites):
    return oracle.feasible(case, sites) and oracle.meets_minimums(case, sites)


def paying_swaps(case, plan):
    """Each site that could go to another candidate for a gain, with that candidate."""
    sites = plan.sites.tolist()
    for site, row in itertools.product(sites[len(case.rules["locks"]) :], range(len(case.covers))):
        moved = [row if other == site else other for other in sites]
        if row not in sites and oracle.value(case, moved) > plan.covered and keeps_all(case, moved):
            yield site, row


def replanned(case, earlier, **options):
    try:
        return cg.replan(earlier.city, case.scenario(), earlier, **options)
    except cg.ClipperError as error:
        if error.code != "minimums_unmet":
            raise
        return None


@settings(max_examples=150)
@given(seeds)
def test_leaves_no_swap_that_pays_and_costs_no_change(seed):
    case, earlier = edited(seed, most=25)
    if plan := replanned(case, earlier, max_changes=seed // 2 % 3):
        assert keeps_all(case, plan.sites.tolist())
        for site, row in paying_swaps(case, plan):
            assert site in earlier.sites
            assert row not in earlier.sites


@settings(max_examples=100)
@given(seeds)
def test_the_tradeoff_ends_with_the_best_plan_of_any_limit(seed):
    case, earlier = edited(seed, most=25)
    if plan := replanned(case, earlier, max_changes=99):
        last = cg.tradeoff(earlier.city, case.scenario(), earlier)[-1]
        assert (last.covered, last.retained) == (plan.covered, len(retained(plan, earlier)))
        assert not list(paying_swaps(case, plan))


def test_the_tradeoff_counts_a_free_swap_that_a_change_has_opened():
    city, policy = city_of([{0, 1, 3}, {0, 1}, {3}, {2}], [3, 7, 8, 3]), cg.Scenario(2)
    assert cg.tradeoff(city, policy, plan_of(city, [0, 1, 2]))[-1].coverage == 100


@settings(max_examples=100)
@given(seeds)
def test_meets_the_minimums_whenever_they_can_be_met_and_replays(seed):
    case, earlier = edited(2 * seed + 1, most=10)
    plan = replanned(case, earlier)
    assert (plan is None) == (oracle.optimum(case) is None)
    if plan:
        assert keeps_all(case, plan.sites.tolist())
        steps = json.loads(json.dumps(plan.steps))
        assert (
            repeat(plan.city, plan.scenario, plan.settings, steps).ids.tolist() == plan.ids.tolist()
        )


def test_a_new_minimum_takes_the_cheapest_site_that_no_other_needs():
    city = city_of([{0}, {1}, {2}, {3}, set()], [9, 5, 1, 2], groups=list("aabcd"))
    earlier = plan_of(city, [0, 1, 2])
    policy = cg.Scenario(3, min_sites={"b": 1, "d": 1})
    assert cg.replan(city, policy, earlier).sites.tolist() == [0, 2, 4]
    assert cg.tradeoff(city, policy, earlier) == [(0, 2, 1, 1, 10, 100 * 10 / 17)]


def test_only_the_site_in_the_way_of_a_place_to_serve_goes():
    city = city_of([{row} for row in range(5)], [9, 5, 3, 2, 1])
    policy = cg.Scenario(4, serve=[[4]], conflicts=[[0, 4]])
    assert cg.replan(city, policy, plan_of(city, [0, 1, 2, 3])).sites.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("start", [[0, 1], [0, 1, 2], [0, 2], [9], "2", [2.0]])
def test_refuses_a_stored_start_that_breaks_the_policy(start):
    city, policy = city_of([{0}, {1}, {2}]), cg.Scenario(2, serve=[[2]], conflicts=[[0, 2]])
    plan = cg.replan(city, policy, plan_of(city, [0, 1]))
    with pytest.raises(cg.ClipperError, match=r"start|No candidate"):
        repeat(city, policy, plan.settings, [plan.steps[0] | {"start": start}])


def test_counts_gains_in_the_score_of_a_decay():
    city, policy = street_town(), cg.Scenario(8, decay=[[0, 1], [200, 0.25]], min_sites=4)
    earlier = cg.solve(city, cg.Scenario(8), "fixed", width=4)
    entries = cg.tradeoff(city, policy, earlier)
    for entry in entries:
        plan = cg.replan(city, policy, earlier, max_changes=entry.max_changes)
        assert (entry.covered, entry.score) == (plan.covered, plan.score)
    assert all(one.score < next_.score for one, next_ in itertools.pairwise(entries))
    first = entries[1].score - entries[0].score
    assert cg.replan(city, policy, earlier, min_gain=first + 0.01).score == entries[0].score
    assert cg.replan(city, policy, earlier, min_gain=1).score > entries[0].score


def test_a_walked_spacing_gives_the_plan_of_a_table():
    walked, policy = street_town(), cg.Scenario(9, spacing=450)
    listed = cg.Instance.from_arrays(walked.coverage, walked.weights, distances=manhattan())
    listed = replace(listed, ids=walked.ids, groups=walked.groups)
    earlier = plan_of(walked, [f"x{x}y{y}" for x in (0, 3, 10) for y in (0, 2, 10)])
    one, other = (cg.tradeoff(city, policy, earlier) for city in (walked, listed))
    assert one == other
    assert len(one) > 1
