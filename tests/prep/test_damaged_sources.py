"""Faults that GDAL and the workbook reader pass over or crash on, in trips and in layers alike."""

import geopandas
import openpyxl
import pytest

from clipper_gpu import ClipperError
from clipper_gpu.prep.layers.read import read_layer
from tests.prep.trips.lattice import LAT, LON, count

STOPS = geopandas.GeoDataFrame(
    {"Größe": range(1, 21), "name": "Süd"},
    geometry=geopandas.points_from_xy(LON[:20], LAT[:20]),
    crs=4326,
)
either_reader = pytest.mark.parametrize("read", [count, read_layer])


@pytest.fixture
def shapefile(tmp_path):
    STOPS.to_file(tmp_path / "stops.shp")
    return tmp_path / "stops.shp"


@either_reader
@pytest.mark.parametrize("ending", [".shp", ".shx", ".dbf"])
def test_a_shapefile_that_is_cut_short(shapefile, read, ending):
    part = shapefile.with_suffix(ending)
    part.write_bytes(part.read_bytes()[:-40])
    with pytest.raises(ClipperError, match=f"stops.shp is cut short in its {ending}"):
        read(shapefile)


@either_reader
def test_attributes_of_another_export(shapefile, tmp_path, read):
    STOPS[:5].to_file(tmp_path / "old.shp")
    (tmp_path / "old.dbf").replace(shapefile.with_suffix(".dbf"))
    with pytest.raises(ClipperError, match=r"20 shapes, but its \.dbf has 5 rows"):
        read(shapefile)


@either_reader
def test_a_crs_in_a_code_page(shapefile, read):
    prj = shapefile.with_suffix(".prj")
    prj.write_bytes(prj.read_bytes().replace(b"GCS_WGS_1984", "Gauß".encode("cp1252")))
    with pytest.raises(ClipperError, match="accented letters"):
        read(shapefile)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_attributes_in_an_encoding_that_nothing_states(tmp_path, encoding):
    STOPS.to_file(path := tmp_path / "stops.shp", encoding=encoding)
    path.with_suffix(".cpg").unlink()
    assert read_layer(path).column("name")[0] == "Süd"
    assert count(path, weight="Größe").weights.sum() == 210


@either_reader
def test_a_date_that_no_calendar_has(tmp_path, read):
    book = openpyxl.Workbook()
    for row in (["lon", "lat", "time"], [LON[0], LAT[0], -1e18]):
        book.active.append(row)
    book.active["C2"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "stops.xlsx")
    with pytest.raises(ClipperError, match=r"stops\.xlsx is a damaged workbook"):
        read(tmp_path / "stops.xlsx")
