"""[[serve]] and [[allow]], from the file to an archive."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu.policy.entries import RESOLVERS
from clipper_gpu.policy.policy import resolve_policy
from clipper_gpu.policy.schema import SECTIONS, checked_entry
from tests.support.decisions import members_of, zipped
from tests.support.street_town import stored, street_town
from tests.support.towns import at, block, collection, feature, ids, ring, save

TOWN = street_town()
WEST = {"name": "West", "polygon": ring(0, 0, 3, 10)}


def policy_of(**sections):
    return resolve_policy({"budget": 6, **sections}, TOWN)


def places(**entry):
    return [set(place) for place in policy_of(serve=[entry]).scenario.serve]


@pytest.mark.parametrize("section", SECTIONS)
def test_every_section_of_the_registry_is_checked_and_resolved(section):
    entry = checked_entry(section, {"ids": ["x1y1"]})
    (resolved,) = policy_of(**{section: [entry]}).entries
    assert (resolved.section, TOWN.ids[resolved.rows].tolist()) == (section, ["x1y1"])
    assert set(RESOLVERS) == set(SECTIONS)


def test_within_is_a_walk_that_begins_with_the_step_to_the_street():
    cross = {"x5y5", "x4y5", "x6y5", "x5y4", "x5y6"}
    assert places(point=at(5, 5), within=150) == [cross]  # the corners are 141 m away by air
    assert places(point=at(5.2, 5), within=119) == [{"x5y5"}]
    assert places(point=at(5.2, 5), within=121) == [cross]
    assert places(ids=["x5y5"], within=100) == [cross]
    assert len(places(point=at(5, 5))[0]) == 13  # the city's radius


def test_a_passage_beside_a_place_does_not_hide_the_nearest_candidate():
    streets = TOWN.geography.network
    passage = streets.xy[TOWN.rows_of(["x5y5"])] + [21_000, 0]
    network = streets._replace(xy=np.concatenate([streets.xy, passage]))
    town = replace(TOWN, geography=replace(TOWN.geography, network=network))
    document = {"budget": 1, "serve": [{"point": at(5.2, 5), "within": 30}]}
    assert resolve_policy(document, town).scenario.serve == (("x5y5",),)


def test_a_polygon_is_served_from_all_its_sides():
    (place,) = places(polygon=ring(0, 0, 1, 0), within=100)
    assert place == {"x0y0", "x1y0", "x2y0", "x0y1", "x1y1"}


def test_ids_are_one_place_also_when_written_as_in_a_scenario():
    assert places(ids=["x0y0", "x9y9"]) == [{"x0y0", "x9y9"}]
    assert policy_of(serve=[["x0y0", "x9y9"], ["x1y1"]]).scenario.serve == (
        ("x0y0", "x9y9"),
        ("x1y1",),
    )


def gtfs(path, folder=""):
    stops = [("Mill", at(1, 1), ""), ("Dock", at(9, 9), "0.0"), ("Hall", at(5, 5), "1")]
    stops += [("Door", at(5, 6), "2"), ("Berlin", (13.4, 52.5), "0"), ("Stairs", ("", ""), "3")]
    rows = [f"{name},{name},{lat},{lon},{kind}" for name, (lon, lat), kind in stops]
    table = "\n".join(["\ufeffstop_id,stop_name,stop_lat,stop_lon,Location_Type", *rows])
    return zipped(path, {f"{folder}stops.txt": table, f"{folder}agency.txt": "agency_name\nBus"})


@pytest.mark.parametrize("folder", ["", "feed/"])
def test_a_gtfs_feed_gives_the_stops_at_which_one_boards(tmp_path, folder):
    file = gtfs(tmp_path / "gtfs.zip", folder)
    with pytest.warns(cg.ClipperWarning, match=r"1 of its 3 places.*\(Berlin\), far away"):
        assert places(file=file, within=50) == [{"x1y1"}, {"x9y9"}]
    assert places(file=file, within=50, where={"location_type": 1}) == [{"x5y5"}]
    lock = {"file": file, "where": {"stop_name": "Dock"}}
    assert policy_of(lock=[lock]).scenario.locks == ("x9y9",)


@pytest.mark.may_warn
def test_a_refusal_calls_a_place_by_its_name(tmp_path):
    policy = policy_of(serve=[{"file": gtfs(tmp_path / "gtfs.zip"), "within": 50}], allow=[WEST])
    with pytest.raises(cg.ClipperError, match=r"a site near feature 2 \(Dock\) of gtfs.zip\."):
        cg.solve(TOWN, policy)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"serve": [{"point": at(-9, 0), "within": 50}]}, "nearest is 900 m away"),
        ({"serve": [{"ids": []}]}, r"\[\[serve\]\] 1: ids is empty"),
        ({"serve": [{"ids": ["x5y55"]}]}, "Did you mean 'x5y5'"),
        ({"serve": [{"point": at(1, 1), "buffer": 5}]}, "Unknown key 'buffer'"),
        ({"serve": {"point": at(1, 1)}}, "double brackets"),
        ({"allow": [{"polygon": ring(20, 20, 21, 21)}]}, "allows no site"),
        ({"allow": [{"ids": []}]}, "allows no site"),
        ({"min_sites": {"Old Twon": 1}}, "Did you mean 'Old Town'"),
        ({"min_sites": 1.5}, "whole number"),
        ({"min_coverage": {"Old Town": 101}}, "from 0 to 100"),
    ],
)
def test_a_mistake_is_named(sections, words):
    with pytest.raises(cg.ClipperError, match=words):
        policy_of(**sections)


@pytest.mark.parametrize("asked", [0.6, {"Old Town": 0.6}])
def test_a_coverage_that_looks_like_a_fraction_is_pointed_out(asked):
    with pytest.warns(cg.ClipperWarning, match="For 60 %, give 60"):
        policy_of(min_coverage=asked)


def test_allowed_areas_add_up_and_bans_and_locks_still_hold():
    past = {"ids": ["x8y8"], "valid_until": "2020-01-01"}
    sections = {"exclude": [{"ids": ["x0y0"]}], "lock": [{"ids": ["x7y7"]}], "as_of": "2024-01-01"}
    policy = policy_of(allow=[WEST, {"ids": ["x9y9"]}, past], **sections)
    allowed = set(TOWN.ids.tolist()) - set(policy.scenario.forbidden)
    assert allowed == {*ids(0, 0, 3, 10), "x9y9"} - {"x0y0"}
    plan = cg.solve(TOWN, policy)
    assert set(plan.ids.tolist()) - allowed == {"x7y7"}
    assert not policy_of(allow=[past], as_of="2024-01-01").scenario.forbidden

    (reason,) = cg.explain(plan, TOWN.rows_of(["x9y1"])[0], policy).reasons
    assert reason.text.startswith("It lies outside the allowed area, 'West'")
    costs = {rule.name: rule.covered for rule in cg.rule_costs(TOWN, policy).rules}
    assert costs["outside West and 1 by id"] == cg.solve(TOWN, policy_of(**sections)).covered


@pytest.mark.may_warn
@pytest.mark.parametrize("section", ["allow", "serve"])
def test_a_run_keeps_the_entry_and_its_file_and_verifies(tmp_path, section):
    shape = block(0, 0, 3, 10) if section == "allow" else shapely.Point(at(0, 0))
    file = save(tmp_path / "own.geojson", collection(feature(shape)))
    run = stored(tmp_path / "run", TOWN, {"budget": 4, section: [{"file": "own.geojson"}]})
    file.unlink()
    assert run.record["version"] == 2
    assert run.record["policy"][section][0]["name"] == "own.geojson"
    assert cg.replay(run.folder).ok
    cg.write_archive(run, tmp_path / "decision.zip")
    assert cg.verify(tmp_path / "decision.zip").ok
    drawn = (data for name, data in members_of(tmp_path / "decision.zip").items() if "geoj" in name)
    kinds = {f["properties"].get("kind") for data in drawn for f in json.loads(data)["features"]}
    assert ("allowed" in kinds) == (section == "allow")


def test_compare_names_the_entries(tmp_path, clipper):
    stored(tmp_path / "a", TOWN, {"budget": 4})
    stored(tmp_path / "b", TOWN, {"budget": 4, "allow": [WEST], "serve": [{"point": at(0, 0)}]})
    text = clipper("compare", tmp_path / "a", tmp_path / "b").out
    assert "[[allow]] added: West (44 allowed)" in text
    assert "serve: 1 added" in text
