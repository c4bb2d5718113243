import csv
import json
import re
import uuid
from functools import partialmethod
from importlib import resources

import geopandas
import jsonschema
import numpy as np
import pytest
import shapely
from shapely.geometry import shape

import clipper_gpu as cg
from clipper_gpu.exports.export import export
from tests.support import towns
from tests.support.decisions import POLICY, stored_run, town

DAY = "2026-05-17"


def read(path):
    return json.loads(path.read_bytes())


def in_metres(geometries):
    series = geopandas.GeoSeries([shape(each) for each in geometries], crs=4326)
    return series.to_crs(towns.CRS).to_numpy()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    # The second lock stands 60 m from the ban, which holds the first.
    return stored_run(tmp_path_factory.mktemp("work"), POLICY.replace('"x5y5"', '"x5y5", "x3y5"'))


@pytest.fixture(scope="module")
def files(run):
    whole = towns.collection(towns.feature(towns.block(0, 0, 10, 10)))
    area = towns.save(run.folder.parent / "area.geojson", whole)
    return export(run, run.folder.parent / "out", radius=90, published=DAY, area=area)


def test_the_geopackage_has_sites_and_both_kinds_of_zone(run, files):
    sites, zones, bans = (
        geopandas.read_file(files["gpkg"], layer=layer)
        for layer in ("sites", "parking_zones", "no_parking_zones")
    )
    assert sites["id"].tolist() == zones["id"].tolist() == run.plan.ids.tolist()
    assert sites.get_coordinates().to_numpy().tolist() == run.city.lonlat[run.plan.sites].tolist()
    assert (sites.crs.to_epsg(), sites["gain"].sum()) == (4326, run.plan.covered)
    assert zones.contains(sites).all()
    assert bans.to_crs(towns.CRS).area[0] == pytest.approx(380**2, rel=1e-3)


def test_zones_stay_apart_and_only_a_locks_reaches_into_a_ban(files):
    *parking, ban = read(files["zones"])["features"]
    zones, (banned,) = in_metres(f["geometry"] for f in parking), in_metres([ban["geometry"]])
    assert (shapely.intersects(np.vstack(zones), zones) == np.eye(len(zones))).all()
    assert shapely.intersects(zones, banned).tolist() == [True] + [False] * 7
    areas = shapely.area(zones) / (np.pi * 90**2)
    assert areas[1] == pytest.approx(0.88, abs=0.02)
    assert areas[0] == pytest.approx(1, abs=0.02)
    for each in (*parking, ban):
        assert shape(each["geometry"]).is_valid
        assert all(part.exterior.is_ccw for part in shape(each["geometry"]).geoms)


def test_neighbours_share_the_ground_between_them(tmp_path):
    run = stored_run(tmp_path, 'budget = 2\n[[lock]]\nids = ["x1y1", "x2y1"]')
    features = read(export(run, tmp_path / "zones.geojson", radius=80)["zones"])["features"]
    one, other = in_metres(each["geometry"] for each in features)
    assert 0 < one.distance(other) < 0.1
    assert one.area == pytest.approx(other.area, rel=1e-3)


@pytest.mark.parametrize(("name", "version"), [("gbfs", "3.0"), ("gbfs-2.3", "2.3")])
def test_stations_pass_the_published_schema_and_read_back_as_locks(run, files, name, version):
    schemas = resources.files("gbfs_validator") / "data" / "schemas"
    schema = read(schemas / f"v{version}" / "station_information.json")
    feed = read(files[name])
    jsonschema.validate(feed, schema)
    assert feed["last_updated"] in (f"{DAY}T00:00:00+00:00", 1_778_976_000)
    stations = feed["data"]["stations"]
    assert [each["station_id"] for each in stations] == run.plan.ids.tolist()
    assert all(each["is_virtual_station"] for each in stations)
    policy = files[name].with_name("locks.toml")
    policy.write_text(f'budget = 8\n[[lock]]\nfile = "{files[name].name}"', encoding="utf-8")
    assert set(cg.read_policy(policy, run.city).scenario.locks) == set(run.plan.ids.tolist())


def test_mds_has_the_fields_of_version_2(run, files):
    geographies, policies = read(files["mds-geography"]), read(files["mds-policy"])
    for document in (geographies, policies):
        assert (document["version"], document["last_updated"]) == ("2.0.0", 1_778_976_000_000)
    known = {each["geography_id"]: each for each in geographies["geographies"]}
    assert len(known) == len(run.plan.sites) + 2
    for key, each in known.items():
        assert str(uuid.UUID(key)) == key
        assert each.keys() - {"geography_type"} == {
            *("name", "geography_id", "geography_json", "published_date")
        }
        assert each["geography_json"]["type"] == "FeatureCollection"
    for policy in policies["policies"]:
        assert policy.keys() >= {"name", "mode_id", "policy_id", "description", "rules"}
        assert policy["start_date"] - policy["published_date"] >= 20 * 60_000
        for rule in policy["rules"]:
            assert rule.keys() >= {"name", "rule_id", "states"}
            assert (rule["rule_type"], rule["rule_units"]) == ("count", "devices")
            assert set(rule["geographies"]) <= known.keys()
    limits = [[rule.get("maximum") for rule in each["rules"]] for each in policies["policies"]]
    assert limits == [[None, 0], [0]]


