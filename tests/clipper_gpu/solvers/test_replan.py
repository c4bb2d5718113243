import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.solvers.replan.replan import replan, tradeoff
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds
from tests.support.scattered import scattered_town, strict_policy


def plan_of(city, sites):
    return cg.solve(city, cg.Scenario(len(sites), locks=sites))


def with_earlier_plan(seed, most):
    case = random_case(seed, most)
    random = np.random.default_rng([seed, 2])
    earlier = random.permutation(len(case.covers))[: random.integers(0, 9)].tolist()
    return case, plan_of(case.city(), earlier)


def retained(plan, earlier):
    return [name for name in earlier.ids.tolist() if name in plan.ids.tolist()]


@settings(max_examples=100)
@given(seeds)
def test_gives_up_no_site_that_could_stay_and_spends_the_rest(seed):
    case, earlier = with_earlier_plan(seed, most=25)
    plan = replan(earlier.city, case.scenario(), earlier)
    kept = list(dict.fromkeys([*case.rules["locks"], *retained(plan, earlier)]))
    assert oracle.feasible(case, plan.sites.tolist())
    assert plan.sites[: len(kept)].tolist() == kept
    for site in set(earlier.sites.tolist()) - set(kept):
        assert not oracle.feasible(case, [*kept, site])
    assert (plan.gains[len(kept) - len(case.rules["locks"]) :] > 0).all()
    assert plan.stop != "truncated"


@settings(max_examples=60)
@given(seeds)
def test_each_entry_of_the_tradeoff_is_the_plan_with_that_limit(seed):
    case, earlier = with_earlier_plan(seed, most=25)
    entries = tradeoff(earlier.city, case.scenario(), earlier)
    for limit, entry in enumerate(entries):
        plan = replan(earlier.city, case.scenario(), earlier, max_changes=limit)
        kept = len(retained(plan, earlier))
        counts = kept, len(earlier.sites) - kept, len(plan.sites) - kept
        assert entry == (limit, *counts, plan.covered, plan.coverage)
        assert kept >= entries[0].retained - limit
    assert all(one.covered < next_.covered for one, next_ in itertools.pairwise(entries))


@settings(max_examples=60)
@given(seeds)
def test_every_further_change_earns_the_minimum_gain(seed):
    case, earlier = with_earlier_plan(seed, most=25)
    least = (1 + seed % 4) * max(*case.weights, 1)
    repaired = replan(earlier.city, case.scenario(), earlier)
    plan = replan(earlier.city, case.scenario(), earlier, min_gain=least)
    kept, sites = retained(plan, earlier), plan.sites.tolist()
    assert plan.covered >= repaired.covered + least * (len(retained(repaired, earlier)) - len(kept))
    for site, other in itertools.product(kept, range(len(case.covers))):
        moved = [other if row == site else row for row in sites]
        if site not in case.rules["locks"] and oracle.value(case, moved) >= plan.covered + least:
            assert not oracle.feasible(case, moved)


def test_an_unchanged_policy_changes_nothing():
    earlier = cg.solve(scattered_town(), strict_policy())
    assert replan(earlier.city, strict_policy(), earlier).ids.tolist() == earlier.ids.tolist()


def test_a_smaller_budget_drops_what_covers_least_alone():
    city = city_of([{0, 1, 2}, {0, 1, 2, 3}, {4, 5}])
    assert replan(city, cg.Scenario(2), plan_of(city, [0, 1, 2])).sites.tolist() == [1, 2]


def test_one_site_gives_way_rather_than_its_two_rivals():
    city = city_of([{0}, {1}, {2}], [1, 9, 1])
    policy, earlier = cg.Scenario(3, conflicts=[[0, 1], [1, 2]]), plan_of(city, [0, 1, 2])
    assert replan(city, policy, earlier).sites.tolist() == [0, 2]


