"""The bans in GBFS geofencing zones."""

import json

import geopandas as gpd
import pytest
import shapely

from clipper_gpu import ClipperError, ClipperWarning
from clipper_gpu.policy.policy import ids_inside, resolve_policy
from tests.support.towns import (
    block,
    collection,
    excluded,
    feature,
    gbfs_feed,
    gbfs_zone,
    grid_town,
    ids,
    save,
)

TOWN = grid_town()
PARK, SQUARE, AREA = block(2, 2, 3, 3), block(6, 6, 6, 6), block(1, 1, 8, 8)
IN_PARK = ids(2, 2, 3, 3)
CLOSED = [{"ride_start_allowed": False, "ride_end_allowed": False, "ride_through_allowed": True}]
versions = pytest.mark.parametrize("version", [2, 3])


@pytest.fixture
def feed(tmp_path):
    return lambda *zones, **keys: save(tmp_path / "zones.json", gbfs_feed(*zones, **keys))


@versions
def test_the_parking_flag_decides_and_the_outside_is_open(feed, version):
    walk_through = gbfs_zone(SQUARE, True, version=version, rule={"ride_through_allowed": False})
    assert excluded(TOWN, feed(gbfs_zone(PARK, False, version=version), walk_through)) == IN_PARK


@pytest.mark.may_warn
def test_a_ban_on_starting_is_no_ban_on_parking(feed):
    zone = gbfs_zone(PARK, True, version=3, rule={"ride_start_allowed": False})
    assert excluded(TOWN, feed(zone)) == set()


@pytest.mark.parametrize(("no", "yes"), [(0, 1), ("false", "true")])
def test_flags_in_other_spellings(feed, no, yes):
    assert excluded(TOWN, feed(gbfs_zone(PARK, no), gbfs_zone(SQUARE, yes))) == IN_PARK


def test_a_rule_without_a_flag_is_refused(feed):
    with pytest.raises(ClipperError, match="feature 1: a rule does not say"):
        excluded(TOWN, feed(gbfs_zone(PARK, None)))


@pytest.mark.may_warn
@versions
def test_vehicle_types(feed, version):
    path = feed(
        gbfs_zone(PARK, True, version=version, vehicles=["bike"]),
        gbfs_zone(PARK, False, version=version, vehicles=["scooter"]),
        gbfs_zone(SQUARE, False, version=version),
    )
    assert excluded(TOWN, path, vehicle_type="scooter") == IN_PARK | {"x6y6"}
    assert excluded(TOWN, path, vehicle_type="bike") == {"x6y6"}
    with pytest.raises(ClipperError, match=r"different areas.*vehicle_type"):
        excluded(TOWN, path)
    with pytest.raises(ClipperError, match="Did you mean 'scooter'"):
        excluded(TOWN, path, vehicle_type="scoter")


@pytest.mark.may_warn
def test_the_first_rule_of_a_zone_for_the_vehicle_wins(feed):
    rules = [{"vehicle_type_id": ["bike"], "ride_allowed": True}, {"ride_allowed": False}]
    path = feed(feature(PARK, rules=rules))
    assert excluded(TOWN, path, vehicle_type="bike") == set()
    assert excluded(TOWN, path, vehicle_type="other") == IN_PARK


@pytest.mark.may_warn
@pytest.mark.parametrize(
    ("version", "start", "end"),
    [
        (2, 1_778_976_000, 1_779_062_400),
        (3, "2026-05-17T00:00:00+02:00", "2026-05-18T00:00:00+02:00"),
    ],
)
def test_zones_start_and_end(feed, version, start, end):
    path = feed(gbfs_zone(PARK, False, version=version, start=start, end=end))
    days = ["2026-05-16", "2026-05-17", "2026-05-18"]
    assert [excluded(TOWN, path, as_of=day) for day in days] == [set(), IN_PARK, set()]


@pytest.mark.may_warn
def test_the_date_is_the_feeds_own_and_is_recorded(feed):
    path = feed(gbfs_zone(PARK, False, end=1_760_000_000), gbfs_zone(SQUARE, False, end=1_000))
    policy = resolve_policy({"budget": 1, "exclude": [{"file": path}]}, TOWN)
    assert set(policy.scenario.forbidden) == IN_PARK
    assert policy.exclusions[0].source["as_of"] == "2025-06-15T15:06:40+00:00"
    assert policy.exclusions[0].source["skipped"] == {"not in force": 1}


