"""Files as cities and operators publish them, against a plain reading with Shapely."""

import json

import numpy as np
import pyproj
import pytest
import shapely

from clipper_gpu import ClipperError
from clipper_gpu.policy.policy import resolve_policy
from tests.support.towns import excluded, save, town_at

TIER_2021 = "oslo/tier_geofencing_zones_2021-08-25_gbfs2.2.json"
TIER_2022 = "oslo/tier_geofencing_zones_2022-12-02_gbfs2.3.json"


def town_around(lon, lat, crs):
    centre = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    return town_at(centre + np.random.default_rng(0).uniform(-3000, 3000, (1000, 2)), crs)


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))


def inside(town, feature):
    if not feature["geometry"]:
        return set()
    shape = shapely.geometry.shape(feature["geometry"])
    parts = shapely.make_valid(shapely.get_parts(shape), method="structure")
    hits = (shapely.intersects_xy(part, *town.geography.lonlat.T) for part in parts)
    return {row for hit in hits for row in np.flatnonzero(hit).tolist()}


def closed(town, path, *, in_order):
    """Decide each candidate on its own: by the first zone over it, or by any ban over it."""
    feed, verdicts = content(path)["data"], {}
    for zone in feed["geofencing_zones"]["features"]:
        rule = zone["properties"]["rules"][0]
        bans = not rule.get("ride_end_allowed", rule.get("ride_allowed"))
        for row in inside(town, zone):
            verdicts[row] = verdicts.get(row, bans) or (bans and not in_order)
    return {row for row in town.ids.tolist() if verdicts.get(row, "global_rules" in feed)}


@pytest.mark.may_warn
@pytest.mark.parametrize(
    ("name", "centre", "voided"),
    [
        (TIER_2021, (10.75, 59.92), "210 of its 225"),
        (TIER_2022, (10.75, 59.92), "327 of its 351"),
        ("zones/gbfs2.3_germany_geofencing_zones.json", (8.65, 49.87), "88 of its 127"),
    ],
)
def test_feeds_that_list_the_operating_area_first(data, name, centre, voided):
    town, path = town_around(*centre, "EPSG:32632"), data / name
    with pytest.raises(ClipperError, match=f"{voided} bans lie wholly under"):
        excluded(town, path)
    found = excluded(town, path, precedence="bans")
    assert found == closed(town, path, in_order=False) != set()
    assert excluded(town, path, precedence="order") == closed(town, path, in_order=True) < found


@pytest.mark.may_warn
def test_a_feed_with_global_rules(data):
    town = town_around(5.22, 52.37, "EPSG:32631")
    path = data / "zones/gbfs3.0_almere_geofencing_zones.json"
    found = excluded(town, path)
    assert found == closed(town, path, in_order=True)
    assert 0 < len(found) < 1000


@pytest.mark.may_warn
def test_only_the_bans_of_columbus(data):
    town = town_around(-83.0, 39.98, "EPSG:32617")
    path, kinds = data / "columbus/policy_zones_2026-07.geojson", ["no_parking", "no_ride"]
    bans = [f for f in content(path)["features"] if f["properties"]["boundary_type"] in kinds]
    found = excluded(town, path, where={"boundary_type": kinds})
    assert found == set().union(*(inside(town, ban) for ban in bans)) != set()
    assert found < excluded(town, path)


@pytest.mark.parametrize(
    "name",
    [
        "zones/mds_geographies.json",
        "zones/mds_no-ride-zone.json",
        "zones/cds_zones_example.json",
        "columbus/mds_geographies_2026-07.json",
    ],
)
def test_areas_without_rules_are_refused(data, name):
    with pytest.raises(ClipperError, match="alone do not say what is banned"):
        excluded(town_around(-83.0, 39.98, "EPSG:32617"), data / name)


@pytest.mark.may_warn
def test_the_policies_of_the_mds_specification(data, tmp_path):
    town = town_around(-83.0, 39.98, "EPSG:32617")

    def forbidden(name, *radii):
        path = data / f"zones/mds1.2_policy_{name}.json"
        keys = [k for r in content(path)["data"]["policies"][0]["rules"] for k in r["geographies"]]
        circles = (shapely.Point(-83.0, 39.98).buffer(r).__geo_interface__ for r in radii)
        places = [
            {"geography_id": key, "geography_json": circle}
            for key, circle in zip(keys, circles, strict=True)
        ]
        entry = {"file": path, "geographies": save(tmp_path / "g.json", {"geographies": places})}
        return resolve_policy({"budget": 1, "exclude": [entry]}, town).exclusions[0]

    assert len(forbidden("prohibited-zone", 0.01).rows) > 50
    hubs = forbidden("required-parking", 0.001, 0.002, 0.01)
    assert not len(hubs.rows)
    assert hubs.source["skipped"] == {"mandatory parking, which is not a ban": 1}
