"""The planner's questions under a decay, in Python and on the command line."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.experiments.calibrate.run import calibrate
from clipper_gpu.experiments.calibrate.trials import Tolerances
from tests.support.decays import decay_case, naive_score
from tests.support.street_town import manhattan, street_town

pytestmark = pytest.mark.may_warn
STEPS = [(0, 1), (100, 0.6), (200, 0.25)]
POLICY = cg.Scenario(7, "balanced", spacing=250, decay=STEPS)
CITY = street_town()


def score(sites):
    return float(naive_score(manhattan(), CITY.weights, STEPS, sites))


def mean_walk(sites):
    walks = manhattan()[:, sites].min(axis=1)
    return pytest.approx(np.average(walks[walks <= 200], weights=CITY.weights[walks <= 200]))


def test_each_point_of_the_curve_is_the_plan_for_its_budget():
    for row in cg.coverage_curve(CITY, POLICY, range(1, 12)).to_rows():
        plan = cg.solve(CITY, replace(POLICY, budget=row["budget"]))
        assert (row["covered"], row["score"]) == (plan.covered, plan.score)
        assert row["mean_walk"] == mean_walk(plan.sites)


@pytest.mark.parametrize("target", [30, 60, 85])
def test_a_target_is_one_of_coverage(target):
    reach = (n for n in range(99) if cg.solve(CITY, replace(POLICY, budget=n)).coverage >= target)
    assert cg.solve_for_coverage(CITY, POLICY, target).scenario.budget == next(reach)


def test_the_fewest_sites_for_a_target_state_their_score_and_replay(tmp_path):
    plan = cg.solve_for_coverage(CITY, POLICY, 85, seconds=0.05)
    assert (plan.score, plan.coverage >= 85) == (score(plan.sites), True)
    assert cg.replay(cg.save_run(plan, tmp_path / "run")).faults == {}


def test_a_target_beyond_the_steps_says_so():
    city = cg.from_costs([[1, 9], [9, 4]], radius=5)
    with pytest.raises(cg.ClipperError, match="decay ends short of the radius"):
        cg.solve_for_coverage(city, cg.Scenario(decay=[[2, 1]]), 100)


def test_costs_scores_every_plan_by_the_policys_decay():
    first = cg.rule_costs(CITY, POLICY).to_rows()[0]
    plain = cg.solve(CITY, replace(POLICY, decay=None))
    assert (first["kind"], first["covered"]) == ("decay", plain.covered)
    assert (first["score"], first["mean_walk"]) == (score(plain.sites), mean_walk(plain.sites))


@pytest.mark.parametrize("seed", range(20))
def test_why_and_evaluate_give_the_score_of_the_costs(seed):
    case = decay_case(seed)
    plan = cg.solve(case.city, case.scenario)
    for row in np.setdiff1d(case.city.ids, plan.sites):
        gain = case.score([*plan.sites, row]) - case.score(plan.sites)
        assert cg.explain(plan, row).facts["gain"] == float(gain)
    assert cg.evaluate(case.city, plan).score == plan.score
    assert cg.evaluate(case.city, [0], decay=case.scenario.decay).score == float(case.score([0]))
    assert cg.evaluate(case.city, [0]).score == float(case.covered([0]))


def test_calibration_measures_the_loss_in_score():
    full, narrow = cg.solve(CITY, POLICY), cg.solve(CITY, POLICY, "fixed", width=1)
    options = {"widths": [1], "slots": [], "caps": [], "rankings": ["singleton"], "repeats": 1}
    _, trial = calibrate({"a": full}, Tolerances(), **options).trials
    assert trial.loss == pytest.approx(100 * (full.score - narrow.score) / CITY.weights.sum())
    assert trial.loss


def test_the_commands_state_the_score_beside_the_coverage(clipper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.save(CITY, "town.city")
    Path("plain.toml").write_text("budget = 7")
    Path("short.toml").write_text(f"budget = 7\ndecay = {list(map(list, STEPS))}")
    plain = clipper("solve", "town.city", "plain.toml", "-o", "plain", "--json").json
    assert plain["score"] == plain["covered"]
    solved = clipper("solve", "town.city", "short.toml", "-o", "short", "--json").json
    sites = cg.load_run("short").plan.sites
    assert (solved["score"], solved["mean_walk"]) == (score(sites), mean_walk(sites))
    with Path("short/sites.csv").open() as file:
        assert sum(float(row["gain"]) for row in csv.DictReader(file)) == pytest.approx(
            score(sites)
        )
    for command in ("audit", "evaluate", "costs"):
        assert clipper(command, "short", "--json").json["score"] == solved["score"]
    assert clipper("compare", "plain", "short", "--json").json["after"]["score"] == solved["score"]
    sweep = ("sweep", "town.city", "plain.toml", "short.toml", "-o", "sweep.parquet")
    rows = clipper(*sweep, "--json").json["table"]
    assert [row["score"] for row in rows] == [plain["score"], solved["score"]]
    assert rows[1]["mean_walk"] < rows[0]["mean_walk"]
    for command in (
        ("solve", "town.city", "short.toml", "-o", "short", "--force"),
        ("tradeoff", "town.city", "short.toml", "--from", "plain", "-o", "changes.csv"),
        *(("evaluate", "short"), ("curve", "short"), ("compare", "plain", "short"), sweep),
    ):
        assert "Score" in clipper(*command).out, command
    assert "can score more than" in clipper("audit", "short", "--bound", 0.01).out
    cg.write_report(cg.load_run("short"), "report.html", against=cg.load_run("plain"))
    page = Path("report.html").read_text(encoding="utf-8")
    assert f"this one scores {solved['score_percent']:.2f}" in page
    assert re.search(r"100 % up to 0 m, 60 % up to 100 m, 25 % up to 200 m", page)
