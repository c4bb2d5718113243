"""pandas and cuDF count alike. The same tests run on the real cuDF where it has a device."""

import logging
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pytest

from clipper_gpu import ClipperError
from clipper_gpu.prep.trips.dataframe_engine import Engine
from tests.prep.trips import cudf_stand_in
from tests.prep.trips.lattice import (
    BOTH,
    LAT,
    LON,
    STARTS,
    at,
    count,
    messy,
    refusal,
    trips,
    weights,
)


@pytest.fixture(params=["NaN as null", "NaN kept", "real"])
def cudf(request, monkeypatch):
    if request.param == "real":
        try:
            return Engine("cudf").run(lambda library: library)
        except ClipperError:
            pytest.skip("needs cuDF and a GPU")
    monkeypatch.setitem(sys.modules, "cudf", cudf_stand_in)
    monkeypatch.setitem(
        cudf_stand_in.options, "mode.pandas_compatible", request.param != "NaN as null"
    )
    return cudf_stand_in


@pytest.mark.may_warn
@pytest.mark.parametrize(
    "options",
    [{}, {"since": "2024-02-01", "until": "2024-09-01", "weekdays": "mon-fri", "hours": "6-22"}],
)
def test_the_engine_changes_nothing(save, cudf, options):
    path = save(messy())
    ours, theirs = (count(path, engine=engine, **options) for engine in ("pandas", "cudf"))
    assert (theirs.weights.tobytes(), *theirs[1:]) == (ours.weights.tobytes(), *ours[1:])


@pytest.mark.may_warn
def test_auto_takes_cudf_where_it_runs(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "cudf", cudf_stand_in)
    cudf_stand_in.calls.clear()
    assert weights(save(trips()), engine="pandas") == BOTH
    assert not cudf_stand_in.calls
    assert count(save(messy())).used
    assert cudf_stand_in.calls.keys() == {"mask", "groupby"}


def no_device(data):
    raise RuntimeError("cudaErrorNoDevice")


@pytest.mark.parametrize("module", [None, SimpleNamespace(Series=no_device)])
def test_without_cudf_or_a_device(save, monkeypatch, module):
    monkeypatch.setitem(sys.modules, "cudf", module)
    assert weights(save(trips())) == BOTH
    assert "--engine pandas" in refusal(save(trips()), engine="cudf")


@pytest.mark.may_warn
@pytest.mark.parametrize("call", [("Series", "mask"), ("DataFrame", "groupby")])
@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError("std::bad_alloc: out_of_memory"), "cuDF ran out of memory"),
        (RuntimeError("CUDA error: cudaErrorLaunchTimeout"), "cuDF failed"),
        (OSError("libcufile.so cannot be opened"), "cuDF failed"),
    ],
)
def test_cudf_fails_after_it_passed_its_probe(save, monkeypatch, caplog, call, error, said):
    path, failing = save(messy()), Mock(side_effect=error)
    monkeypatch.setitem(sys.modules, "cudf", cudf_stand_in)
    monkeypatch.setattr(getattr(cudf_stand_in, call[0]), call[1], failing)
    with caplog.at_level(logging.INFO, "clipper_gpu"):
        ours, theirs = count(path, engine="pandas"), count(path)
    assert (theirs.weights.tobytes(), *theirs[1:]) == (ours.weights.tobytes(), *ours[1:])
    assert (failing.call_count, caplog.text.count(said)) == (1, 1)
    message = refusal(path, engine="cudf")
    assert all(part in message for part in (said, str(error), "--engine pandas"))
    assert "grid" not in message


def test_a_cudf_frame_keeps_its_long_ids_apart(cudf):
    ids = pa.array([None, *range(2**60, 2**60 + 29)])
    columns = {name: pa.array(column) for name, column in trips().iloc[:, 2:].items()}
    assert weights(cudf.DataFrame(columns | {"trip_id": ids}), since="2024-01-01") == BOTH


def test_cupy_arrays_and_cuspatial_frames():
    array = np.column_stack([LON[STARTS], LAT[STARTS]])
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*array.T))  # cuSpatial keeps no CRS
    of_cupy = type("ndarray", (), {"__module__": "cupy", "get": lambda _: array})
    members = {"__module__": "cuspatial.core.geodataframe", "to_geopandas": lambda _: frame}
    assert weights(of_cupy()) == weights(type("GeoDataFrame", (), members)()) == at(STARTS)
