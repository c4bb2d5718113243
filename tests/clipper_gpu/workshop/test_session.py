"""Edits, history and persistence, without a browser."""

import base64
import json
import threading
from dataclasses import replace

import numpy as np
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu.policy.policy import resolve_policy
from clipper_gpu.prep.layers.reproject import move_points
from clipper_gpu.workshop.actions import alternatives
from clipper_gpu.workshop.session import session as session_module
from clipper_gpu.workshop.session.open import open_session
from clipper_gpu.workshop.views.inspector import answer
from clipper_gpu.workshop.views.state import view
from tests.support.street_town import street_town
from tests.support.towns import at, block, collection, feature, ring, save


def setting(key, value):
    return {"edit": "set", "key": key, "value": value}


def zone(*corners):
    return {"edit": "draw", "polygon": ring(*corners)}


WEST = zone(0, 0, 4, 10)


def sites(session):
    return session.current.plan.sites.tolist()


def test_the_first_budget_covers_most_of_the_demand(reopen, town):
    plan = reopen().current.plan
    fewer = cg.solve(town, cg.Scenario(budget=plan.scenario.budget - 1))
    assert fewer.coverage < 80 <= plan.coverage


def test_edits_give_the_plan_that_the_library_gives(session, town):
    lon, lat = at(9, 9)
    circle = {"edit": "draw", "circle": {"lon": lon, "lat": lat, "radius": 120}}
    edits = [
        WEST,
        circle,
        setting("budget", 6),
        setting("spacing", 250),
        {"edit": "lock", "row": 0},
    ]
    for edit in [*edits, setting("method", "fixed"), setting("width", 2)]:
        session.edit(edit)
    banned = {f"c-x{x}y{y}" for x in range(5) for y in range(11)}
    banned |= {"c-x9y9", "c-x8y9", "c-x10y9", "c-x9y8", "c-x9y10"}
    expected = cg.Scenario(6, locks=["c-x0y0"], forbidden=banned, spacing=250)
    assert set(session.current.plan.scenario.forbidden) == banned
    assert sites(session) == cg.solve(town, expected, "fixed", width=2).sites.tolist()
    policy = session.current.policy
    assert resolve_policy(policy.document, town).scenario == policy.scenario


def test_a_zone_is_reshaped_renamed_and_deleted(session):
    first = sites(session)
    session.edit(WEST)
    session.edit(zone(0, 0, 0, 1) | {"edit": "reshape", "name": "Zone 1"})
    assert session.current.plan.scenario.forbidden == ("c-x0y0", "c-x0y1")
    changes = view(session)["changes"]
    session.edit({"edit": "rename", "section": "exclude", "name": "Zone 1", "value": "Park"})
    assert view(session)["changes"] == changes
    with pytest.raises(cg.ClipperError, match="no longer there"):
        session.edit({"edit": "delete", "section": "exclude", "name": "Zone 1"})
    session.edit({"edit": "delete", "section": "exclude", "name": "Park"})
    assert sites(session) == first


def test_a_cap_on_one_district_starts_from_the_caps_in_force(session):
    session.edit(setting("caps", "balanced"))
    session.edit({"edit": "cap", "group": "Grünau", "value": 1})
    assert [(g["sites"], g["cap"]) for g in view(session)["groups"]] == [(4, 4), (1, 1)]
    session.edit({"edit": "cap", "group": "<b>Old</b> Town", "value": None})
    assert [(g["sites"], g["cap"]) for g in view(session)["groups"]] == [(7, None), (1, 1)]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (setting("budget", 1), "more than the budget"),
        (setting("spacing", 150), "less than the spacing"),
        ({"edit": "cap", "group": "Grünau", "value": 1}, "more than its cap"),
        (setting("budget", 2.5), "whole number"),
        (setting("spacing", float("nan")), "must be a number"),
        (setting("method", "milp"), "Choose from"),
        (setting("keep", "yes"), "true or false"),
        (setting("exclude", [{"file": "zones.geojson"}]), "key cannot be"),
        ({"edit": "draw", "file": "zones.geojson"}, "needs exactly one"),
        ({"edit": "draw", "polygon": [[10, 59], [10, 60]]}, "three corners"),
        ({"edit": "lock", "row": 121}, "whole number"),
        (
            {"edit": "rename", "section": "lock", "name": "Locked on the map", "value": "\0"},
            "control",
        ),
        ({}, "edit cannot be"),
    ],
)
def test_an_impossible_edit_leaves_the_last_good_plan(session, reopen, edit, cause):
    for row in (0, 1):
        session.edit({"edit": "lock", "row": row})
    before = view(session)
    with pytest.raises(cg.ClipperError, match=cause):
        session.edit(edit)
    assert view(session) == before == view(reopen())


