"""Formats whose columns have types: Parquet, GIS layers, and frames in memory."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from clipper_gpu.kernels.arrays import to_host
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.threads import spans
from clipper_gpu.prep.tables import distinct_names
from clipper_gpu.prep.trips.table import (
    BATCH_ROWS,
    SAMPLE_ROWS,
    Batch,
    Column,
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
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}")).get("columns", {})
    # In GeoParquet no "crs" means degrees, and a null one means unknown.
    crs = {column: about.get("crs", "OGC:CRS84") for column, about in geo.items()}

    def read(names: Sequence[str]) -> Iterator[Batch]:
        with pyarrow.parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=holders(names, schema.names)):
                yield _selected(_flat(batch), names)

    return Table(name, _flat(first), read, crs)


def layer_tables(path: Path, name: str) -> Iterator[Table]:
    """Every layer of a GeoPackage, a Shapefile or a FlatGeobuf file."""
    import pyogrio

    try:
        layers = [layer for layer, _ in pyogrio.list_layers(path)]
    except pyogrio.errors.DataSourceError as error:
        raise ValueError(str(error).replace(str(path), name)) from error
    for layer in layers:
        yield _layer_table(path, layer, name if len(layers) == 1 else f"{name}/{layer}")


def _layer_table(path: Path, layer: str, name: str) -> Table:
    from pyogrio.raw import open_arrow

    options = {"layer": layer, "use_pyarrow": True, "datetime_as_string": True}
    with open_arrow(path, batch_size=SAMPLE_ROWS, **options) as (about, reader):
        sample = _flat(next(iter(reader), reader.schema.empty_table()))
    geometry = about["geometry_name"] or "wkb_geometry"
    undefined = "Undefined" in (about["crs"] or "Undefined")
    crs = {geometry: None if undefined else about["crs"]} if geometry in sample else {}
    if "Polygon" in (about["geometry_type"] or ""):
        del sample[geometry], crs[geometry]

    def read(names: Sequence[str]) -> Iterator[Batch]:
        fields = holders(names, about["fields"])
        with open_arrow(path, batch_size=BATCH_ROWS, columns=fields, **options) as (_, reader):
            for batch in reader:
                yield _selected(_flat(batch), names)

    return Table(name, sample, read, crs)


def frame_table(given: Any, name: str) -> Table:
    """A frame of pandas, GeoPandas, cuDF, cuSpatial or Arrow, or an array of NumPy or CuPy."""
    frame = _as_frame(given, name)
    header = distinct_names(frame.columns)

    def columns(start: int, stop: int, wanted: Sequence[str]) -> dict[str, Column]:
        places = [header.index(column) for column in wanted]
        rows = to_host(frame.iloc[start:stop, places])
        return flatten((column, _arrow(rows.iloc[:, at])) for at, column in enumerate(wanted))

    def read(names: Sequence[str]) -> Iterator[Batch]:
        for start, stop in spans(len(frame), BATCH_ROWS):
            yield _selected(columns(start, stop, holders(names, header)), names)

    crs = {
        column: frame.iloc[:, at].array.crs
        for at, (column, dtype) in enumerate(zip(header, frame.dtypes, strict=True))
        if str(dtype) == "geometry"
    }
    return Table(name, columns(0, SAMPLE_ROWS, header), read, crs)


def _as_frame(given: Any, name: str) -> Any:
    """A frame of pandas, or one of cuDF, which leaves its device a batch at a time."""
    if type(given).__module__.partition(".")[0] == "cudf" and hasattr(given, "columns"):
        return given
    frame = to_host(given)
    if isinstance(frame, pd.Series):
        return frame.to_frame("geometry")
    if isinstance(frame, pd.DataFrame):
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


def _arrow(series: Any) -> Column:
    if str(series.dtype) == "geometry":
        return pa.array(series.array.to_wkb(), pa.binary())
    first = series.dropna().head(1).tolist() if series.dtype == object else []
    # Arrow would put times with differing offsets on the clock of the first.
    if not any(getattr(value, "tzinfo", None) for value in first):
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([str(value) for value in series], pa.string(), mask=series.isna().to_numpy())


def _flat(batch: Any) -> dict[str, Column]:
    return flatten(zip(batch.schema.names, batch.columns, strict=True))


def _selected(columns: dict[str, Column], names: Sequence[str]) -> Batch:
    """Records in a frame may lack a field throughout one batch."""
    nothing = pa.nulls(len(next(iter(columns.values()))), pa.string())
    return Batch({name: columns.get(name, nothing) for name in names})
