"""Every field of `Scenario` reaches every place that a rule must reach.

A new field fails here until it has an example, and then until each of those places knows it.
"""

import copy
import json
import pickle
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.kernels.constraints import closed_by
from clipper_gpu.model import terms
from clipper_gpu.model.checker import violations
from clipper_gpu.model.compile import compile_rules, obstacles
from clipper_gpu.model.methods import METHODS, Method
from clipper_gpu.model.rules.registry import RULES
from clipper_gpu.model.rules.spacing import Spacing
from clipper_gpu.report.narrative import policy_words
from tests.support.cases import random_case

# Six candidates on a line, 100 m apart. Each covers a demand point of its own.
PLACES = 100.0 * np.arange(6)
CITY = cg.from_costs(
    np.abs(PLACES[:, None] - PLACES),
    [60, 50, 40, 30, 20, 10],
    radius=50,
    groups=["west"] * 3 + ["east"] * 3,
    distances=np.abs(PLACES[:, None] - PLACES),
    ids=list("abcdef"),
)
PLAIN = cg.Scenario(budget=3)


class Example(NamedTuple):
    """Two scenarios that differ in one field, and sites that only the looser one admits."""

    strict: cg.Scenario
    sites: str = "abc"
    loose: cg.Scenario = PLAIN
    asked: str = "b"
    """A candidate of which `why` has something else to say under the strict one."""


CLOSE_LOCKS = cg.Scenario(3, locks=["a"], spacing=150)
EXAMPLES = {
    "budget": Example(cg.Scenario(1)),
    "caps": Example(cg.Scenario(3, caps={"west": 1})),
    "locks": Example(cg.Scenario(3, locks=["f"]), asked="f"),
    "forbidden": Example(cg.Scenario(3, forbidden=["b"])),
    "conflicts": Example(cg.Scenario(3, conflicts=[["a", "b"]])),
    "spacing": Example(cg.Scenario(3, spacing=150)),
    "active_groups": Example(cg.Scenario(3, active_groups=["east"])),
    "min_sites": Example(cg.Scenario(3, min_sites=1), asked="d"),
    "min_coverage": Example(cg.Scenario(3, min_coverage={"east": 50}), asked="d"),
    "serve": Example(cg.Scenario(3, serve=[["e", "f"]]), asked="e"),
    "exempt_locks": Example(CLOSE_LOCKS, loose=replace(CLOSE_LOCKS, exempt_locks=True)),
    "decay": Example(cg.Scenario(3, decay=[[50, 1], [100, 0.9]]), asked="c"),
}
FIELDS = [item.name for item in fields(cg.Scenario)]
every_field = pytest.mark.parametrize("name", FIELDS)
# This one only lets locks pass the checker. It never blocks a candidate, and costs nothing.
every_limit = pytest.mark.parametrize("name", [name for name in FIELDS if name != "exempt_locks"])


def test_each_field_belongs_to_one_rule():
    assert sorted(key for rule in RULES for key in rule.keys) == sorted(FIELDS)


@every_field
def test_the_example_differs_in_this_field_alone(name):
    strict, _, loose, _ = EXAMPLES[name]
    assert [key for key in FIELDS if getattr(strict, key) != getattr(loose, key)] == [name]


@pytest.mark.parametrize("name", [name for name in FIELDS if name != "decay"])
def test_the_checker_holds_sites_to_it(name):
    strict, sites, loose, _ = EXAMPLES[name]
    if name == "exempt_locks":
        strict, loose = (replace(each, locks=list(sites)) for each in (strict, loose))
    assert violations(CITY, loose, CITY.rows_of(sites)) == []
    assert violations(CITY, strict, CITY.rows_of(sites)) != []


@every_field
def test_a_run_stores_it_in_its_record_and_its_policy(name, tmp_path):
    for number, scenario in enumerate((EXAMPLES[name].strict, EXAMPLES[name].loose)):
        folder = cg.save_run(cg.solve(CITY, scenario), tmp_path / str(number)).folder
        assert cg.load_run(folder).plan.scenario == scenario
        assert cg.read_policy(folder / "policy.toml", CITY).scenario == scenario
        assert cg.replay(folder).ok


