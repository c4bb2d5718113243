"""Archives, patterns, workbooks, columnar files and frames."""

import bz2
import gzip
import io
import lzma
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely

from clipper_gpu.prep.files import unpack
from tests.prep.trips.lattice import (
    BOTH,
    COORDINATES,
    CRS,
    ENDS,
    LAT,
    LON,
    STARTS,
    XY,
    at,
    count,
    heard,
    refusal,
    trips,
    weights,
)

CSV = trips().to_csv(index=False).encode()
FIRST, SECOND = (half.to_csv(index=False) for half in (trips()[:10], trips()[10:]))
EARLY = at(STARTS[:4], ENDS[:4])
"""The endpoints of 1 January."""


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def routes(crs):
    lines = shapely.linestrings(np.stack([XY[STARTS], XY[STARTS] + 500, XY[ENDS]], axis=1))
    return gpd.GeoDataFrame(trips().iloc[:, :4], geometry=lines, crs=CRS).to_crs(crs)


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", True)],
)
def test_compression_is_known_by_content(save, pack):
    assert weights(save(pack(CSV), "download")) == BOTH


def test_an_archive_is_read_without_its_clutter(save):
    members = {
        "2024/a.csv": FIRST,
        "2024/b.zip": zipped({"b.csv.gz": gzip.compress(SECOND.encode())}),
        "__MACOSX/2024/._a.csv": b"\0\5\x16\7",
        "README.txt": "lat, lon",
        "Stations.csv": f"lat,lon\n{LAT[0]},{LON[0]}\n",
        "prices.csv": "minutes,euro\n1,0.2\n",
    }
    demand, said = heard(save(zipped(members), "trips.zip"))
    assert demand.weights.tolist() == BOTH
    assert "Stations.csv is passed over" in said
    assert "prices.csv, there are no coordinates" in said


@pytest.mark.may_warn
def test_files_patterns_and_folders(save, tmp_path):
    paths = save(FIRST, "in [2024]/a.csv"), save(SECOND, "in [2024]/deep/b.csv")
    save(trips(ENDS, ENDS).drop(columns="trip_id"), "in [2024]/.checkpoints/a.csv")
    assert weights(*paths) == weights(tmp_path / "in [2024]") == BOTH
    assert weights(str(tmp_path / "**" / "*.csv"), paths[0]) == BOTH


def test_a_missing_file_gets_a_suggestion(save, tmp_path):
    save(CSV)
    assert "Did you mean 'trips.csv'" in refusal(tmp_path / "trisp.csv")
    assert "no file of trips" in refusal(tmp_path / "*.parquet")
    assert "no file of trips" in refusal("")


def test_packing_has_limits(save, monkeypatch):
    content = CSV
    for _ in range(unpack.TRIP_LIMITS.nesting):
        content = zipped({"inner.zip": content})
    assert weights(save(content)) == BOTH
    assert "levels deep" in refusal(save(gzip.compress(content)))
    monkeypatch.setattr(unpack, "TRIP_LIMITS", unpack.TRIP_LIMITS._replace(size=10_000))
    padded = CSV + b"\n" * 1_000_000
    assert "unpacks to more" in refusal(save(gzip.compress(padded)))
    assert "unpacks to more" in refusal(save(zipped({"a.csv": padded})))


@pytest.mark.parametrize(
    "content", [gzip.compress(CSV), zipped({"a.csv": CSV}), trips().to_parquet()], ids="gzp"
)
def test_a_cut_off_download_is_named(save, content):
    assert "cut off or damaged" in refusal(save(content[:-30]))


@pytest.mark.may_warn
def test_a_workbook_with_a_title_and_several_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trips.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"About": ["Generated trips"]}).to_excel(book, sheet_name="Notes")
        trips()[:10].to_excel(book, sheet_name="One", startrow=3, startcol=2, index=False)
        trips()[10:].to_excel(book, sheet_name="Two", index=False)
        book.sheets["One"]["A1"] = "Trips in January"
    assert weights(path) == BOTH
    assert weights(path, until="2024-01-01", hours="0-24") == EARLY


