"""Every format and CRS gives the same zones and the same points."""

import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from clipper_gpu import ClipperError, ClipperWarning
from clipper_gpu.policy.policy import ids_inside
from clipper_gpu.prep.layers.read import read_layer
from tests.support.towns import (
    CRS,
    at,
    block,
    collection,
    excluded,
    feature,
    grid_town,
    ids,
    kml,
    placemark,
    ring,
    save,
    zones_file,
)

TOWN = grid_town()
BAN = ids(1, 2, 4, 3)
BOTH = BAN | ids(7, 7, 8, 9)


def frame(crs="EPSG:4326"):
    shapes = [block(1, 2, 4, 3), block(7, 7, 8, 9)]
    return gpd.GeoDataFrame({"kind": ["ban", "hub"]}, geometry=shapes, crs=4326).to_crs(crs)


def zipped(path, *files, folder=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, folder + file.name)
    return path


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "parquet"])
@pytest.mark.parametrize(
    "crs",
    ["EPSG:4326", "EPSG:4258", "EPSG:3857", "EPSG:25833", "EPSG:3035"],  # 3035 lists north first
)
def test_gis_formats_in_any_crs(tmp_path, suffix, crs):
    path = tmp_path / f"zones.{suffix}"
    frame(crs).to_parquet(path) if suffix == "parquet" else frame(crs).to_file(path)
    assert excluded(TOWN, path, where={"kind": "ban"}) == BAN


@pytest.mark.may_warn
def test_a_crs_in_feet_without_a_code(tmp_path):
    frame("+proj=tmerc +lon_0=10 +datum=WGS84 +units=us-ft").to_file(tmp_path / "z.shp")
    assert excluded(TOWN, tmp_path / "z.shp", where={"kind": "hub"}, buffer=59) == BOTH - BAN
    assert "x6y8" in excluded(TOWN, tmp_path / "z.shp", buffer=61)


def test_a_buffer_is_in_true_metres_even_in_web_mercator(tmp_path):
    gpd.GeoSeries([shapely.Point(at(5, 5))], crs=4326).to_crs(3857).to_file(tmp_path / "p.gpkg")
    assert len(excluded(TOWN, tmp_path / "p.gpkg", buffer=101)) == 5


@pytest.mark.may_warn
def test_a_zipped_shapefile_in_a_folder_beside_macos_litter(tmp_path):
    frame(CRS).to_file(tmp_path / "z.shp")
    (tmp_path / "._z.shp").write_bytes(b"litter")
    assert excluded(TOWN, zipped(tmp_path / "a.zip", *tmp_path.glob("*z.*"), folder="x/")) == BOTH


@pytest.mark.may_warn
def test_a_shapefile_without_its_parts(tmp_path):
    frame(CRS).to_file(path := tmp_path / "z.shp")
    path.with_suffix(".prj").unlink()
    with pytest.raises(ClipperError, match=r"CRS is missing or wrong.*crs = "):
        excluded(TOWN, path)
    assert excluded(TOWN, path, crs=32632) == BOTH
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ClipperError, match="cut short"):
        excluded(TOWN, path, crs=32632)
    path.with_suffix(".shx").unlink()
    with pytest.raises(ClipperError, match=r"lacks its \.shx"):
        excluded(TOWN, path)


def test_one_of_several_layers_is_never_guessed(tmp_path):
    path = tmp_path / "z.gpkg"
    frame()[:1].to_file(path, layer="bans")
    frame()[1:].to_file(path, layer="hubs")
    with pytest.raises(ClipperError, match=r"'bans', 'hubs'\. Choose one with layer"):
        excluded(TOWN, path)
    with pytest.raises(ClipperError, match="Did you mean 'bans'"):
        excluded(TOWN, path, layer="bnas")
    assert excluded(TOWN, path, layer="bans") == BAN


@pytest.mark.may_warn
def test_kml_with_holes_data_and_folders(tmp_path):
    park = placemark("Park", ring(1, 1, 3, 3), ring(2, 2, 2, 2), kind="ban")
    hub = placemark("Hub", ring(7, 7, 7, 7), kind="hub")
    path = tmp_path / "z.kml"
    path.write_text(kml(f"<Folder><name>Bans</name>{park}</Folder>", hub), encoding="utf-8")
    expected = ids(1, 1, 3, 3) - {"x2y2"}
    assert excluded(TOWN, path, where={"kind": "ban"}) == expected
    assert excluded(TOWN, path, layer="Bans") == expected
    assert excluded(TOWN, zipped(tmp_path / "z.kmz", path)) == expected | {"x7y7"}


@pytest.mark.skipif(pyogrio.__gdal_version__ < (3, 12), reason="it writes attributes as names")
def test_kml_as_gdal_writes_it(tmp_path):
    frame().to_file(tmp_path / "z.kml", driver="KML")
    assert excluded(TOWN, tmp_path / "z.kml", where={"kind": "ban"}) == BAN


@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: json.dumps(f).encode(),
        lambda f: json.dumps(f["geometry"]).encode(),
        lambda f: json.dumps([f]).encode(),
        lambda f: f"\x1e{json.dumps(f)}\n\x1e{json.dumps(f)}\n".encode(),
        lambda f: json.dumps(collection(f)).encode("utf-8-sig"),
        lambda f: json.dumps(collection(f)).encode("utf-16"),
        lambda f: gzip.compress(json.dumps(collection(f)).encode()),
    ],
)
def test_geojson_in_any_wrapping_under_any_name(tmp_path, wrap):
    (tmp_path / "zones.txt").write_bytes(wrap(feature(block(1, 2, 4, 3))))
    assert excluded(TOWN, tmp_path / "zones.txt") == BAN