@pytest.mark.may_warn
def test_the_mds_policy_reads_back_as_the_same_ban(run, files):
    policy = files["mds-policy"].with_name("bans.toml")
    entry = 'file = "policies.json"\ngeographies = "geographies.json"'
    policy.write_text(f"budget = 8\n[[exclude]]\n{entry}", encoding="utf-8")
    forbidden = cg.read_policy(policy, run.city).scenario.forbidden
    assert set(forbidden) == set(run.plan.scenario.forbidden) - {"x5y5"}


@pytest.mark.may_warn
def test_mds_ids_follow_the_content(run, tmp_path):
    def ids(name, **options):
        path = export(run, tmp_path / name, "mds", **{"published": DAY} | options)["mds-policy"]
        return [each["policy_id"] for each in read(path)["policies"]], path

    first, path = ids("a")
    assert ids("b")[0] == first
    assert not set(first) & {*ids("c", radius=12)[0], *ids("d", start="2026-06-01")[0]}
    assert read(ids("e", replaces=path)[1])["policies"][0]["prev_policies"] == sorted(first)


@pytest.mark.may_warn
def test_odd_ids_stay_text_and_fit_the_feeds(tmp_path):
    names = [f"=HYPERLINK(å {number})\n" for number in range(121)]
    run = stored_run(tmp_path, "budget = 3", city=town(ids=names))
    files = export(run, tmp_path / "out")
    with files["csv"].open(encoding="utf-8", newline="") as stream:
        assert [row["id"] for row in csv.DictReader(stream)] == [f"'{n}" for n in run.plan.ids]
    for station in read(files["gbfs"])["data"]["stations"]:
        assert re.fullmatch(r"[!-~]+", station["station_id"])
    assert all("\n" not in each["name"] for each in read(files["mds-geography"])["geographies"])


@pytest.mark.may_warn
def test_a_plan_of_no_sites_is_exported(tmp_path):
    files = export(stored_run(tmp_path, "budget = 0"), tmp_path / "out")
    assert read(files["gbfs"])["data"]["stations"] == read(files["mds-policy"])["policies"] == []
    assert geopandas.read_file(files["gpkg"], layer="sites").empty


def test_a_geopackage_that_gdal_left_unfinished_is_not_published(run, tmp_path, monkeypatch):
    unindexed = partialmethod(geopandas.GeoDataFrame.to_file, SPATIAL_INDEX="NO")
    monkeypatch.setattr(geopandas.GeoDataFrame, "to_file", unindexed)
    with pytest.raises(cg.ClipperError, match="Free some space"):
        export(run, tmp_path / "plan.gpkg")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["sites.csv", "inputs/zones.geojson"])
def test_no_file_of_another_run_is_replaced(run, tmp_path, name):
    other = stored_run(tmp_path)
    with pytest.raises(cg.ClipperError, match="belongs to the run"):
        export(run, other.folder / name)
    assert cg.load_run(other.folder).checksum == other.checksum


@pytest.mark.may_warn
def test_a_city_of_arrays_has_only_csv(tmp_path):
    city = cg.Instance.from_arrays(np.eye(2), [1, 2])
    run = cg.save_run(cg.solve(city, cg.Scenario(1), backend="numpy"), tmp_path / "run")
    assert list(export(run, tmp_path / "a.csv")) == ["csv"]
    for name in ("a.gpkg", "a.geojson", "policies.json", "all"):
        with pytest.raises(cg.ClipperError, match="Only CSV"):
            export(run, tmp_path / name)
        assert not (tmp_path / name).exists()


def test_a_folder_is_replaced_only_when_asked_and_keeps_no_stale_file(clipper, run, tmp_path):
    command = ("export", run.folder, "-o", tmp_path / "out", "--json", "--format")
    assert list(clipper(*command, "mds").json["files"]) == ["mds-geography", "mds-policy"]
    assert clipper(*command, "csv").code == 2
    assert clipper(*command, "csv", "--force").code == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"export.json", "sites.csv"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a.json", "does not show a format"),
        ("a.json --format mds", "Name a folder"),
        ("a.csv --format gpkg", "ends in .gpkg"),
        ("a --format gfbs", "Did you mean 'gbfs'"),
        ("a --radius 0", "1 to 200 metres"),
        ("a --radius nan", "must be a number"),
        ("a --language German", "a tag such as"),
        ("a --date 1999-01-01", "from 2018 on"),
        ("a --date 2026-05-17 --start 2026-05-17", "20 minutes"),
        ("a --area run/sites.geojson", "no polygon"),
        ("a --replaces run/run.json", "no MDS policies"),
        ("run --force", "Choose another output"),
        ("run/sites.csv", "Choose another output"),
        ("zones.geojson", "Choose another output"),
    ],
)
def test_a_bad_request_is_refused(clipper, run, monkeypatch, arguments, words):
    monkeypatch.chdir(run.folder.parent)
    outcome = clipper("export", "run", "-o", *arguments.split())
    assert (outcome.code, words in outcome.err) == (2, True), outcome.err
    assert not (run.folder.parent / "a").exists()
