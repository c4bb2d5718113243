"""Formats whose columns have types: Parquet, GIS layers, and frames in memory."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import shapely

from clipper_gpu.kernels.arrays import to_host
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.threads import spans
from clipper_gpu.prep.files.shapefile_checks import check_shapefile, unstated_encoding
from clipper_gpu.prep.files.text_tables import distinct_names
from clipper_gpu.prep.trips.formats.feeds import route_ends
from clipper_gpu.prep.trips.formats.table import (
    BATCH_ROWS,
    SAMPLE_ROWS,
    Batch,
    Column,
    Frame,
    Series,
    Table,
    flatten,
    holders,
)

_ARRAY_COLUMNS = {
    2: ["lon", "lat"],
    3: ["lon", "lat", "weight"],
    4: ["start_lon", "start_lat", "end_lon", "end_lat"],
    5: ["start_lon", "start_lat", "end_lon", "end_lat", "weight"],
}


def parquet_table(path: Path, name: str) -> Table:
    """Parquet, or GeoParquet with the CRS that it states."""
    with pyarrow.parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        first = next(file.iter_batches(SAMPLE_ROWS), schema.empty_table())
    try:
        geo = json.loads((schema.metadata or {}).get(b"geo", "{}")).get("columns", {})
        # In GeoParquet no "crs" means degrees, and a null one means unknown.
        crs = {column: about.get("crs", "OGC:CRS84") for column, about in geo.items()}
    except (AttributeError, RecursionError, ValueError):
        raise ValueError("its GeoParquet metadata is not valid") from None

    def read(names: Sequence[str]) -> Iterator[Batch]:
        with pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=holders(names, schema.names)):
                yield _selected(_flat(batch), names)

    return Table(name, _flat(first), read, crs)


def layer_tables(path: Path, name: str) -> Iterator[Table]:
    """Every layer of a GeoPackage, a Shapefile or a FlatGeobuf file."""
    import pyogrio

    encoding = None
    if path.suffix.lower() == ".shp":
        check_shapefile(path, name)
        encoding = unstated_encoding(path)
    with _gdal(path, name):
        layers = [layer for layer, _ in pyogrio.list_layers(path)]
    for layer in layers:
        yield _layer_table(path, layer, name if len(layers) == 1 else f"{name}/{layer}", encoding)


@contextlib.contextmanager
def _gdal(path: Path, name: str) -> Iterator[None]:
    """Raise GDAL's errors as damage, under the name that the user knows."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        yield
    except (DataLayerError, DataSourceError) as error:
        raise ValueError(str(error).replace(str(path), name)) from error
    except UnboundLocalError as error:  # so pyogrio fails on it
        raise ValueError("its CRS is not UTF-8 text") from error


def _layer_table(path: Path, layer: str, name: str, encoding: str | None) -> Table:
    from pyogrio.raw import open_arrow

    options = {
        "layer": layer,
        "encoding": encoding,
        "use_pyarrow": True,
        "datetime_as_string": True,
    }
    with _gdal(path, name), open_arrow(path, batch_size=SAMPLE_ROWS, **options) as (about, reader):
        sample = _flat(next(iter(reader), reader.schema.empty_table()))
    geometry = about["geometry_name"] or "wkb_geometry"
    undefined = "Undefined" in (about["crs"] or "Undefined")
    crs = {geometry: None if undefined else about["crs"]} if geometry in sample else {}

    def read(names: Sequence[str]) -> Iterator[Batch]:
        fields = holders(names, about["fields"])
        with (
            _gdal(path, name),
            open_arrow(path, batch_size=BATCH_ROWS, columns=fields, **options) as (_, reader),
        ):
            for batch in reader:
                yield _selected(_flat(batch), names)

    return Table(name, sample, read, crs)


def frame_table(given: object, name: str) -> Table:
    """A frame of pandas, GeoPandas, cuDF, cuSpatial or Arrow, or an array of NumPy or CuPy."""
    frame = _as_frame(given, name)
    header = distinct_names(frame.columns)

    def columns(start: int, stop: int, wanted: Sequence[str]) -> dict[str, Column]:
        places = [header.index(column) for column in wanted]
        rows = frame.iloc[start:stop, places]
        return _unnested((name, _arrow(rows.iloc[:, at])) for at, name in enumerate(wanted))

    def read(names: Sequence[str]) -> Iterator[Batch]:
        for start, stop in spans(len(frame), BATCH_ROWS):
            yield _selected(columns(start, stop, holders(names, header)), names)

    crs = {
        column: frame.iloc[:, at].array.crs
        for at, (column, dtype) in enumerate(zip(header, frame.dtypes, strict=True))
        if str(dtype) == "geometry"
    }
    return Table(name, columns(0, SAMPLE_ROWS, header), read, crs)


def _as_frame(given: Any, name: str) -> Frame:
    """A frame of pandas, or one of cuDF, which leaves its device a batch at a time."""
    on_device = _is_cudf(given) and hasattr(given, "columns")
    frame = given if on_device else to_host(given)
    if isinstance(frame, pd.Series):
        return frame.to_frame("geometry")
    if on_device or isinstance(frame, pd.DataFrame):
        named = [level for level in frame.index.names if level and level not in frame.columns]
        return frame.reset_index(named) if named else frame
    if isinstance(frame, np.ndarray) and frame.ndim == 2 and frame.shape[1] in _ARRAY_COLUMNS:
        return pd.DataFrame(frame, columns=_ARRAY_COLUMNS[frame.shape[1]], copy=False)
    if hasattr(frame, "__arrow_c_stream__"):
        return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)
    raise ClipperError(
        f"Trips cannot be read from {name}, of type {type(given).__name__}. Give a path, a "
        "DataFrame, a GeoDataFrame, or an array with the columns lon, lat or start_lon, "
        "start_lat, end_lon, end_lat."
    )


def _is_cudf(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "cudf"


def _arrow(series: Series) -> Column:
    if _is_cudf(series):
        return series.to_arrow()  # to_pandas would round long ids to floats where one is null
    if str(series.dtype) == "geometry":
        return pa.array(shapely.to_wkb(np.asarray(series.array)), pa.binary())
    first = series.dropna().head(1).tolist() if series.dtype == object else []
    # Arrow would put times with differing offsets on the clock of the first.
    if not any(getattr(value, "tzinfo", None) for value in first):
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([str(value) for value in series], pa.string(), mask=series.isna().to_numpy())


def _flat(batch: pa.RecordBatch) -> dict[str, Column]:
    return _unnested(zip(batch.schema.names, batch.columns, strict=True))


def _unnested(columns: Iterable[tuple[str, Column]]) -> dict[str, Column]:
    """Flat columns, with one for each end of an MDS route."""
    flat = flatten(columns)
    if (routes := flat.get("route.features")) is not None and pa.types.is_nested(routes.type):
        ends = [route_ends(features or []) for features in routes.to_pylist()]
        for end in ("start_location", "end_location"):
            flat[f"route.features.{end}"] = pa.array([row[end] for row in ends], pa.string())
    return flat


def _selected(columns: dict[str, Column], names: Sequence[str]) -> Batch:
    """Records in a frame may lack a field throughout one batch."""
    nothing = pa.nulls(len(next(iter(columns.values()))), pa.string())
    return Batch({name: columns.get(name, nothing) for name in names})