@every_field
def test_replay_sees_a_policy_that_no_longer_states_it(name, tmp_path):
    strict, _, loose, _ = EXAMPLES[name]
    run = cg.save_run(cg.solve(CITY, strict), tmp_path / "run")
    other = cg.Policy.from_scenario(loose, CITY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("clipper_gpu.storage.run.read_policy", lambda *_, **__: other)
        patch.setattr(cg.Policy, "files", ())
        assert "no longer resolves to the recorded" in cg.replay(run.folder).faults["policy.toml"]


@every_field
def test_compare_names_it(name):
    before, after = (cg.solve(CITY, each) for each in (EXAMPLES[name].loose, EXAMPLES[name].strict))
    assert [change.rule for change in cg.compare(before, after).policy_changes] == [name]


@every_limit
def test_costs_prices_it(name):
    strict, _, loose, _ = EXAMPLES[name]
    priced = cg.rule_costs(CITY, strict).rules
    if name == "budget":  # the costs are those at one budget
        assert priced == ()
    else:
        assert [rule.covered for rule in priced] == [cg.solve(CITY, loose).covered]
        assert priced[0].cost > 0
        assert priced[0].label


@every_limit
def test_why_speaks_of_it(name):
    strict, _, loose, asked = EXAMPLES[name]
    (row,) = CITY.rows_of(asked)
    before, after = (cg.explain(cg.solve(CITY, each), row) for each in (loose, strict))
    reason = after.reasons[0]
    assert reason.kind not in {"not_chosen", *(earlier.kind for earlier in before.reasons)}


@every_field
def test_the_report_states_it(name):
    strict, _, loose, _ = EXAMPLES[name]
    before, after = (
        policy_words(cg.solve(CITY, each), cg.Policy.from_scenario(each, CITY))
        for each in (loose, strict)
    )
    (rule,) = (rule for rule in RULES if name in rule.keys)
    assert before.get(rule.topic) != after.get(rule.topic)


@every_field
def test_it_survives_copies_and_json(name):
    scenario = EXAMPLES[name].strict
    stored = cg.Scenario(**json.loads(json.dumps(scenario.to_dict())))
    for same in (stored, copy.deepcopy(scenario), pickle.loads(pickle.dumps(scenario))):
        assert (same, hash(same)) == (scenario, hash(scenario))


@dataclass(frozen=True)
class WithUnknownRule(cg.Scenario):
    most_on_bridges: int | None = None


def test_the_checker_refuses_a_rule_that_it_does_not_know():
    with pytest.raises(cg.ClipperError, match="does not know the rule most_on_bridges"):
        cg.solve(CITY, WithUnknownRule(3, most_on_bridges=0))


def test_a_new_field_is_written_only_when_it_is_set():
    assert WithUnknownRule(3).to_dict() == PLAIN.to_dict()
    assert WithUnknownRule(3, most_on_bridges=0).to_dict()["most_on_bridges"] == 0


def test_a_method_refuses_a_term_that_it_cannot_keep(monkeypatch):
    others = tuple(kind for kind in terms.KINDS if kind is not terms.Apart)
    monkeypatch.setitem(METHODS, "lazy", Method("lazy", "baseline", keeps=others))
    assert cg.solve(CITY, PLAIN, "lazy").covered == 150
    with pytest.raises(cg.ClipperError, match=f"lazy cannot keep the rule {Spacing.kind}.* full,"):
        cg.solve(CITY, EXAMPLES["spacing"].strict, "lazy")


def test_a_table_of_caps_cannot_change_after_it_is_checked():
    table = {"west": 1}
    scenario = cg.Scenario(3, table)
    table["west"] = scenario.to_dict()["caps"]["west"] = -1
    for change in ("__setitem__", "__delitem__", "__ior__", "update", "pop", "clear"):
        with pytest.raises(TypeError, match="cannot be changed"):
            getattr(scenario.caps, change)("west")
    assert scenario.caps == {"west": 1}


def test_two_terms_of_one_kind_both_hold():
    draft, near = terms.Draft(CITY), CITY.near
    one, other = (terms.OneOfEach(terms.Csr.from_lists([p]), 6) for p in ([0, 3], [0, 4]))
    stated = np.ones(2, bool)
    for term in (
        *(terms.Fixed(np.array(rows, np.int32)) for rows in ([1, 0], [0, 5])),
        *(terms.AtMostPerGroup(np.array(limits), stated) for limits in ([1, 3], [2, 2])),
        *(terms.Apart(near, 150_000), terms.Apart(near, 50_000), one, other),
    ):
        term.add_to(draft)
    rules = draft.constraints()
    assert (rules.fixed.tolist(), rules.at_most.limits.tolist()) == ([1, 0, 5], [1, 2])
    assert closed_by(rules, np.array([0])).tolist() == [0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize("seed", range(40))
def test_a_candidate_has_an_obstacle_exactly_if_the_solvers_see_it_closed(seed):
    case = random_case(seed)
    city, scenario = case.city(), case.scenario()
    sites = cg.solve(city, scenario).sites[: max(scenario.budget - 1, len(scenario.locks))]
    others = np.setdiff1d(np.arange(len(city.ids)), sites).tolist()
    if len(sites) < scenario.budget:
        closed = closed_by(compile_rules(city, scenario), sites)[others] < len(sites)
        found = obstacles(city, scenario, sites, others)
        assert [bool(found[row]) for row in others] == closed.tolist()
