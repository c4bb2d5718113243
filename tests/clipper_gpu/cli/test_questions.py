"""The commands curve, why, costs and evaluate."""

import csv

import pytest

import clipper_gpu as cg
from tests.support.cases import city_of
from tests.support.street_town import stored, street_town
from tests.support.towns import at, ring

POLICY = {"budget": 8, "spacing": 250, "exclude": [{"name": "=Park", "polygon": ring(0, 0, 5, 5)}]}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.save(street_town(), "town.city")
    return stored(tmp_path / "run", street_town(), POLICY)


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_curve_passes_through_the_run_and_the_target(clipper, run, tmp_path):
    result = clipper("curve", "run", "--target", 50, "-o", "curve.csv", "--json").json
    coverage = {row["budget"]: row["coverage"] for row in result["points"]}
    budget = result["targets"][0]["budget"]
    assert coverage[8] == run.plan.coverage
    assert coverage[budget - 1] < 50 <= coverage[budget]
    assert [float(row["coverage"]) for row in table(tmp_path / "curve.csv")] == [*coverage.values()]
    assert f"50 % takes a budget of {budget} sites" in clipper("curve", "run", "--target", 50).out


def test_the_curve_of_a_bare_city_is_plotted(clipper, run, tmp_path):
    outcome = clipper("curve", "town.city", "--up-to", 30, "--target", 90, "-o", "curve.png")
    assert "100.00 %" in outcome.out
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_why_answers_by_id_and_by_place(clipper, run):
    by_place = clipper("why", "run", "--at", "{},{}".format(*at(1, 1.1))).out
    assert "excluded by '=Park'" in by_place
    assert "10 m from the place" in by_place
    assert clipper("why", "run", run.plan.ids[0], "--json").json["status"] == "site"


def test_costs_keep_names_from_being_formulas(clipper, run, tmp_path):
    assert "Exclusion: =Park" in clipper("costs", "run", "-o", "costs.csv").out
    assert [row["name"] for row in table(tmp_path / "costs.csv")][:2] == ["'=Park", "250 m"]
    direct = clipper("costs", "town.city", "run/policy.toml", "--json").json
    assert direct == clipper("costs", "run", "--json").json


def test_a_run_is_evaluated_on_other_trips_without_its_own_city(clipper, run, tmp_path):
    assert clipper("evaluate", "run", "--json").json["covered"] == run.plan.covered
    later = street_town(1)
    cg.save(later, "later.city")
    run.city_path.unlink()
    result = clipper("evaluate", "run", "--city", "later.city", "-o", "sites.csv", "--json").json
    assert result["covered"] == later.weights[later.coverage[run.plan.sites].sum(0) > 0].sum()
    assert result["coverage_as_planned"] == run.plan.coverage
    assert sum(int(row["load"]) for row in table(tmp_path / "sites.csv")) == result["covered"]
    assert "on the run's own city" in clipper("evaluate", "run", "--city", "later.city").out


def test_a_file_of_points_is_evaluated(clipper, run):
    result = clipper("evaluate", "run/sites.csv", "--city", "town.city", "--json").json
    assert (result["covered"], len(result["matches"])) == (run.plan.covered, 8)


def test_a_city_from_arrays_answers_all_four(clipper, tmp_path):
    run = stored(tmp_path / "run", city_of([{0, 1}, {1}, {2}], [0.5, 3, 1]), {"budget": 1})
    for arguments, words in (
        (["evaluate", run.folder], "no positions"),
        (["evaluate", run.folder / "sites.csv", "--city", run.city_path], "3.5 of 4.5"),
        (["why", run.folder, 2], "would add 1 "),
        (["curve", run.folder], "100.00 %"),
        (["costs", run.folder], "no rule but its budget"),
    ):
        assert words in clipper(*arguments).out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("curve run --target 100", "out of reach"),
        ("curve run --step 0", "step"),
        ("curve run -o curve.xlsx", "End it in"),
        ("curve run -o run/sites.csv", "belongs to the run"),
        ("curve run run/policy.toml", "its own policy"),
        ("costs town.city", "Add a policy"),
        ("why run", "Say where"),
        ("why run x1y111", "Did you mean"),
        ("why run --at north", "longitude and a latitude"),
        ("why run --at 597000,6643000", "in degrees"),
        ("evaluate run/sites.csv", "name a city"),
        ("evaluate nowhere", "does not exist"),
        ("evaluate run -o run/sites.csv", "belongs to the run"),
        ("evaluate run --layer a", "for a file"),
    ],
)
def test_mistakes_get_a_cure(clipper, run, line, words):
    outcome = clipper(*line.split())
    assert outcome.code == 2
    assert words in outcome.err


@pytest.mark.parametrize(
    "command",
    [
        ("curve", "town.city"),
        ("costs", "town.city", "own.toml"),
        ("evaluate", "run/sites.geojson", "--city", "town.city"),
        ("sweep", "town.city", "--budget", 3),
    ],
)
def test_a_table_never_replaces_a_part_of_a_run_that_was_not_named(clipper, run, tmp_path, command):
    (tmp_path / "own.toml").write_text("budget = 3\n", encoding="utf-8")
    before = (run.folder / "sites.csv").read_bytes()
    outcome = clipper(*command, "-o", "run/sites.csv")
    assert outcome.code == 2
    assert "belongs to the run" in outcome.err
    assert (run.folder / "sites.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda plan: cg.solve_for_coverage(plan.city, plan.scenario, 50, "fixed"), "settings"),
        (lambda plan: cg.coverage_curve(plan.city, plan.scenario, [1], "fixed"), "settings"),
        (lambda plan: cg.rule_costs(plan.city, plan.scenario, {"width": 3}), "settings"),
        (lambda plan: cg.evaluate(plan.city, [[0], [1, 2]]), "list of rows"),
        (lambda plan: cg.explain(plan, "c-u33"), "rows_of"),
        (lambda plan: cg.explain_place(plan, 0, 0, within=None), "within"),
    ],
)
def test_a_wrong_argument_in_python_is_told_what_to_pass(ask, message):
    with pytest.raises(cg.ClipperError, match=message):
        ask(cg.solve(street_town(), cg.Scenario(2)))
