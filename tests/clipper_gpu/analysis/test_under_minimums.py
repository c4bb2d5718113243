"""Curves, targets, costs, explanations and the report under minimums."""

from dataclasses import replace

import pytest

import clipper_gpu as cg
from clipper_gpu.solvers.exact import highs, highs_worker
from tests.support.street_town import stored, street_town
from tests.support.towns import at, ring

TOWN = street_town()
FAIR = cg.Scenario(8, min_sites={"Grünau": 6, "Old Town": 1})
CORNERS = cg.Scenario(8, spacing=150, serve=[["x0y0", "x0y1"], ["x0y1"], ["x10y10"]])


@pytest.fixture(autouse=True)
def _highs_in_this_process(monkeypatch):
    monkeypatch.setattr(highs, "ask_worker", highs_worker.answer)


def least_budget(scenario):
    for budget in range(20):
        try:
            cg.solve(TOWN, replace(scenario, budget=budget))
        except cg.ClipperError:
            continue
        return budget
    raise AssertionError


@pytest.mark.parametrize(
    "scenario", [FAIR, CORNERS, cg.Scenario(8, min_coverage=15), replace(FAIR, caps="balanced")]
)
def test_a_curve_and_a_target_are_what_solving_each_budget_gives(scenario):
    first = least_budget(scenario)
    with pytest.warns(cg.ClipperWarning, match=f"leaves out the budgets up to {first - 1}\\."):
        curve = cg.coverage_curve(TOWN, scenario, range(18))
    assert curve.budgets.tolist() == list(range(first, 18))
    plans = [cg.solve(TOWN, replace(scenario, budget=budget)) for budget in range(first, 18)]
    assert curve.covered.tolist() == [plan.covered for plan in plans]
    for target in (5, plans[3].coverage):
        expected = next(plan for plan in plans if plan.coverage >= target)
        assert cg.solve_for_coverage(TOWN, scenario, target).scenario == expected.scenario
    with pytest.raises(cg.ClipperError, match="No plan can keep"):
        cg.coverage_curve(TOWN, scenario, [0, 1])


def test_costs_says_which_minimums_bind_and_what_each_costs():
    costs = cg.rule_costs(TOWN, FAIR)
    west, east = costs.minimums
    free = cg.solve(TOWN, replace(FAIR, min_sites={"Old Town": 1}))
    assert (west.name, west.least, west.reached, west.binds) == ("6 sites in Grünau", 6, 6, True)
    assert west.without == cg.evaluate(TOWN, free).groups[0].sites
    assert west.cost == pytest.approx(free.coverage - costs.plan.coverage)
    assert west.cost > 0
    assert (east.binds, east.cost) == (False, 0)


def test_one_number_is_priced_district_by_district():
    scenario = cg.Scenario(6, min_coverage=55)
    costs = cg.rule_costs(TOWN, scenario)
    reached = [group.coverage for group in cg.evaluate(TOWN, costs.plan).groups]
    assert [each.reached for each in costs.minimums] == pytest.approx(reached)
    for each, other in zip(costs.minimums, ("Old Town", "Grünau"), strict=True):
        plan = cg.solve(TOWN, replace(scenario, min_coverage={other: 55}))
        assert each.cost == pytest.approx(plan.coverage - costs.plan.coverage)


def test_many_places_are_dropped_together():
    places = [[name] for name in TOWN.ids[:70].tolist()]
    minimums = cg.rule_costs(TOWN, cg.Scenario(70, serve=places)).minimums
    free = set(cg.solve(TOWN, cg.Scenario(70)).ids.tolist())
    assert [(m.binds, m.cost) for m in minimums] == [(name not in free, None) for (name,) in places]


def test_a_lock_on_which_a_minimum_rests_has_no_cost():
    scenario = cg.Scenario(3, locks=["x0y0"], forbidden=["x0y0"], serve=[["x0y0"]])
    with pytest.warns(cg.ClipperWarning, match="the minimums are not met"):
        kinds = [rule.kind for rule in cg.rule_costs(TOWN, scenario).rules]
    assert kinds == ["exclude", "serve", "all"]


def test_why_tells_of_the_budget_that_was_kept_back():
    plan, free = cg.solve(TOWN, FAIR), cg.solve(TOWN, cg.Scenario(8))
    lost = next(row for row in free.sites.tolist() if row not in plan.sites)
    assert "kept for the minimums" in cg.explain(plan, lost).reasons[0].text
    assert "asks for 6 sites in Grünau" in cg.explain(plan, plan.sites[-1]).reasons[0].text


def test_the_commands_and_the_report_state_them(tmp_path, clipper):
    document = {
        "budget": 8,
        "min_sites": {"Grünau": 6},
        "serve": [{"name": "<b>School</b>", "point": at(0, 0), "within": 50}],
        "allow": [{"name": "Pilot", "polygon": ring(0, 0, 8, 10)}],
    }
    run = stored(tmp_path / "run", TOWN, document)
    assert run.plan.steps
    table = clipper("costs", run.folder).out
    assert "being missed if dropped: 2 of 2" in table
    assert "a site near <b>School</b>" in table
    assert "searched further" not in table
    assert [m["binds"] for m in clipper("costs", run.folder, "--json").json["minimums"]] == [1, 1]
    assert "It is needed for serve, which asks for a site near <b>" in (
        clipper("why", run.folder, "x0y0").out
    )
    assert clipper("report", run.folder, "-o", tmp_path / "report.html").code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "A site near &lt;b&gt;School" in page
    assert "“Pilot” is an allowed area" in page


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_sweep_goes_on_past_a_budget_that_is_too_small(tmp_path, clipper, backend):
    cg.save(TOWN, tmp_path / "town.city")
    (tmp_path / "p.toml").write_text("budget = 8\nmin_sites = 3", encoding="utf-8")
    files = tmp_path / "town.city", tmp_path / "p.toml", "-o", tmp_path / "sweep.csv"
    clipper("sweep", *files, "--budget", "4,8", "--backend", backend)
    _, small, large = (tmp_path / "sweep.csv").read_text(encoding="utf-8-sig").splitlines()
    assert "No plan can keep the budget of 4 and min_sites" in small
    assert f",{cg.solve(TOWN, cg.Scenario(8, min_sites=3)).covered}," in large