def test_a_stray_cell_does_not_take_all_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = "lat"
    book.save(tmp_path / "trips.xlsx")
    assert "stray cells" in refusal(tmp_path / "trips.xlsx")


@pytest.mark.parametrize("kind", ["float64", "float32", "str", "category"])
def test_parquet_of_any_column_type(save, kind):
    path = save(trips().astype({"start_lat": kind, "end_lon": kind}).to_parquet(), "a.parquet")
    assert weights(path) == BOTH
    assert weights(path, until="2024-01-01") == EARLY
    assert "has no column 'riders'" in refusal(path, weight="riders")


@pytest.mark.parametrize("crs", [4326, 3857, 31467])
@pytest.mark.parametrize("suffix", ["parquet", "gpkg", "geojson", "fgb"])
def test_geometry_in_the_crs_that_it_states(tmp_path, suffix, crs):
    frame, path = routes(crs), tmp_path / f"trips.{suffix}"
    (frame.to_parquet if suffix == "parquet" else frame.to_file)(path)
    assert weights(path) == weights(frame) == BOTH
    assert weights(path, until="2024-01-01") == EARLY


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_with_a_column_for_each_end(tmp_path, encoding):
    ends = {"start": STARTS, "end": ENDS}
    columns = {k: gpd.GeoSeries.from_xy(*XY[rows].T, crs=CRS) for k, rows in ends.items()}
    frame = gpd.GeoDataFrame(columns, geometry="start")
    frame.to_parquet(tmp_path / "a.parquet", geometry_encoding=encoding)
    assert weights(tmp_path / "a.parquet") == weights(frame) == BOTH


def test_geoparquet_with_broken_metadata(tmp_path):
    table = pa.table(trips()).replace_schema_metadata({"geo": '{"columns": [1]}'})
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    assert "GeoParquet metadata" in refusal(tmp_path / "a.parquet")


def test_a_shapefile_plain_and_zipped(save, tmp_path):
    routes(25832)[["trip_id", "geometry"]].to_file(tmp_path / "trips.shp")
    members = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert weights(tmp_path / "trips.shp") == weights(save(zipped(members), "a.zip")) == BOTH


@pytest.mark.may_warn
def test_frames_and_arrays():
    array = np.column_stack([LON[STARTS], LAT[STARTS], LON[ENDS], LAT[ENDS]])
    frames = trips(), trips().convert_dtypes(), trips().astype(object), pa.table(trips())
    assert all(weights(given) == BOTH for given in (*frames, array))
    assert weights(gpd.GeoSeries.from_xy(*XY[STARTS].T, crs=CRS)) == at(STARTS)
    assert count(pd.concat([trips()] * 2).set_index("trip_id")).rejected == {"duplicate_trip": 60}
    assert "of type int" in refusal(7)


def test_one_file_counts_once_however_it_is_packed(save):
    text = trips()[COORDINATES].to_csv(index=False).encode()
    plain, packed = save(text), save(gzip.compress(text), "trips.csv.gz")
    archive = save(zipped({"a.csv": text, "old/a (1).csv": text}), "trips.zip")
    for sources, repeats in (([archive], 1), ([plain, packed], 1), ([plain, packed, archive], 3)):
        demand, said = heard(*sources)
        assert demand.weights.tolist() == BOTH
        assert demand.rejected == {"duplicate_file": 60 * repeats}
        assert "repeats another file" in said


@pytest.mark.may_warn
def test_shapefiles_that_differ_only_in_their_attributes_both_count(tmp_path):
    for weight in (1, 2):
        routes(25832)[["geometry"]].assign(weight=weight).to_file(tmp_path / f"{weight}.shp")
    assert weights(tmp_path) == [3 * weight for weight in BOTH]


def test_the_same_trips_in_two_formats_get_a_warning(save):
    frame = trips()[COORDINATES]
    assert "those of another file" in heard(save(frame), save(frame[::-1].to_parquet(), "b"))[1]
    assert heard(frame[:15], frame[15:])[1] == ""
