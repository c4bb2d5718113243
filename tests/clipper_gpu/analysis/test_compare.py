import json
from dataclasses import replace

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.model.settings import Settings
from tests.support import towns
from tests.support.decisions import POLICY, stored_run, town
from tests.support.plans import plan_with

CITY = town()


def plan(sites, city=CITY, **rules):
    scenario = cg.Scenario(**{"budget": 10} | rules)
    rows = city.rows_of([name for name in sites if name not in scenario.locks])
    return plan_with(city, scenario, Settings(), rows, backend="numpy")


def covered_share(city, ids, demand=slice(None)):
    covered = city.coverage.toarray()[city.rows_of(ids)].any(axis=0)
    return 100 * (city.weights * covered)[demand].sum() / city.weights[demand].sum()


def test_sites_are_split_and_each_move_is_measured():
    before = plan(["x1y1", "x4y4", "x8y8"])
    change = cg.compare(before, plan(["x9y9", "x1y1", "x4y7"], forbidden=["x4y4", "x0y0"]))
    assert (change.retained, change.added) == (("x1y1",), ("x9y9", "x4y7"))
    assert change.removals == (
        ("x4y4", "forbidden", None, "x4y7", 300.0),
        ("x8y8", "feasible", None, "x9y9", 141.4),
    )
    assert (change.removed_forbidden, change.removed_feasible) == (("x4y4",), ("x8y8",))
    expected = covered_share(CITY, change.after.ids) - covered_share(CITY, before.ids)
    assert change.coverage_change == pytest.approx(expected)
    assert (change.change_from_data, change.change_from_plan) == (0, change.coverage_change)


@pytest.mark.parametrize(
    ("reason", "rules"),
    [
        ("spacing", {"spacing": 201}),
        (None, {"spacing": 200}),
        ("spacing", {"spacing": 150, "locks": ["x4y1"]}),
        ("conflict", {"conflicts": [["x1y1", "x3y1"]]}),
        ("cap", {"caps": {"Grünau": 1}}),
        (None, {"caps": {"Old Town": 0}}),
        ("budget", {"budget": 1}),
        ("inactive group", {"active_groups": ["Old Town"], "locks": ["x1y1"]}),
    ],
)
def test_the_rule_that_blocks_a_removed_site_is_named(reason, rules):
    change = cg.compare(plan(["x1y1", "x3y1"]), plan(["x1y1"], **rules))
    assert change.removals[0].reason == reason
    assert change.removed_infeasible == (("x3y1",) if reason else ())


def test_an_added_site_does_not_make_the_one_it_replaced_infeasible():
    rules = {"spacing": 150, "budget": 1}
    assert cg.compare(plan(["x1y1"], **rules), plan(["x2y1"], **rules)).removed_feasible


def test_new_trips_are_told_from_the_new_plan():
    later = town(seed=2)
    before, after = (cg.solve(city, cg.Scenario(6), backend="numpy") for city in (CITY, later))
    change = cg.compare(before, after)
    kept = covered_share(later, before.ids)
    assert change.removed
    assert change.change_from_data == pytest.approx(kept - before.coverage)
    assert change.change_from_plan == pytest.approx(after.coverage - kept)
    assert [edit.rule for edit in change.policy_changes] == ["city", "demand"]


def test_districts_count_the_demand_that_stands_in_them():
    change = cg.compare(plan(["x4y4", "x1y1"]), plan(["x1y1", "x9y9"]))
    west, east = change.districts
    assert west[:5] == ("Grünau", 2, 1, 1, 0)
    assert east[:5] == ("Old Town", 0, 1, 0, 1)
    assert east.coverage_before == pytest.approx(covered_share(CITY, ["x4y4"], slice(55, None)))
    assert east.coverage_change == pytest.approx(east.coverage_after - east.coverage_before)


def test_every_edit_of_the_policy_is_listed():
    before = plan([], caps={"Grünau": 3}, forbidden=["x0y0"], locks=["x9y9"])
    after = plan([], budget=9, caps={"Grünau": 2}, forbidden=["x0y1", "x0y2"], spacing=25.5)
    assert [edit.text for edit in cg.compare(before, after).policy_changes] == [
        "budget: 10 to 9",
        "spacing: 0 to 25.5 m",
        "cap of Grünau: 3 to 2",
        "forbidden: 2 candidates newly forbidden, 1 newly allowed",
        "locks: 0 added, 1 released",
    ]
    assert not cg.compare(after, after).policy_changes


