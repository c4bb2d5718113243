"""The two main commands, on a copy of the demo."""

import csv
from pathlib import Path

import pytest

import clipper_gpu as cg
from tests.support.decisions import stored_run, town

pytestmark = pytest.mark.usefixtures("in_demo")
SOLVE = ("solve", "helsinki.city")


def test_solve_reports_and_stores_what_the_library_finds(clipper):
    result = clipper(*SOLVE, "edit.toml", "--budget", 20, "-o", "run", "--json").json
    city = cg.load("helsinki.city")
    policy = cg.read_policy("edit.toml", city, budget=20)
    plan = cg.solve(city, policy, backend="numpy")
    assert (result["sites"], result["covered"], result["stop"]) == (20, plan.covered, "budget")
    assert result["coverage"] == 100 * result["covered"] / result["total"]
    assert result["forbidden"] == len(policy.scenario.forbidden) > 0
    assert result["checksum"] == cg.load_run("run").checksum
    with Path("run/sites.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["id"] for row in rows] == plan.ids.tolist()
    assert sum(int(row["gain"]) for row in rows) == plan.covered


def test_audit_shows_what_a_narrow_pool_omits(clipper):
    clipper(*SOLVE, "--budget", 900, "--method", "fixed", "--width", 8, "--no-scan", "-o", "run")
    run = cg.load_run("run")
    expected = cg.audit(run.city, run.plan, "numpy")
    result = clipper("audit", "run", "-o", "rounds.csv", "--json").json
    assert (run.plan.stop, result["stop"]) == ("unverified", "truncated")
    assert result["omitted"] == expected.omitted.sum() > 0
    assert result["rounds"] == len(run.plan.sites) + 1 > result["rounds_without_omission"]
    assert len(Path("rounds.csv").read_text().splitlines()) == result["rounds"] + 1
    worst = run.city.ids[expected.missed[expected.omitted.argmax()]]
    assert worst in clipper("audit", "run").out


def test_a_pool_size_that_the_method_ignores_is_pointed_out(clipper):
    solve = (*SOLVE, "--budget", 3, "-o", "run", "--force", "--width", 8)
    assert "--width has no effect on the method full" in clipper(*solve).err
    assert "no effect" not in clipper(*solve, "--method", "fixed").err


def test_a_run_is_replaced_only_when_asked(clipper):
    before = cg.load_run("edit").checksum
    refused = clipper(*SOLVE, "--budget", 3, "-o", "edit")
    assert (refused.code, "--force" in refused.err) == (2, True)
    assert cg.load_run("edit").checksum == before
    assert clipper(*SOLVE, "edit/policy.toml", "--budget", 9, "-o", "edit", "--force").code == 0
    assert len(cg.load_run("edit").policy.scenario.locks) == 3


def test_improving_and_bounding_enclose_the_optimum(clipper):
    better = clipper(*SOLVE, "edit.toml", "--improve", 0.3, "-o", "run", "--json").json
    greedy = cg.load_run("edit").plan.coverage
    limit = clipper("audit", "run", "--bound", 0.3, "--json").json
    assert better["coverage_before_improving"] == greedy < better["coverage"]
    assert better["covered"] <= limit["bound"] <= better["total"]
    assert "No plan under this policy can cover more than" in clipper("audit", "run").out
    clipper(*SOLVE, "baseline.toml", "-o", "run", "--force")
    assert "bound" not in clipper("audit", "run", "--json").json


def test_replanning_changes_less_than_a_fresh_solve(clipper):
    changes = clipper(*SOLVE, "edit.toml", "--from", "baseline", "-o", "run", "--json").json
    fresh = cg.compare(cg.load_run("baseline").plan, cg.load_run("edit").plan)
    assert 0 < changes["changes"]["removed"] < len(fresh.removed)
    again = clipper(*SOLVE, "--from", "run", "-o", "again", "--json").json
    assert (again["changes"]["removed"], again["forbidden"]) == (0, changes["forbidden"])


def test_replanning_on_new_trips_finds_the_earlier_city_where_it_is_named(clipper, tmp_path):
    earlier = stored_run(tmp_path)
    moved = earlier.city_path.rename(tmp_path / "last-year.city")
    cg.save(town(seed=2), earlier.city_path)
    replan = ("solve", earlier.city_path, "--from", earlier.folder, "-o", "run", "--json")
    assert "--city" in clipper(*replan).json["error"]
    changes = clipper(*replan, "--city", moved).json["changes"]
    assert (changes["same_data"], changes["retained"]) == (False, 8)


def test_a_target_finds_and_records_the_smallest_budget(clipper):
    result = clipper(*SOLVE, "--target", 50, "-o", "run", "--json").json
    run = cg.load_run("run")
    assert run.policy.scenario.budget == result["budget"] == result["sites"]
    assert cg.solve(run.city, cg.Scenario(result["budget"] - 1)).coverage < 50 <= result["coverage"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*SOLVE, "-o", "run"], "--budget"),
        ([*SOLVE, "edti.toml", "-o", "run"], "Did you mean 'edit.toml'"),
        ([*SOLVE, "--budget", -3, "-o", "run"], "whole number"),
        ([*SOLVE, "--budget", "many", "-o", "run"], "--budget"),
        ([*SOLVE, "--budget", 3, "--method", "ful", "-o", "run"], "Did you mean 'full'"),
        ([*SOLVE, "--budget", 3, "--max-changes", 1, "-o", "run"], "need --from"),
        ([*SOLVE, "--from", "edit", "--backend", "gpu", "-o", "run"], "backend"),
        ([*SOLVE, "--budget", 3, "-o", "trips.csv/run"], "is not a folder"),
        ([*SOLVE, "--budget", 3, "--improve", 1e9, "-o", "run"], "--improve must be"),
        ([*SOLVE, "--budget", 3, "--target", 50, "-o", "run"], "Drop one"),
        ([*SOLVE, "--budget", 3, "-o", "trips.csv"], "holds no run.json"),
        (["solve", "trips.csv", "--budget", 3, "-o", "run"], "not a city file"),
        (["audit", "nowhere"], "does not exist"),
        (["audit", "helsinki.city"], "not a folder with a run.json"),
        (["audit", "edit", "-o", "edit/sites.csv"], "belongs to the run"),
        (["audit", "edit", "-o", "run"], "End it in .csv"),
    ],
)
def test_a_user_error_is_a_short_message_and_writes_nothing(clipper, arguments, message):
    outcome = clipper(*arguments, "--json")
    assert (outcome.code, outcome.json["ok"]) == (2, False)
    assert message in outcome.err
    assert not Path("run").exists()
