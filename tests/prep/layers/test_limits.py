"""Past a stated limit, a file is refused before it costs time or memory."""

import gzip
import json
import struct
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely

from clipper_gpu import ClipperError
from clipper_gpu.prep.files import unpack
from clipper_gpu.prep.files.documents import MOST_BYTES, parse_json
from clipper_gpu.prep.layers import make_valid
from clipper_gpu.prep.layers.read import read_layer
from tests.support.towns import block, kml, placemark, ring, zones_file


@pytest.mark.parametrize(
    "text",
    [
        "[" * 100_000,
        '{"type": "GeometryCollection", "geometries": [' * 5_000,
        kml("<Folder>" * 5_000 + "</Folder>" * 5_000),
        "wkt\n" + "GEOMETRYCOLLECTION(" * 5_000 + "POINT(1 2)" + ")" * 5_000,
        "wkt\n" + "COMPOUNDCURVE(" * 300_000 + "(1 2)" + ")" * 300_000,
    ],
    ids=["json", "geojson", "kml", "wkt", "curves"],
)
def test_nesting(tmp_path, text):
    (tmp_path / "deep").write_text(text, encoding="utf-8")
    with pytest.raises(ClipperError, match="nests"):
        read_layer(tmp_path / "deep")


def geoparquet(path, wkb):
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}}
    table = pa.table({"shape": [wkb]}).replace_schema_metadata({"geo": json.dumps(geo)})
    pyarrow.parquet.write_table(table, path)
    return path


@pytest.mark.parametrize("spell", [bytes, bytes.hex])
def test_nested_wkb_does_not_overflow_the_stack(tmp_path, spell):
    nested = struct.pack("<BII", 1, 7, 1) * 300_000 + shapely.Point(1, 2).wkb
    with pytest.raises(ClipperError, match="nests"):
        read_layer(geoparquet(tmp_path / "z", spell(nested)))


@pytest.mark.parametrize("options", [{"flavor": "iso"}, {"byte_order": 0}])
def test_long_wkb_that_is_shallow_is_read(tmp_path, options):
    rings = [shapely.Point(x, 0).buffer(2) - shapely.Point(x, 0).buffer(1) for x in (0, 5)]
    shape = shapely.GeometryCollection([shapely.MultiPolygon(rings), shapely.Point(9, 9)])
    path = geoparquet(tmp_path / "z", shapely.to_wkb(shapely.force_3d(shape), **options))
    assert read_layer(path).geometries[0] == shape


def test_a_stray_cell_does_not_take_all_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = "lat"
    book.save(tmp_path / "z.xlsx")
    with pytest.raises(ClipperError, match="stray cells"):
        read_layer(tmp_path / "z.xlsx")


def test_brackets_in_texts_are_no_nesting():
    assert parse_json('["\\\\", "\\"' + "[" * 99 + '"]', "f") == ["\\", '"' + "[" * 99]


def test_vertices(tmp_path, monkeypatch):
    monkeypatch.setattr(make_valid, "MOST_VERTICES", 9)
    (tmp_path / "z.kml").write_text(kml(placemark("A", ring(1, 1, 2, 2)) * 2), encoding="utf-8")
    shapes = [block(1, 1, 2, 2)] * 2
    assert len(read_layer(shapes[:1])) == 1
    for source in (zones_file(tmp_path / "z.json", *shapes), tmp_path / "z.kml", shapes):
        with pytest.raises(ClipperError, match="limit of 9 vertices"):
            read_layer(source)


def test_a_scribble_is_too_tangled_to_repair():
    with pytest.raises(ClipperError, match="too tangled"):
        read_layer(shapely.Polygon(np.random.default_rng(0).random((1_000, 2))))


def test_file_size(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(ClipperError, match="limit of 256 MB"):
        read_layer(tmp_path / "big")


def test_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "LAYER_LIMITS", unpack.LAYER_LIMITS._replace(size=2**20))
    (tmp_path / "z.gz").write_bytes(gzip.compress(b" " * 2**21))
    with zipfile.ZipFile(tmp_path / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("z.geojson", b" " * 2**21)
    for name in ("z.gz", "z.zip"):
        with pytest.raises(ClipperError, match="unpacks to more than the limit of 1 MB"):
            read_layer(tmp_path / name)


def test_a_layer_keeps_its_own_limits_on_packing(tmp_path):
    zones = zones_file(tmp_path / "z.json", block(1, 1, 2, 2)).read_bytes()

    def zipped(others, method=zipfile.ZIP_STORED):
        with zipfile.ZipFile(tmp_path / "z.zip", "w", method) as archive:
            archive.writestr("z.geojson", zones)
            for number in range(others):
                archive.writestr(str(number), b"")
        return tmp_path / "z.zip"

    assert len(read_layer(zipped(9_999))) == 1
    with pytest.raises(ClipperError, match="more than 10,000 files"):
        read_layer(zipped(10_000))
    with pytest.raises(ClipperError, match="unusual compression"):
        read_layer(zipped(0, zipfile.ZIP_BZIP2))
    (tmp_path / "z.gz").write_bytes(gzip.compress(gzip.compress(zones)))
    with pytest.raises(ClipperError, match="levels deep"):
        read_layer(tmp_path / "z.gz")


def test_an_archive_in_an_archive_is_not_opened(tmp_path):
    with zipfile.ZipFile(tmp_path / "z.zip", "w") as archive:
        archive.writestr("inner.zip", b"PK\3\4")
    with pytest.raises(ClipperError, match="unpack it first"):
        read_layer(tmp_path / "z.zip")


def test_xml_entities_are_not_expanded(tmp_path):
    text = '<!DOCTYPE kml [<!ENTITY a "aaaa">]>' + kml(placemark("&a;", ring(1, 1, 2, 2)))
    (tmp_path / "z.kml").write_text(text, encoding="utf-8")
    with pytest.raises(ClipperError, match="entities"):
        read_layer(tmp_path / "z.kml")


def test_only_ordinary_local_files_are_read(tmp_path):
    with pytest.raises(ClipperError, match="not a local file"):
        read_layer(zones_file(tmp_path / "z.json", block(1, 1, 2, 2)).as_uri())
    with pytest.raises(ClipperError, match="is a folder"):
        read_layer(tmp_path)
