"""The page's words come from codes and fields, and say what the library says."""

import json
from dataclasses import replace

import pytest

import clipper_gpu as cg
from clipper_gpu.analysis.explain import explain
from clipper_gpu.workshop.session.state import restored, stored
from clipper_gpu.workshop.views.messages import Wording, coded

LOCKS = tuple(f"c-x{x}y0" for x in range(8))


def with_ids(text, wording, town, form):
    words = text.replace(",", " ,").replace("(", "( ").replace(")", " )").replace(".", " .")
    ids = {letter: form(town.ids[row].item()) for letter, row in wording.letters.items()}
    words = " ".join(ids.get(word, word) for word in words.split())
    return words.replace(" ,", ",").replace("( ", "(").replace(" )", ")").replace(" .", ".")


@pytest.mark.parametrize(
    ("rules", "code"),
    [
        ({"budget": 7}, "over_budget"),
        ({"conflicts": [LOCKS[:2]]}, "in_conflict"),
        ({"spacing": 150}, "locks_too_close"),
        ({"caps": None}, "over_cap"),
    ],
)
def test_broken_locks_are_named_by_letters(town, rules, code):
    if "caps" in rules:
        rules = {"caps": dict.fromkeys(town.groups.labels, 0)}
    with pytest.raises(cg.ClipperError) as caught:
        cg.solve(town, cg.Scenario(**{"budget": 9, "locks": LOCKS} | rules))
    sent, wording = json.loads(json.dumps(coded(caught.value))), Wording(town)
    assert (sent["code"], sent["fields"]["faults"][0]["code"]) == ("locks_break_policy", code)
    text = wording.message(caught.value.reworded("Only the code and the fields count."))
    assert "c-x" not in text
    tick = "tick “Locks may be closer than the spacing”"
    expected = " ".join(str(caught.value).split()).replace("set exempt_locks", tick)
    assert with_ids(text, wording, town, repr) == expected


def test_reasons_say_what_the_library_says(town):
    scenario = cg.Scenario(budget=60, spacing=120, locks=LOCKS[:1], conflicts=[LOCKS[::7]])
    plan, kinds = cg.solve(town, scenario), set()
    for row in range(len(town.ids)):
        found, wording = explain(plan, row), Wording(town)
        for reason in found.reasons:
            text = wording.reason(reason, spacing=120, catchment=found.facts["catchment"])
            assert with_ids(text, wording, town, str) == reason.text
            kinds |= {reason.kind} if wording.letters else set()
    assert kinds == {"spacing", "conflict", "covered"}


@pytest.mark.parametrize("code", [None, "mind"])
def test_a_stored_warning_keeps_its_code(session, code):
    warning = cg.ClipperWarning("Mind.", code=code)
    values = json.loads(json.dumps(stored(replace(session.current, warnings=(warning,)))))
    assert (values["warnings"], "coded_warnings" in values) == (["Mind."], bool(code))
    (back,) = restored(values, session.resolver, "state").warnings
    assert (str(back), back.code) == ("Mind.", code)