def test_another_ranking_or_search_is_listed():
    def edits(before, after):
        return [edit.text for edit in cg.compare(before, after).policy_changes]

    scores = np.arange(len(CITY.ids))
    up, down = (cg.solve(CITY, cg.Scenario(3), ranking=each) for each in (scores, scores[::-1]))
    assert edits(up, down) == ["ranking: other scores"]
    searches = [cg.improve(CITY, up, seed=seed, work=1) for seed in (1, 2)]
    assert edits(*searches) == ["improve, seed: 1 to 2"]


def test_a_site_that_newer_streets_lack_counts_as_removed():
    newer = town(ids=["new", *CITY.ids[1:]])
    with pytest.warns(cg.ClipperWarning, match="120 in common"):
        change = cg.compare(plan(["x0y0", "x5y5"]), plan(["x5y5", "x0y1"], newer))
    assert change.removals == (("x0y0", "infeasible", "no candidate", "x0y1", 100.0),)
    assert change.districts[0].sites_before == 0


def test_other_streets_are_refused():
    moved = replace(CITY.geography, lonlat=CITY.lonlat + 1)
    for other in (town(ids=range(121)), replace(CITY, geography=moved)):
        with pytest.raises(cg.ClipperError, match="different streets"):
            cg.compare(plan([]), plan([], other))


def test_a_city_of_arrays_is_measured_by_its_distances():
    city = cg.Instance.from_arrays(
        np.eye(3), [1, 2, 3], distances=np.array([[0, 7, 9], [7, 0, 4], [9, 4, 0]])
    )
    values = cg.compare(plan([0], city), plan([2, 1], city)).to_dict()
    assert (values["removals"][0]["replacement"], values["median_move"]) == (1, 7)
    assert values["districts"][0]["coverage_change"] is None


@pytest.fixture
def runs(tmp_path):
    policies = {"a": "budget = 8", "b": POLICY, "c": POLICY.replace("= 8", "= 5")}
    return [stored_run(tmp_path, text, name=name) for name, text in policies.items()]


def test_the_command_gives_counts_a_table_and_geojson(clipper, runs, tmp_path):
    a, b = (set(run.plan.ids.tolist()) for run in runs[:2])
    folders = [run.folder for run in runs[:2]]
    result = clipper("compare", *folders, "--json", "-o", tmp_path / "c.geojson").json
    assert [result[key] for key in ("retained", "removed", "added")] == [
        len(a & b),
        len(a - b),
        len(b - a),
    ]
    assert result["removed_forbidden"] == len(a & towns.ids(4, 4, 7, 7) - b) > 0
    assert result["after"]["checksum"] == runs[1].checksum
    features = json.loads((tmp_path / "c.geojson").read_bytes())["features"]
    assert len(features) == len(a | b)
    gone = [each for each in features if each["properties"]["change"] == "removed"]
    assert {each["properties"]["id"] for each in gone} == a - b
    x, y = map(int, gone[0]["properties"]["id"][1:].split("y"))
    assert gone[0]["geometry"]["coordinates"] == pytest.approx(towns.at(x, y), abs=1e-6)
    assert "[[exclude]] added: zones.geojson (16 forbidden)" in clipper("compare", *folders).out


def test_a_series_compares_each_run_with_the_next(clipper, runs):
    folders = [run.folder for run in runs]
    result = clipper("compare", *folders, "--json").json
    assert [step["after"]["sites"] for step in result["series"]] == [8, 5]
    assert result["series"][1]["removed_infeasible"] == 3
    total = sum(step["coverage_change"] for step in result["series"])
    assert result["coverage_change"] == pytest.approx(total)
    assert f"{len(result['held_ids'])} sites stand in every run" in clipper("compare", *folders).out


def test_the_command_finds_a_moved_city_and_spares_its_inputs(clipper, runs, tmp_path):
    a, b, _ = (run.folder for run in runs)
    assert clipper("compare", a).code == 2
    for output in (a / "sites.geojson", tmp_path / "zones.geojson", tmp_path / "c.csv"):
        assert clipper("compare", a, b, "-o", output).code == 2
    moved = runs[0].city_path.rename(tmp_path / "moved.city")
    assert clipper("compare", a, b).code == 2
    assert clipper("compare", a, b, "--city", moved).code == 0
