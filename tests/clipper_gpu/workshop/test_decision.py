"""The final decision, from the search to an archive that verifies."""

import threading
from functools import partial

import pytest

import clipper_gpu as cg
from clipper_gpu.workshop.actions import decision
from clipper_gpu.workshop.actions.decision import Decider, archive_path
from clipper_gpu.workshop.views.state import view

BUDGET = {"edit": "set", "key": "budget", "value": 10}


def test_the_improved_plan_is_shown_and_then_signed(session, reopen, clipper, monkeypatch):
    monkeypatch.setattr(decision, "improve", partial(decision.improve, work=30))  # not by the clock
    session.edit(BUDGET)
    greedy, decider = session.current.plan, Decider(session)
    decider.prepare(0.2)
    decider.wait()
    session = reopen()
    plan, decider = session.current.plan, Decider(session)
    assert plan.coverage > greedy.coverage == view(session)["changes"]["before"]
    with pytest.raises(cg.ClipperError, match="policy owner's name"):
        decider.sign(" ", "2026-05-17", "")
    decider.sign("Policy owner", "2026-05-17", "Agreed")
    decider.wait()
    assert decider.error is None
    checked = clipper("verify", archive_path(session, 1), "--json").json
    assert (checked["ok"], checked["coverage"]) == (True, plan.coverage)
    assert checked["bound_coverage"] >= plan.coverage
    assert checked["sha256"] == view(session)["decision"]["signed"]["sha256"]
    with pytest.raises(cg.ClipperError, match="signed off already"):
        decider.sign("Another", "2026-05-18", "")


def test_the_audit_counts_no_more_choices_than_there_are_sites(session):
    session.edit(BUDGET | {"value": 100})
    decider, plan = Decider(session), session.current.plan
    decider.prepare(0)
    decider.wait()
    assert plan.stop == "exhausted"
    assert view(session)["decision"]["facts"]["audits"][0] == [len(plan.sites)] * 2


def test_a_plan_that_changed_after_its_check_cannot_be_signed(session):
    decider = Decider(session)
    decider.prepare(0)
    decider.wait()
    session.edit(BUDGET)
    with pytest.raises(cg.ClipperError, match="has changed"):
        decider.sign("Policy owner", "2026-05-17", "")


def test_no_edit_slips_in_and_cancelling_changes_nothing(session, monkeypatch):
    go_on, improve = threading.Event(), decision.improve
    monkeypatch.setattr(decision, "improve", lambda *a, **k: go_on.wait() and improve(*a, **k))
    before, decider = view(session), Decider(session)
    decider.prepare(60)
    with pytest.raises(cg.ClipperError, match="being worked out"):
        session.edit(BUDGET)
    decider.cancel()
    go_on.set()
    decider.wait()
    assert (decider.progress, decider.error, view(session)) == (None, None, before)
    session.edit(BUDGET)


def test_a_starting_policy_keeps_its_decay_to_the_archive(reopen, tmp_path, monkeypatch):
    monkeypatch.setattr(decision, "improve", partial(decision.improve, work=30))
    (policy := tmp_path / "short.toml").write_text('budget = 8\ndecay = "linear"')
    reopen(policy=policy).edit(BUDGET)
    session = reopen()
    assert "in 10 steps from 100 %" in view(session)["other_rules"][0]
    greedy, decider = session.current.plan, Decider(session)
    decider.prepare(0.05)
    decider.wait()
    decider.sign("Policy owner", "2026-05-17", "")
    decider.wait()
    checked = cg.verify(archive_path(session, 1))
    assert (checked.ok, session.current.plan.scenario.decay) == (True, "linear")
    assert checked.archive.summary["score"] == session.current.plan.score > greedy.score