def test_heights_and_unclosed_rings(tmp_path):
    corners = ring(1, 2, 4, 3)[:-1]
    corners[1].append(12.5)
    path = zones_file(tmp_path / "z.json", {"type": "Polygon", "coordinates": [corners]})
    assert excluded(TOWN, path) == BAN


def test_frames_and_geometries():
    assert set(ids_inside(TOWN, frame("EPSG:3857"), where={"kind": "ban"})) == BAN
    assert set(ids_inside(TOWN, frame().geometry)) == BOTH
    assert set(ids_inside(TOWN, block(1, 2, 4, 3))) == BAN
    assert set(ids_inside(TOWN, frame(CRS).geometry[0], crs=CRS)) == BAN
    table = pd.DataFrame({"lat": [59.9], "lon": [10.7]})
    assert read_layer(table).geometries[0] == shapely.Point(10.7, 59.9)


@pytest.mark.parametrize(
    "text",
    [
        "name,lon,lat\n007,10.75,59.91\nNA,10.5,59.5\n",
        "Stations 2026\n\nname;Breitengrad;Längengrad\r\n007;59,91;10,75\r\n;;\r\nNA;59,5;10,5",
        "name\tstation_latitude\tstation_longitude\n007\t59.91\t10.75\nNA\t59.5\t10.5\n",
        "name,GEOLON,GEOLAT\n007,10.75,59.91\nNA,10.5,59.5\n",
        "name,Länge,Breite,Längengrad,Breitengrad\n007,5,2,10.75,59.91\nNA,5,2,10.5,59.5\n",
        'name,WKT\n007,"POINT (10.75 59.91)"\nNA,POINT Z (10.5 59.5 3)\n',
        "name,Shape,X,Y\n007,Point,10.75,59.91\nNA,Point,10.5,59.5\n",
        'name,lon,lat,note\n007,10.75,59.91,"two\nlines"\nNA,10.5,59.5,\n',
    ],
)
def test_tables_of_points(tmp_path, text):
    (tmp_path / "s.csv").write_bytes(text.encode())
    layer = read_layer(tmp_path / "s.csv")
    assert layer.column("name") == ["007", "NA"]
    assert shapely.get_coordinates(layer.geometries).tolist() == [[10.75, 59.91], [10.5, 59.5]]


def test_a_workbook_of_points(tmp_path):
    pd.DataFrame({"id": [7], "lat": [59.91], "lon": [10.75]}).to_excel(tmp_path / "s.xlsx")
    layer = read_layer(tmp_path / "s.xlsx")
    assert (layer.column("id"), layer.geometries[0]) == (["7"], shapely.Point(10.75, 59.91))


def test_a_windows_code_page_is_read_and_reported(tmp_path):
    (tmp_path / "s.csv").write_bytes("name,lon,lat\nGrünau,10.7,59.9".encode("cp1252"))
    with pytest.warns(ClipperWarning, match="Windows-1252"):
        assert read_layer(tmp_path / "s.csv").column("name") == ["Grünau"]


def test_one_stray_byte_does_not_garble_the_other_names(tmp_path):
    (tmp_path / "s.csv").write_bytes("lon,lat,name\n1,2,Grünau Süd\n3,4,A".encode() + b"\xe9")
    with pytest.warns(ClipperWarning, match="not UTF-8"):
        assert read_layer(tmp_path / "s.csv").column("name")[0] == "Grünau Süd"


def test_a_layer_is_moved_to_the_crs_asked_for(tmp_path):
    layer = read_layer(zones_file(tmp_path / "p.json", shapely.Point(at(1, 2))), CRS)
    assert np.allclose(shapely.get_coordinates(layer.geometries), [597_100, 6_643_200], rtol=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("<!DOCTYPE html><html>Not found</html>", "a web page"),
        ('{"type": "FeatureCollection", "features": [', "cut short"),
        ({"type": "Topology"}, "TopoJSON"),
        ({"geometryType": "esriGeometryPolygon", "features": []}, "Esri JSON"),
        (collection() | {"exceededTransferLimit": True}, "first page"),
        (feature(shapely.Point(597_000, 6_643_000)), "CRS is missing"),
        (feature(shapely.Point(40, -122)), "swapped"),
        (feature({"type": "Polygon", "coordinates": [[1, 2], [3, 4]]}), "feature 1 is malformed"),
        (collection() | {"crs": "EPSG:99999"}, "unknown"),
        (kml("<NetworkLink/>"), "links to other files"),
        ("name,lon,lat\nA, B,10.7,59.9", "row 2 has more cells"),
        ('lon,lat,name\n10.7,59.9,"A\n10.8,59.8,B', "row 2 opens a quote"),
        ("start_lon,start_lat,end_lon,end_lat\n1,2,3,4", "several columns"),
        ("lon,lat\n10.7,north", "'north' in column 'lat'"),
        ("name,lon,lat\nA,10,59\nB,10,59\nTotal,220,118", r"feature 3 \(Total\).*unlike most"),
        ("a,b\n1,2", "needs the columns lon and lat"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    path = tmp_path / "input"
    path.write_text(content, encoding="utf-8") if isinstance(content, str) else save(path, content)
    with pytest.raises(ClipperError, match=message) as caught:
        read_layer(path)
    assert str(path) in str(caught.value)
