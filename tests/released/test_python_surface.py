"""A program written against the first release keeps working. Additions pass, and nothing else."""

import dataclasses
import inspect
import json
from collections.abc import Mapping
from contextlib import chdir

import pytest

import clipper_gpu as cg
from tests.released.frozen import copy_of_all, key_paths, lost, pinned

pytestmark = pytest.mark.may_warn

RELEASED = pinned("python")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """The name and kind of each, and its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def broken_calls(released, today):
    """The parameters through which a call that worked would now fail, or mean something else."""
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(today)}
    faults = []
    for place, (name, kind, *default) in enumerate(released):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and not kind.startswith("VAR")
        if (
            not (new_kind == kind or widened)
            or (kind in POSITIONAL and new_place != place)
            or (default and default != new_default)
        ):
            faults.append(name)
    return faults + [n for n, (_, k, default) in now.items() if not default and k[:3] != "VAR"]


def results():
    """An object of every class that the public functions take or return."""
    city, run, earlier = cg.load("town.city"), cg.load_run("improved"), cg.load_run("pooled")
    policy = cg.read_policy("policy.toml", city)
    plan = cg.solve(city, policy)
    return {
        "city": city,
        "policy": policy,
        "plan": plan,
        "milp": cg.solve(city, cg.Scenario(budget=1), "milp"),
        "scenario": plan.scenario,
        "settings": plan.settings,
        "run": run,
        "audit": cg.audit(city, plan),
        "bound": cg.bound(city, policy, 0),
        "comparison": cg.compare(earlier.plan, run.plan),
        "curve": cg.coverage_curve(city, policy),
        "evaluation": cg.evaluate(city, plan),
        "explanation": cg.explain(plan, int(plan.sites[-1]), policy),
        "matching": cg.match_points(city, "stations.geojson"),
        "replay": cg.replay(earlier),
        "rule_costs": cg.rule_costs(city, policy),
        "tradeoff": cg.tradeoff(city, policy, earlier.plan)[0],
        "verification": cg.verify("decision.zip"),
        "archive": cg.write_archive(earlier, "again.zip"),
        "sign_off": cg.SignOff("Office", "2026-05-17"),
    }


def reached(objects, path):
    """The object at a path such as "policy.locks.0"."""
    found = objects
    for name in path.split("."):
        if name.isdigit():
            found = list(found.values() if isinstance(found, Mapping) else found)[int(name)]
        else:
            found = found[name] if isinstance(found, Mapping) else getattr(found, name)
    return found


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    with chdir(copy_of_all(tmp_path_factory.mktemp("python"))):
        yield results()


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_name_takes_the_calls_that_it_took(name):
    assert name in cg.__all__
    assert broken_calls(RELEASED["functions"][name], parameters(getattr(cg, name))) == []


@pytest.mark.parametrize("name", RELEASED["exceptions"])
def test_errors_and_warnings_are_caught_as_they_were(name):
    assert name in cg.__all__
    kind = getattr(cg, name)
    assert set(RELEASED["exceptions"][name]) <= {base.__name__ for base in kind.__mro__}
    assert str(kind("A message.")) == "A message."


@pytest.mark.parametrize("path", RELEASED["objects"])
def test_a_result_has_what_it_had(objects, path):
    found, released = reached(objects, path), RELEASED["objects"][path]
    assert [name for name in released["attributes"] if not hasattr(found, name)] == []
    for name, signature in released["methods"].items():
        assert broken_calls(signature, parameters(getattr(found, name))) == [], name
    if "unpacks_as" in released:
        assert list(found._fields[: len(released["unpacks_as"])]) == released["unpacks_as"]
    if "to_dict" in released:
        assert set(released["to_dict"]) - key_paths(found.to_dict()) == set()
    if "constructor" in released:
        assert broken_calls(released["constructor"], parameters(type(found))) == []


@pytest.mark.parametrize("case", RELEASED["to_dict"])
def test_released_fields_are_written_as_they_were_and_unset_new_ones_not_at_all(objects, case):
    made = dataclasses.replace(objects[case["of"]], **case["values"])
    assert json.dumps(made.to_dict()) == json.dumps(case["values"])
    assert type(made)(**made.to_dict()) == made


@pytest.mark.parametrize(
    ("today", "faults"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=2, *, c=2: 0, ["b"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_the_comparison_of_signatures_passes_only_additions(today, faults):
    assert broken_calls(parameters(lambda a, b=1, *, c=2: 0), parameters(today)) == faults


def test_the_comparison_of_values_passes_only_additions():
    released = {"a": [{"b": 1.5}], "c": None}
    assert lost(released, {"a": [{"b": 1.5, "new": 1}], "c": None, "new": 1}) == []
    assert lost(released, {"a": [{"b": 1.6}]}) == [".a[0].b: 1.5 became 1.6", ".c"]
    assert lost(released, {"a": [], "c": None}) != []