@pytest.mark.may_warn
def test_global_rules_close_all_that_no_zone_opens(feed):
    zones = gbfs_zone(PARK, False, version=3, name="Park"), gbfs_zone(AREA, True, version=3)
    path = feed(*zones, global_rules=CLOSED)
    assert excluded(TOWN, path) == ids(0, 0, 10, 10) - ids(1, 1, 8, 8) | IN_PARK
    assert excluded(TOWN, path, where={"name": "Park"}) == IN_PARK
    assert excluded(TOWN, feed(*zones, global_rules=[{"ride_end_allowed": True}])) == IN_PARK


def test_the_earlier_zone_wins(feed):
    assert excluded(TOWN, feed(gbfs_zone(PARK, False), gbfs_zone(AREA, True))) == IN_PARK
    with pytest.warns(ClipperWarning, match="opens a part of 1 of its bans"):
        found = excluded(TOWN, feed(gbfs_zone(PARK, True), gbfs_zone(AREA, False)))
    assert found == ids(1, 1, 8, 8) - IN_PARK


@pytest.mark.may_warn
def test_a_ban_wholly_under_an_earlier_permission_needs_a_decision(feed):
    path = feed(gbfs_zone(AREA, True), gbfs_zone(PARK, False), gbfs_zone(block(8, 8, 9, 8), False))
    with pytest.raises(ClipperError, match=r'1 of its 2 bans.*"bans".*"order"'):
        excluded(TOWN, path)
    assert excluded(TOWN, path, precedence="bans") == IN_PARK | {"x8y8", "x9y8"}
    assert excluded(TOWN, path, precedence="order") == {"x9y8"}


def test_two_permissions_can_void_a_ban_together(feed):
    halves = gbfs_zone(block(0, 0, 3, 9), True), gbfs_zone(block(3, 0, 9, 9), True)
    with pytest.raises(ClipperError, match="wholly under"):
        excluded(TOWN, feed(*halves, gbfs_zone(block(2, 2, 5, 5), False)))


def test_ring_direction_means_nothing(feed):
    for shape in (PARK, shapely.reverse(PARK)):
        assert excluded(TOWN, feed(gbfs_zone(shapely.MultiPolygon([shape]), False))) == IN_PARK


@pytest.mark.parametrize("may_end", [True, False])
def test_station_parking_is_not_a_ban(feed, may_end):
    hubs = gbfs_zone(SQUARE, may_end, rule={"station_parking": True})
    with pytest.warns(ClipperWarning, match="not a ban"):
        assert excluded(TOWN, feed(hubs, gbfs_zone(PARK, False))) == IN_PARK


def test_zones_without_rules_or_geometry_are_skipped_and_counted(feed):
    path = feed(
        feature(AREA), feature(AREA, rules=[]), gbfs_zone(None, False), gbfs_zone(PARK, False)
    )
    with pytest.warns(ClipperWarning, match=r"1 \(no geometry\), 2 \(no rules\)"):
        assert excluded(TOWN, path) == IN_PARK


def test_rules_still_count_after_a_trip_through_a_gis(tmp_path):
    zones = gbfs_zone(PARK, False), gbfs_zone(AREA, True)
    assert excluded(TOWN, save(tmp_path / "cut.geojson", collection(*zones))) == IN_PARK
    frame = gpd.GeoDataFrame.from_features(zones, crs=4326)
    assert set(ids_inside(TOWN, frame)) == IN_PARK
    frame.assign(rules=frame.rules.map(json.dumps)).to_file(tmp_path / "saved.gpkg")
    assert excluded(TOWN, tmp_path / "saved.gpkg") == IN_PARK


def test_geofencing_zones_are_no_stations(feed):
    with pytest.raises(ClipperError, match="mix bans and permissions"):
        resolve_policy({"budget": 1, "lock": [{"file": feed(gbfs_zone(PARK, False))}]}, TOWN)
