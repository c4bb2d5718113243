"""`clipper prepare --backend` gives one city wherever the endpoints are snapped."""

import json

import numpy as np
import pytest

import clipper_gpu as cg
from tests.support.emulator.stand_in import CUDARuntimeError


@pytest.fixture
def inputs(tmp_path):
    lines = [[[10.75, 59.91], [10.755, 59.91], [10.76, 59.91]], [[10.755, 59.91], [10.755, 59.913]]]
    features = [
        {"type": "Feature", "properties": {}, "geometry": {"type": "LineString", "coordinates": c}}
        for c in lines
    ]
    streets, trips = tmp_path / "streets.geojson", tmp_path / "trips.csv"
    streets.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    positions = np.random.default_rng(0).normal([10.755, 59.9102], [0.003, 0.0004], (800, 2))
    np.savetxt(trips, positions, "%.6f", ",", header="lon,lat", comments="")
    return streets, trips


def test_the_city_is_the_same_and_records_its_back_end(device, inputs, clipper, tmp_path):
    streets, trips = inputs
    arguments = ("--streets", streets, "--trips", trips, "-o", tmp_path / "town.city", "--json")
    made = clipper("prepare", *arguments, "--backend", "cuda").json
    assert made["provenance"]["backend"] == "cuda"
    assert 0 < made["endpoints_used"] < 800
    for asked, used in [("auto", "cpu"), ("numpy", "numpy")]:
        city = cg.prepare(streets, trips, backend=asked)
        assert (city.checksum, city.provenance["backend"]) == (made["checksum"], used)


def test_only_cuda_launches_the_kernel(cupy, inputs):
    cg.prepare(*inputs)
    assert cupy.counts["nearest_rows"] == 0
    cg.prepare(*inputs, backend="cuda")
    assert cupy.counts["nearest_rows"] > 0


def test_a_wrong_back_end_is_refused_before_any_file_is_read(cupy):
    def no_device():
        raise CUDARuntimeError(100)

    cupy.cuda.runtime.getDeviceCount = no_device
    with pytest.raises(cg.ClipperError, match="sees no GPU"):
        cg.prepare("absent.pbf", "absent.csv", backend="cuda")
    with pytest.raises(cg.ClipperError, match="Did you mean 'cuda'"):
        cg.prepare("absent.pbf", "absent.csv", backend="cuad")
