"""Uploaded files: the questions that they raise, and where they are kept."""

import json
import shutil

import geopandas
import pytest

import clipper_gpu as cg
from clipper_gpu.workshop.actions.uploads import Uploads, preview
from clipper_gpu.workshop.session.names import file_name
from tests.support import towns
from tests.support.towns import block, collection, feature

CORNER, EAST = block(0, 0, 1, 0), block(10, 0, 10, 10)


@pytest.fixture
def uploads(session):
    return Uploads(session)


def request(uploads, files, **options):
    contents = {n: c if isinstance(c, bytes) else json.dumps(c).encode() for n, c in files.items()}
    tokens = [uploads.receive(name, content) for name, content in contents.items()]
    return {"files": tokens, "section": "exclude", "options": options}


def forbidden_by(uploads, files, **options):
    uploads.add(request(uploads, files, **options))
    return uploads.session.current.plan.scenario.forbidden


def frame(shape, crs=towns.CRS):
    return geopandas.GeoDataFrame.from_features([feature(shape)], crs=4326).to_crs(crs)


def test_a_feed_whose_bans_are_voided_asks_for_precedence(uploads):
    zones = towns.gbfs_zone(block(-1, -1, 20, 20), True), towns.gbfs_zone(CORNER, False)
    files = {"feed.json": towns.gbfs_feed(*zones)}
    found = preview(uploads, request(uploads, files))
    assert found["ask"] == "precedence"
    assert found["problem"].startswith("feed.json: 1 of its 1 bans")
    assert forbidden_by(uploads, files, precedence="bans") == ("c-x0y0", "c-x1y0")


def test_bans_that_differ_by_vehicle_ask_for_one(uploads):
    bans = [towns.gbfs_zone(s, False, vehicles=[v]) for s, v in ((CORNER, "bike"), (EAST, "it's"))]
    found = preview(uploads, request(uploads, {"feed.json": towns.gbfs_feed(*bans)}))
    assert (found["ask"], found["choices"]) == ("vehicle_type", ["bike", "it's"])


def test_zones_of_several_kinds_suggest_a_filter(uploads):
    kinds = feature(CORNER, boundary_type="no_parking"), feature(EAST, boundary_type="mandatory")
    files = {"zones.geojson": collection(*kinds)}
    found = preview(uploads, request(uploads, files))
    assert (found["suggest"], found["candidates"]) == ("boundary_type", 13)
    assert found["attributes"] == {"boundary_type": [("mandatory", 1), ("no_parking", 1)]}
    assert len(forbidden_by(uploads, files, where={"boundary_type": ["no_parking"]})) == 2


def test_a_geopackage_asks_for_its_layer(uploads, tmp_path):
    for name, shape in (("corner", CORNER), ("east", EAST)):
        frame(shape).to_file(tmp_path / "zones.gpkg", layer=name)
    files = {"zones.gpkg": (tmp_path / "zones.gpkg").read_bytes()}
    found = preview(uploads, request(uploads, files))
    assert (found["ask"], found["choices"]) == ("layer", ["corner", "east"])
    assert len(forbidden_by(uploads, files, layer="east")) == 11


@pytest.mark.parametrize("zipped", [True, False])
def test_a_shapefile_without_its_projection_asks_for_one(uploads, tmp_path, zipped):
    (folder := tmp_path / "shape").mkdir()
    frame(CORNER).to_file(folder / "zones.shp")
    (folder / "zones.prj").unlink()
    if zipped:
        shutil.make_archive(tmp_path / "zones", "zip", folder)
    paths = [tmp_path / "zones.zip"] if zipped else folder.iterdir()
    files = {path.name: path.read_bytes() for path in paths}
    assert preview(uploads, request(uploads, files))["ask"] == "crs"
    assert forbidden_by(uploads, files, crs=towns.CRS) == ("c-x0y0", "c-x1y0")


def test_an_mds_policy_goes_with_its_geographies(uploads):
    policy = {"policy.json": towns.mds_policy(towns.mds_rule("corner", maximum=0))}
    assert preview(uploads, request(uploads, policy))["ask"] == "geographies"
    both = {"areas.json": towns.mds_geographies(corner=CORNER)} | policy
    assert forbidden_by(uploads, both) == ("c-x0y0", "c-x1y0")


@pytest.mark.parametrize(
    "change",
    [
        {"files": ["{path}"]},
        {"files": "{path}"},
        {"options": {"file": "{path}"}},
        {"options": {"geographies": "{path}"}},
        {"options": {"crs": "+init={path}:1"}},
    ],
)
def test_a_request_cannot_name_a_file(uploads, tmp_path, change):
    path = towns.zones_file(tmp_path / "own.geojson", EAST).as_posix()
    change = json.loads(json.dumps(change).replace("{path}", path))
    asked = request(uploads, {"zones.geojson": collection(feature(CORNER))}) | change
    for action in (uploads.add, lambda body: preview(uploads, body)):
        with pytest.raises(cg.ClipperError, match=r"have that upload|An option|as a code"):
            action(asked)


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        ("../../workshop.json", "workshop.json"),
        ("C:\\zones\\Süd <1>.GeoJSON", "Süd-1.geojson"),
        ("gbfs2.3.json", "gbfs2.3.json"),
        ("nul.tar.gz", "nul-file.tar.gz"),
        ("..", "file.file"),
        ("", "file"),
    ],
)
def test_an_upload_is_kept_under_a_harmless_name(sent, kept):
    assert file_name(sent) == kept


def test_only_the_files_that_a_rule_took_up_stay(uploads, reopen):
    found = preview(uploads, request(uploads, {"photo.png": b"\x89PNG\0\0\0"}))
    assert (found["ask"], found["problem"][:24]) == (None, "photo.png is in a format")
    forbidden = forbidden_by(uploads, {"zones.geojson": collection(feature(CORNER))})
    uploads.close()
    kept = (uploads.session.folder.path / "uploads").glob("*/*")
    assert [path.name for path in kept] == ["zones.geojson"]
    assert reopen().current.plan.scenario.forbidden == forbidden
