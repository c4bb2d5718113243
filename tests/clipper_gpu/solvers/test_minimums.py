"""Minimums are met whenever they can be, in the same way on every back end."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.solvers.exact import highs, highs_worker, minimums
from clipper_gpu.solvers.minimums import feasible
from clipper_gpu.solvers.reproduce import repeat
from tests.support import oracle
from tests.support.agreement import assert_follows_oracle
from tests.support.cases import city_of, random_case, random_options, with_minimums
from tests.support.lockstep import outcome

pytestmark = pytest.mark.filterwarnings("ignore:min_(sites|coverage) is")


@pytest.fixture(autouse=True)
def asked(monkeypatch):
    """The requests to HiGHS, which are spared the start of a process each."""
    requests = []

    def answer(request):
        requests.append(request)
        return highs_worker.answer(request)

    monkeypatch.setattr(highs, "ask_worker", answer)
    return requests


def refusal(city, scenario, *arguments):
    with pytest.raises(cg.ClipperError) as caught:
        cg.solve(city, scenario, *arguments)
    assert caught.value.code == "minimums_unmet"
    return caught.value


def crowded_case(seed):
    """Few enough candidates to try every plan, with many rivals."""
    case, random = random_case(seed, most=9), np.random.default_rng([seed, 3])
    free = [row for row in range(len(case.covers)) if row not in case.rules["locks"]]
    pairs = {(a, b): 5 for a in free for b in free if a < b and random.random() < 0.2}
    return with_minimums(replace(case, metres=case.metres | pairs), seed)


@pytest.mark.parametrize("method", GREEDY)
def test_the_reserve_and_its_audit_follow_the_oracle(method):
    seen = Counter()
    for seed in range(40):
        case = with_minimums(random_case(seed, most=24), seed, ["min_sites"])
        needed = sum(least for _, least in oracle.least_sites(case))
        case.rules["budget"] = len(case.rules["locks"]) + needed + seed % 3
        if not oracle.feasible(case, case.rules["locks"]):
            continue
        if run := assert_follows_oracle(seed, method, ["cpu", "numpy"], case):
            free = oracle.greedy(
                replace(case, rules=case.rules | {"min_sites": 0}), method, **options(seed, case)
            )
            zero = 0 in run.pooled[: len(run.sites) - len(case.rules["locks"])]
            seen.update(changed=free.sites != run.sites, zero=zero)
    assert seen["changed"] >= 3
    assert seen["zero"] >= 1


def options(seed, case):
    return random_options(seed, len(case.covers))


def test_a_plan_is_found_exactly_if_there_is_one(asked):
    seen = Counter()
    for seed in range(180):
        case, method = crowded_case(seed), GREEDY[seed % 3]
        city, scenario, best = case.city(), case.scenario(), oracle.optimum(case)
        asked.clear()
        if best is None:
            assert refusal(city, scenario, method).fields["proven"], seed
            seen.update(counted=not asked, disproved=bool(asked))
            continue
        plan = cg.solve(city, scenario, method, **options(seed, case))
        assert oracle.feasible(case, plan.sites.tolist())
        assert oracle.meets_minimums(case, plan.sites.tolist())
        seen.update(repaired=bool(plan.steps), plain=not plan.steps)
        if seed % 4 == 0:
            exact = cg.solve(city, scenario, "milp")
            assert (exact.covered, exact.optimal) == (best, True), seed
        if plan.steps:
            other = cg.solve(city, scenario, method, backend="numpy", **options(seed, case))
            again = repeat(city, scenario, plan.settings, plan.steps)
            assert outcome(other) == outcome(again) == outcome(plan)
        omitted = cg.audit(city, plan).omitted
        assert (omitted >= 0).all()
        assert method != "full" or not omitted.any(), seed
    assert min(seen[name] for name in ("counted", "disproved", "repaired", "plain")) >= 3


def test_the_rules_that_a_refusal_names_are_enough_to_rule_out_every_plan():
    loose = {"budget": 99, "caps": "none", "spacing": 0, "conflicts": [], "forbidden": []}
    loose |= {"min_sites": 0, "min_coverage": 0, "serve": []}
    tried = 0
    for seed in range(60):
        case = crowded_case(seed)
        # Without these, one rule's value does not depend on another's.
        if isinstance(case.rules["caps"], str):
            case.rules["caps"] = "none"
        case.rules |= {"forbidden": [], "locks": []}
        if oracle.optimum(case) is None:
            named = refusal(case.city(), case.scenario()).fields["rules"]
            rules = case.rules | {key: value for key, value in loose.items() if key not in named}
            assert oracle.optimum(replace(case, rules=rules)) is None, seed
            tried += 1
    assert tried > 10


# Two sites can serve all six places, but greedy begins with the candidate that serves four.
TRAP = city_of([{0}, {1}, {2}], [9, 1, 1])
PLACES = [[0, 1], [0, 1], [0, 2], [0, 2], [1], [2]]
HARD = city_of([{row} for row in range(5)])
HARD_PLACES = [[side, row] for side in (3, 4) for row in (0, 0, 0, 0, 1, 1, 2)]


def test_repair_drops_a_site_that_later_ones_made_spare(asked):
    assert sorted(cg.solve(TRAP, cg.Scenario(2, serve=PLACES)).sites) == [1, 2]
    assert not asked


def test_repair_tries_again_with_the_places_that_were_left_out_first(asked):
    assert sorted(cg.solve(HARD, cg.Scenario(2, serve=HARD_PLACES)).sites) == [3, 4]
    assert not asked


def test_what_highs_found_is_stored_and_replays_without_it(asked, monkeypatch, tmp_path):
    monkeypatch.setattr(feasible, "_TRIES", 0)
    scenario = cg.Scenario(2, serve=HARD_PLACES)
    plan = cg.solve(HARD, scenario)
    assert asked
    assert plan.steps == ({"step": "reserve", "version": 1, "after": 0, "sites": [3, 4]},)
    run = cg.save_run(plan, tmp_path / "run")
    monkeypatch.delattr(highs, "ask_worker")
    assert cg.replay(run.folder).ok
    for wrong in ({"sites": [3]}, {"sites": [0, 1, 2]}, {"after": 7}):
        with pytest.raises(cg.ClipperError, match="do not fit its policy"):
            repeat(HARD, scenario, plan.settings, [plan.steps[0] | wrong])


def test_a_refusal_says_when_nothing_is_proven(monkeypatch):
    monkeypatch.setattr(minimums, "MOST_ENTRIES", 0)
    monkeypatch.setattr(feasible, "_TRIES", 0)
    error = refusal(HARD, cg.Scenario(2, serve=HARD_PLACES))
    assert "No plan was found that keeps the budget of 2 and serve together" in str(error)
    assert (error.fields["proven"], error.fields["enough"]) == (False, 3)


LINE = 100.0 * np.arange(6)
TOWN = cg.Instance.from_arrays(
    np.eye(6),
    [60, 50, 40, 30, 0, 0],
    groups=["west"] * 3 + ["east"] * 2 + ["(outside)"],
    distances=np.abs(LINE[:, None] - LINE),
)


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ({"budget": 3, "min_sites": 2, "conflicts": [[0, 5]]}, {"budget", "min_sites"}),
        ({"min_sites": 2, "caps": {"west": 1}, "forbidden": [5]}, {"caps", "min_sites"}),
        ({"min_sites": 2, "spacing": 150, "serve": [[0, 1]]}, {"spacing", "min_sites"}),
        ({"min_sites": {"east": 2}, "forbidden": [3]}, {"exclude", "min_sites"}),
        ({"min_sites": {"east": 3}, "spacing": 10}, {"min_sites"}),
        ({"min_coverage": {"east": 1}, "forbidden": [3]}, {"exclude", "min_coverage"}),
        ({"serve": [[1]], "locks": [0], "spacing": 150}, {"lock", "spacing", "serve"}),
    ],
)
def test_a_refusal_names_just_the_rules_at_odds(rules, named):
    error = refusal(TOWN, cg.Scenario(**rules))
    assert (set(error.fields["rules"]), error.fields["proven"]) == (named, True)


def test_one_number_goes_as_far_as_it_can_and_warns():
    with pytest.warns(cg.ClipperWarning, match=r"fewer candidates are allowed in east \(2\)"):
        plan = cg.solve(TOWN, cg.Scenario(6, min_sites=3))
    assert (plan.sites.tolist(), plan.gains[-1], plan.stop) == ([0, 1, 2, 3, 4], 0, "exhausted")
    with pytest.warns(cg.ClipperWarning, match=r"reach less in west \(73.3 %\)"):
        assert len(cg.solve(TOWN, cg.Scenario(3, forbidden=[2], min_coverage=80)).sites) == 3


def test_one_number_leaves_out_the_outside_and_a_table_does_not():
    town = replace(TOWN, units=np.array([60, 50, 40, 30, 0, 1]))
    assert cg.solve(town, cg.Scenario(3, min_sites=1)).sites.tolist() == [0, 1, 3]
    assert cg.solve(town, cg.Scenario(3, min_coverage=10)).sites.tolist() == [0, 1, 3]
    assert cg.solve(town, cg.Scenario(3, min_sites={"(outside)": 1})).sites.tolist() == [0, 1, 5]


def test_a_lock_counts_even_where_new_sites_are_banned():
    with warnings.catch_warnings(action="error"):
        plan = cg.solve(TOWN, cg.Scenario(3, locks=[4], forbidden=[3, 4], min_sites=1))
    assert plan.sites.tolist() == [4, 0, 1]


def test_coverage_by_group_needs_demand_that_lies_in_one():
    with pytest.raises(cg.ClipperError, match="several groups cover demand point 1"):
        cg.solve(city_of([{0, 1}, {1}], groups=[0, 1]), cg.Scenario(1, min_coverage=10))


@pytest.mark.parametrize("method", ["lazy", "local", "milp-pool"])
def test_a_baseline_method_says_that_it_cannot(method):
    with pytest.raises(cg.ClipperError, match=f"{method} cannot keep the rule serve.* full,"):
        cg.solve(TOWN, cg.Scenario(3, serve=[[4]]), method)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_batch_gives_the_single_plans_and_names_a_policy_that_fails(backend):
    rules = [{}, {"min_sites": 1}, {"min_coverage": 50}, {"serve": [[4, 5], [3, 4]]}]
    scenarios = [cg.Scenario(3, **each) for each in rules]
    together = cg.solve_many(TOWN, scenarios, backend=backend)
    assert list(map(outcome, together)) == [outcome(cg.solve(TOWN, each)) for each in scenarios]
    with pytest.raises(cg.ClipperError, match=r"policies\[4\]: No plan can keep"):
        cg.solve_many(TOWN, [*scenarios, cg.Scenario(1, min_sites=1)], backend=backend)


def test_under_a_decay_the_minimum_is_on_plain_coverage():
    costs = np.array([[1, 1, 99], [1, 1, 99], [99, 99, 9]])
    city = cg.from_costs(costs.T, [5, 5, 1], radius=10, groups=["west", "west", "east"])
    scenario = cg.Scenario(2, decay=[[2, 1]], min_coverage={"east": 100})
    plan = cg.solve(city, scenario)
    assert (plan.sites.tolist(), plan.score, plan.covered) == ([0, 2], 10, 11)
    assert not cg.audit(city, plan).omitted.any()