def test_an_edit_that_cannot_be_saved_does_not_happen(session, monkeypatch):
    def full_disk(_):
        raise cg.ClipperError("No space left")

    before = view(session)
    with monkeypatch.context() as patch:
        patch.setattr(session.folder, "write_history", full_disk)
        with pytest.raises(cg.ClipperError):
            session.edit(WEST)
    assert view(session) == before
    session.edit(setting("budget", 3))
    assert (len(sites(session)), session.current.rules) == (3, ())


def test_undo_and_redo_survive_a_restart(session, reopen):
    plans = [sites(session)]
    for edit in (WEST, setting("keep", True), setting("budget", 5)):
        session.edit(edit)
        plans.append(sites(session))
    session.undo()
    shown, session = view(session), reopen()
    assert view(session) == shown
    session.redo()
    for plan in reversed(plans):
        assert sites(session) == plan
        session.undo()
    session.edit(setting("budget", 2))
    assert view(session)["redo"] is None
    assert len(list((session.folder.path / "history").iterdir())) == 2


def test_changes_are_counted_against_the_previous_plan_or_the_baseline(session, monkeypatch):
    monkeypatch.setattr(session_module, "MOST_STEPS", 2)
    first = sites(session)
    session.pin()
    for budget in (7, 6, 5):
        session.edit(setting("budget", budget))
    assert view(session)["changes"]["removed"] == first[5:]
    session.unpin()
    assert view(session)["changes"]["removed"] == first[5:6]


def test_the_switch_makes_the_last_edit_anew_with_few_changes(session, town):
    first = sites(session)
    x, y = divmod(first[0], 11)
    session.edit(zone(x - 1, y - 1, x + 1, y + 1))
    many = view(session)["changes"]
    assert len(many["removed"]) > many["forbidden"] == 1
    session.edit(setting("keep", True))
    assert view(session)["changes"]["removed"] == [first[0]]
    session.edit(setting("keep", False))
    assert view(session)["changes"] == many


def test_the_switch_leaves_an_opened_alternative_as_it_is(session):
    first = sites(session)
    alternatives.save_alternative(session, "First")
    session.edit(WEST)
    alternatives.open_alternative(session, "First")
    session.edit(setting("keep", True))
    assert sites(session) == first


def test_edits_from_several_tabs_all_arrive(session, reopen):
    edits = [zone(x, 0, x, 0) for x in range(6)]
    threads = [threading.Thread(target=session.edit, args=[edit]) for edit in edits]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert reopen().current.plan.scenario.forbidden == tuple(f"c-x{x}y0" for x in range(6))


@pytest.fixture
def policy(tmp_path):
    save(tmp_path / "zones.geojson", collection(feature(block(0, 0, 4, 10))))
    points = [feature({"type": "Point", "coordinates": at(x, 0)}) for x in (0, 5)]
    save(tmp_path / "stations.geojson", collection(*points))
    entries = '[[exclude]]\nfile = "zones.geojson"\n' * 2 + '[[lock]]\nfile = "stations.geojson"\n'
    (tmp_path / "policy.toml").write_text(f"budget = 5\n{entries}", encoding="utf-8")
    return tmp_path / "policy.toml"


def test_a_starting_policy_is_copied_in_and_opened_once(reopen, policy, town, tmp_path):
    session = reopen(policy=policy)
    assert sites(session) == cg.solve(town, cg.read_policy(policy, town)).sites.tolist()
    session.edit({"edit": "delete", "section": "exclude", "name": "zones.geojson (2)"})
    assert len(reopen(policy=policy).current.policy.exclusions) == 1
    assert view(reopen(policy=policy, budget=4))["undo"] == "Open policy.toml"
    (tmp_path / "zones.geojson").unlink()
    assert len(reopen().current.plan.scenario.forbidden) == 55


def test_the_rules_that_have_no_control_are_listed(reopen, tmp_path):
    assert view(reopen(budget=8))["other_rules"] == []
    policy = tmp_path / "other.toml"
    policy.write_text(
        'budget = 8\nspacing = 50\nas_of = 2026-06-12\nactive_groups = ["Grünau"]\n'
        'conflicts = [["c-x0y0", "c-x5y0"]]\ndecay = [[50, 1], [100, 0.5]]\n',
        encoding="utf-8",
    )
    notes = view(reopen(policy=policy))["other_rules"]
    expected = ("2026-06-12", "50 % up to 100 m", "At most one site", "Grünau")
    assert all(words in note for words, note in zip(expected, notes, strict=True))


