"""Objects of CuPy, cuDF and cuSpatial are taken wherever arrays and frames are.

The stand-ins live in those libraries' modules and, like them, refuse an implicit copy to the host.
"""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.kernels.arrays import to_host
from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.prep.layers.read import read_layer
from tests.support.emulator.fixtures import on_hardware


class OnDevice:
    def __init__(self, held):
        self._held = held

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __iter__(self):
        raise TypeError("This object is not iterable.")


def stand_in(module, method, *bases):
    members = {"__module__": module, method: lambda self: self._held}
    return type("StandIn", bases or (OnDevice,), members)


Array = stand_in("cupy", "get")
Matrix = stand_in("cupyx.scipy.sparse._csr", "get")
Series = stand_in("cudf.core.series", "to_pandas")
GeoFrame = stand_in("cuspatial.core.geodataframe", "to_geopandas", Series)


@pytest.fixture(params=["cupy", "cudf", "hardware"])
def converters(request):
    """Functions that put an array and a sparse matrix on the device."""
    if request.param == "hardware":
        on_hardware()
        cupy = gpu.import_cupy()
        matrices = pytest.importorskip("cupyx.scipy.sparse", exc_type=ImportError)
        return cupy.asarray, matrices.csr_matrix
    if request.param == "cudf":
        return lambda array: Series(pd.Series(array, index=np.arange(len(array))[::-1])), Matrix
    return Array, Matrix


def plan_from(array, matrix):
    random = np.random.default_rng(0)
    # cupyx holds no integers, so coverage comes as floats or booleans.
    coverage = sparse.csr_matrix((random.random((30, 50)) < 0.1).astype(np.float32))
    distances = sparse.csr_matrix(np.diag(np.full(29, 10.0), 1))
    city = cg.Instance.from_arrays(
        matrix(coverage),
        array(random.random(50)),
        groups=array(np.arange(30) % 3),
        proposal_groups=[array(np.arange(20)), array(np.arange(10, 30))],
        distances=matrix(distances),
        ids=array(np.arange(100, 130)),
    )
    rules = {"locks": array(np.array([105])), "forbidden": array(np.array([101, 102]))}
    scenario = cg.Scenario(8, spacing=11, conflicts=[array(np.array([110, 120]))], **rules)
    plan = cg.solve(city, scenario, "fixed", 3, backend="numpy", ranking=array(random.random(30)))
    return city.checksum, scenario, plan.ids.tolist()


def test_every_array_of_a_city_and_a_scenario(converters):
    assert plan_from(*converters) == plan_from(np.asarray, sparse.csr_matrix)


def test_a_dense_coverage_matrix_and_a_subclass():
    class Own(Array):
        pass

    city = cg.Instance.from_arrays(Own(np.eye(2)), Array(np.array([3, 4])))
    assert city.checksum == cg.Instance.from_arrays(np.eye(2), [3, 4]).checksum


def test_a_cuspatial_frame_keeps_its_geometry():
    frame = geopandas.GeoDataFrame(geometry=[shapely.box(10.7, 59.9, 10.8, 60.0)])
    given = GeoFrame(frame)  # it carries no CRS
    given.to_pandas = lambda: pytest.fail("a plain frame has no geometry")
    assert to_host(given) is frame
    assert read_layer(given, "EPSG:4326").geometries[0].equals(frame.geometry[0])
