"""Explanations name what blocks a candidate, and agree with the checker and with `evaluate`."""

import json

import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.analysis.evaluate import evaluate
from clipper_gpu.analysis.explain import explain, explain_place
from clipper_gpu.policy.policy import resolve_policy
from tests.support.cases import city_of, random_case, seeds
from tests.support.street_town import street_town
from tests.support.towns import at, ring


@settings(max_examples=60)
@given(seeds)
def test_reasons_and_gains_follow_from_the_rules(seed):
    case = random_case(seed, most=20)
    plan, rules = cg.solve(case.city(), case.scenario()), case.rules
    sites = plan.sites.tolist()
    covered = set().union(*(case.covers[site] for site in sites))
    for row in set(range(len(case.covers))) - set(sites):
        answer = explain(plan, row)
        kinds = {reason.kind for reason in answer.reasons}
        near = {
            s for s in sites if case.metres.get((min(s, row), max(s, row)), 99) < rules["spacing"]
        }
        rivals = {s for members in rules["conflicts"] if row in members for s in members} & set(
            sites
        )
        assert {r.facts["site"] for r in answer.reasons if r.kind == "spacing"} == near
        assert {r.facts["site"] for r in answer.reasons if r.kind == "conflict"} == rivals
        assert ("excluded" in kinds) == (row in rules["forbidden"])
        assert answer.facts["gain"] == sum(case.weights[p] for p in case.covers[row] - covered)
        if answer.status == "valid" and answer.facts["gain"]:
            assert (kinds, len(sites)) == ({"budget"}, rules["budget"])
        json.dumps(answer.to_dict())


@pytest.mark.parametrize(
    ("rules", "options", "kind", "words"),
    [
        ({"caps": {"a": 1}}, {}, "cap", "'a', has reached its cap of 1 site."),
        ({"budget": 2, "caps": "balanced"}, {}, "cap", "cap of 1 site"),
        ({"active_groups": ["b"]}, {}, "inactive_group", "'a', is not active"),
        ({"budget": 1}, {}, "budget", "weakest selection added 5."),
        ({}, {"method": "fixed", "width": 1}, "not_chosen", "pool of the method fixed"),
    ],
)
def test_each_cause_is_named(rules, options, kind, words):
    city = city_of([{0}, {0}, {1}, {2}], [5, 4, 3], groups=list("aaab"))
    answer = explain(cg.solve(city, cg.Scenario(**rules), **options), 2)
    assert [reason.kind for reason in answer.reasons] == [kind]
    assert words in str(answer)


def test_a_useless_candidate_names_who_covers_its_demand():
    plan = cg.solve(city_of([{0, 1}, {0}, set()]), cg.Scenario())
    assert explain(plan, 1).reasons[0][::2] == ("covered", {"sites": [0]})
    assert explain(plan, 2).reasons[0].kind == "no_demand"


@pytest.fixture(scope="module")
def solved():
    city = street_town()
    zones = [{"name": n, "polygon": ring(0, 0, x, 2)} for n, x in (("Park", 2), ("Square", 0))]
    document = {"budget": 14, "exclude": zones, "lock": [{"name": "Dock", "ids": ["x1y1"]}]}
    policy = resolve_policy(document, city)
    return cg.solve(city, policy), policy


def test_entries_are_named(solved):
    plan, policy = solved
    assert explain_place(plan, *at(0, 0.1), policy).reasons[0].facts == {
        "names": ["Park", "Square"]
    }
    assert explain_place(plan, *at(2, 2), policy).reasons[0].facts == {"names": ["Park"]}
    assert "locked by 'Dock', which overrides" in str(explain_place(plan, *at(1, 1), policy))


def test_a_site_has_the_load_that_the_whole_evaluation_gives_it(solved):
    plan, _ = solved
    for row, site in zip(plan.sites, evaluate(plan.city, plan).to_rows(), strict=True):
        assert explain(plan, row).facts == site


def test_a_place_with_no_candidate_says_how_far_the_nearest_is(solved):
    plan, _ = solved
    answer = explain_place(plan, *at(-3, 0))
    assert (answer.status, answer.reasons[0].facts) == ("no_candidate", {"nearest": "x0y0"})
    assert answer.facts["metres"] == pytest.approx(300, abs=0.01)
    assert "swapped" in str(explain_place(plan, *at(5, 5)[::-1]))
    assert "swapped" not in str(explain_place(plan, -120, -40))


def test_bad_questions_are_refused(solved):
    plan, _ = solved
    for ask in (
        lambda: explain(plan, 121),
        lambda: explain("plan", 0),
        lambda: explain_place(plan, float("nan"), 0),
        lambda: explain_place(cg.solve(city_of([{0}]), cg.Scenario()), 0, 0),
    ):
        with pytest.raises(cg.ClipperError):
            ask()