def test_the_tradeoff_has_a_first_entry_where_a_swap_lets_a_further_site_stay():
    city = city_of([{0}, {1}, {2}, {3}], [1, 4, 2, 3], groups=["a", "b", "a", "a"])
    policy = cg.Scenario(3, caps={"a": 1}, conflicts=[[1, 2], [1, 3]])
    earlier = plan_of(city, [0, 1, 2, 3])
    assert tradeoff(city, policy, earlier) == [(0, 2, 2, 0, 5, 50)]
    assert replan(city, policy, earlier).covered == 5


def test_a_new_site_gives_way_to_an_earlier_one_for_which_a_swap_made_room():
    city = city_of([{0}, {1}, {2}, {3}, {4}], [2, 4, 3, 1, 5], groups=["a", "b", "a", "a", "b"])
    policy = cg.Scenario(2, caps={"a": 1}, conflicts=[[1, 2], [1, 3]])
    assert replan(city, policy, plan_of(city, [0, 1, 2, 3])).sites.tolist() == [0, 1]


def test_forbidden_candidates_and_the_demand_of_locks_count_for_nothing():
    city = city_of([{0, 1}, {0, 1, 2}, {3}, {4}, {5}], [9, 9, 1, 2, 50, 1])
    policy, earlier = cg.Scenario(2, locks=[0], forbidden=[3]), plan_of(city, [3, 1])
    assert replan(city, policy, earlier).sites.tolist() == [0, 1]
    assert replan(city, policy, earlier, min_gain=1).sites.tolist() == [0, 2]


def test_a_site_that_adds_nothing_stays_until_a_change_is_allowed():
    city = city_of([{0}, {0, 1}, {2}])
    policy, earlier = cg.Scenario(2, locks=[1]), plan_of(city, [0])
    assert replan(city, policy, earlier).sites.tolist() == [1, 0]
    assert replan(city, policy, earlier, max_changes=1).sites.tolist() == [1, 2]


def test_the_minimum_gain_is_in_the_unit_of_the_weights_and_joins_the_limit():
    city = city_of([{0}, {1}, {2}, {3}], [0.01, 0.02, 0.08, 0.09])
    policy, earlier = cg.Scenario(2), plan_of(city, [0, 1])

    def sites(**options):
        return sorted(replan(city, policy, earlier, **options).sites.tolist())

    assert sites(min_gain=0.081) == [0, 1]
    assert sites(min_gain=0.08) == sites(min_gain=0.01, max_changes=1) == [1, 3]
    assert sites(min_gain=0.06) == sites(min_gain=0) == [2, 3]


def test_improving_keeps_the_limit_on_changes():
    city = scattered_town()
    earlier = cg.solve(city, strict_policy(forbidden=[], spacing=0))
    plan = replan(city, strict_policy(), earlier, max_changes=3)
    better = cg.improve(city, cg.improve(city, plan, work=40), seed=1, work=200)
    assert better.covered > plan.covered
    assert set(retained(better, earlier)) >= set(retained(plan, earlier))


def test_sites_are_matched_by_id_across_editions_of_a_city():
    earlier = plan_of(city_of([{0}, {1}, {2}], ids=["a", "b", "c"]), ["a", "b"])
    city = city_of([{0}, {1}, {2}], [5, 1, 3], ids=["d", "b", "c"])
    with pytest.warns(cg.ClipperWarning, match="1 of the earlier plan's sites"):
        assert replan(city, cg.Scenario(2), earlier).ids.tolist() == ["b", "d"]
    with pytest.raises(cg.ClipperError, match="No site of the earlier plan"):
        replan(replace(city, ids=np.array(["x", "y", "z"])), cg.Scenario(2), earlier)


@pytest.mark.parametrize(
    "options", [{"max_changes": -1}, {"max_changes": 1.5}, {"min_gain": np.nan}, {"previous": [0]}]
)
def test_refuses_bad_options(options):
    city = city_of([{0}])
    with pytest.raises(cg.ClipperError, match=next(iter(options))):
        replan(city, cg.Scenario(1), **{"previous": plan_of(city, [0])} | options)
