"""GeoPackage and Shapefile through GDAL, and GeoParquet through Arrow.

GDAL picks its driver by content, and some drivers follow addresses written in a file. So it sees
only private copies, under names of our own, of bytes that begin as one of these two formats.
"""

import json
import sqlite3
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import shapely
from shapely.errors import ShapelyError

from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.prep.files.documents import MOST_BYTES
from clipper_gpu.prep.files.geometry_depth import is_safe_wkb
from clipper_gpu.prep.files.shapefile_checks import check_shapefile, unstated_encoding
from clipper_gpu.prep.layers.bundle import GEOPACKAGE, Bundle
from clipper_gpu.prep.layers.layer import LONLAT, Geometries, Layer, choose_layer
from clipper_gpu.prep.layers.point_tables import columns_layer

_NEVER = {
    multi + kind: {0, 1, 2} - {dimension}
    for dimension, kind in enumerate(("POINT", "LINESTRING", "POLYGON"))
    for multi in ("", "MULTI")
}
"""The dimensions that a GeoPackage layer of each declared type cannot hold."""


def gdal_layer(bundle: Bundle) -> Layer:
    """One layer of a GeoPackage, or a Shapefile."""
    from pyogrio import errors

    packaged = bundle.data.startswith(GEOPACKAGE)
    format, suffix = ("GeoPackage", ".gpkg") if packaged else ("Shapefile", ".shp")
    # pyogrio raises UnboundLocalError where a CRS is not UTF-8.
    failures = (errors.DataSourceError, errors.DataLayerError, UnboundLocalError, sqlite3.Error)
    with tempfile.TemporaryDirectory(prefix="clipper-") as folder:
        for ending, data in {**bundle.side_cars, suffix: bundle.data}.items():
            Path(folder, f"layer{ending}").write_bytes(data)
        path = Path(folder, f"layer{suffix}")
        try:
            if packaged:
                return _read(path, bundle.name, format, layer=_package_layer(path, bundle))
            check_shapefile(path, bundle.name)
            if ".dbf" not in bundle.side_cars:
                warn(f"{bundle.name} lacks its .dbf file, so its features have no attributes.")
            return _read(path, bundle.name, format, encoding=unstated_encoding(path))
        except (*failures, ShapelyError, ValueError, LookupError, RuntimeError) as error:
            cause = str(error).replace(str(path), bundle.name)
            raise ClipperError(
                f"{bundle.name} is a damaged {format} ({cause}). Download or export it again."
            ) from error


def _package_layer(path: Path, bundle: Bundle) -> str:
    """Choose among the plain tables: views and virtual tables can run code or reach other files."""
    with closing(sqlite3.connect(path)) as database:
        entries = database.execute("SELECT lower(name), type, rootpage FROM sqlite_master")
        active = {name for name, kind, page in entries if kind in ("table", "view") and not page}
        if any(name.startswith("gpkg_") for name in active):
            raise ValueError("its catalogue is not made of tables")
        listed = database.execute(
            "SELECT table_name, geometry_type_name FROM gpkg_geometry_columns"
        )
        kinds = {str(name): str(kind).upper() for name, kind in listed}
    fitting = [name for name, kind in kinds.items() if bundle.dimension not in _NEVER.get(kind, ())]
    names = fitting if fitting and bundle.layer is None else kinds
    layer = choose_layer(sorted(names), bundle.layer, bundle.name)
    if layer.lower() in active:
        raise ClipperError(f"{bundle.name}: {layer!r} is a view. Export it as a layer of its own.")
    return layer


def _read(path: Path, name: str, format: str, **options: str | None) -> Layer:
    from pyogrio import raw

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about heights and ring order, which we settle ourselves
        meta, fids, wkb, fields = raw.read(
            path, force_2d=True, return_fids=True, datetime_as_string=True, **options
        )
    columns = {
        str(key): plain_values(values.tolist(), whole=str(kind).startswith("int"))
        for key, kind, values in zip(meta["fields"], meta["dtypes"], fields, strict=True)
    }
    if "layer" in options and meta.get("fid_column"):
        columns.setdefault(meta["fid_column"], fids.tolist())
    crs = meta["crs"] or ""
    shapes = _shapes(wkb)
    return Layer.from_columns(name, shapes, columns, "" if "Undefined" in crs else crs, format)


def parquet_layer(bundle: Bundle) -> Layer:
    """A GeoParquet file, or a plain Parquet table of points."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(bundle.data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        cells = file.metadata.num_rows * file.metadata.num_columns
        if max(sum(group.total_byte_size for group in groups), 8 * cells) > MOST_BYTES:
            raise ClipperError(f"{bundle.name} unpacks to too much. Save only the city's part.")
        columns = {key: plain_values(values) for key, values in file.read().to_pydict().items()}
        geo = json.loads((file.metadata.metadata or {}).get(b"geo", b"null"))
        if geo is None:
            return columns_layer(columns, bundle.name, "Parquet")
        facts = geo["columns"][geo["primary_column"]]
        if facts["encoding"] != "WKB":
            raise ClipperError(f"{bundle.name} holds GeoArrow geometry. Save it with WKB instead.")
        shapes = _shapes(columns.pop(geo["primary_column"]))
    except (
        *(pa.ArrowException, ShapelyError, OSError, OverflowError),
        *(LookupError, TypeError, ValueError, RuntimeError),
    ) as error:
        raise ClipperError(
            f"{bundle.name} is damaged GeoParquet ({error}). Download or export it again."
        ) from error
    crs = facts.get("crs", LONLAT) or ""
    crs = crs if isinstance(crs, str) else json.dumps(crs)
    return Layer.from_columns(bundle.name, shapes, columns, crs, "GeoParquet")


def _shapes(cells: Iterable[object]) -> Geometries:
    if not all(cell is None or (isinstance(cell, bytes) and is_safe_wkb(cell)) for cell in cells):
        raise ValueError("a geometry is not plain WKB, or nests too deeply")
    shapes: Geometries = shapely.from_wkb(cells, on_invalid="fix")
    return shapes


def plain_values(values: list[object], *, whole: bool = False) -> list[object]:
    """A column with None for what is missing. Gaps turn whole numbers to floats: turn them back."""
    values = [None if isinstance(value, float) and value != value else value for value in values]
    return [int(v) if isinstance(v, float) else v for v in values] if whole else values