def test_one_station_of_a_file_can_be_unlocked(reopen, policy):
    session = reopen(policy=policy)
    session.edit({"edit": "unlock", "row": 0})
    assert session.current.plan.scenario.locks == ("c-x5y0",)


def test_each_alternative_is_a_run_that_replays(reopen, policy, clipper, town_file, tmp_path):
    session = reopen(policy=policy)
    names = {"../../Grün <1>": "grün-1", "GRÜN 1": "grün-1-2", "con": "con-alternative"}
    edits = (setting("method", "adaptive"), setting("keep", True), zone(5, 5, 10, 10))
    for (name, folder), edit in zip(names.items(), edits, strict=True):
        session.edit(edit)
        alternatives.save_alternative(session, name)
        run = session.folder.path / "alternatives" / folder
        assert clipper("replay", run, "--json").json["ok"]
        assert cg.load_run(run).plan.sites.tolist() == sites(session)
    assert clipper("solve", town_file, run / "policy.toml", "-o", tmp_path / "own").code == 0
    with pytest.raises(cg.ClipperError, match="Choose another name"):
        alternatives.save_alternative(session, "CON")
    alternatives.remove_alternative(session, "con")
    assert [each["name"] for each in view(reopen())["alternatives"]] == list(names)[:2]
    assert run.is_dir()


def test_an_answer_names_other_sites_by_letters_on_the_map(session, town):
    session.edit(setting("spacing", 150))
    site = sites(session)[0]
    own, beside = answer(session, {"row": site}), answer(session, {"row": site + 1})
    catchment = town.weights[town.incidence.row(site)].sum()
    assert own["figures"][0][:2] == ("Catchment", f"{catchment:,}")
    assert beside["letters"] == {"A": site}
    assert "site A is a walk of 100 m away" in beside["reasons"][0]


def test_a_catchment_is_drawn_along_the_streets(session, town):
    ends = np.frombuffer(base64.b64decode(answer(session, {"row": 0})["reach"])).reshape(-1, 2)
    xy = move_points(ends, "EPSG:3857", town.geography.crs) - town.geography.xy[0] / 1000
    pieces = shapely.linestrings(xy.round().reshape(-1, 2, 2))
    assert shapely.length(pieces).sum() == 600  # the six blocks within 200 m of the town's corner
    assert xy.sum(axis=1).max() == pytest.approx(200)


def test_a_folder_is_refused_while_in_use_or_for_another_city(session, town, town_file):
    folder = session.folder.path
    with pytest.raises(cg.ClipperError, match="Another `clipper serve`"):
        open_session(town, town_file, folder)
    session.close()
    with pytest.raises(cg.ClipperError, match="city has changed"):
        open_session(street_town(seed=1), town_file, folder)
    with pytest.raises(cg.ClipperError, match="is no workshop"):
        open_session(town, town_file, town_file.parent)
    with pytest.raises(cg.ClipperError, match="no positions"):
        open_session(replace(town, geography=None), town_file, folder)


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("workshop.json", {"version": 2}, "Upgrade CLIPPER"),
        ("workshop.json", {"position": 4}, "damaged"),
        ("workshop.json", {"steps": [{"state": "x"}]}, "damaged"),
        ("history/000001.json", {"options": 1}, "damaged"),
        ("history/000001.json", {"policy": {"budget": 2}}, "breaks its policy"),
    ],
)
def test_a_newer_or_damaged_session_is_refused(session, reopen, file, change, cause):
    path = session.folder.path / file
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change), encoding="utf-8")
    with pytest.raises(cg.ClipperError, match=cause):
        reopen()


def test_the_minimums_and_areas_of_a_starting_policy_hold_through_edits(reopen, town, tmp_path):
    save(tmp_path / "school.geojson", collection(feature(shapely.Point(at(0, 0)))))
    rules = 'budget = 6\nmin_sites = 2\n[[serve]]\nfile = "school.geojson"\nwithin = 50\n'
    rules += f'[[allow]]\nname = "Pilot"\npolygon = {ring(0, 0, 6, 10)}\n'
    (tmp_path / "policy.toml").write_text(rules, encoding="utf-8")
    session = reopen(policy=tmp_path / "policy.toml")
    session.edit(zone(2, 2, 3, 3))
    with pytest.raises(cg.ClipperError, match="the budget of 3 and min_sites"):
        session.edit(setting("budget", 3))
    session = reopen()
    plan, shown = session.current.plan, view(session)
    assert "c-x0y0" in plan.ids
    assert len(plan.scenario.forbidden) == 4 * 11 + 4
    assert [rule["section"] for rule in shown["rules"]] == ["exclude"]
    assert len(shown["other_rules"]) == 3
    assert "New sites only inside: Pilot." in shown["other_rules"]
