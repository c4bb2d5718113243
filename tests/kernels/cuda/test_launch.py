"""The launcher refuses what CuPy would pass on without a word."""

import numpy as np
import pytest

from clipper_gpu.kernels.cuda.launch import signatures
from clipper_gpu.kernels.cuda.runtime import open_gpu


@pytest.fixture
def product(device):
    """The kernel `row_sums`, good arguments for it, and the buffer of its result."""
    gpu = open_gpu()
    sums = gpu.mirror(2, np.int64)
    sums.send(np.array([-1, -1]))
    arrays = np.array([0, 2, 3]), np.array([0, 1, 1], np.int32), np.array([5, 7])
    return gpu.kernels["row_sums"], [*gpu.upload(*arrays), sums.device, 2], sums


def test_a_grid_of_0_launches_nothing(product):
    kernel, arguments, sums = product
    kernel(0, *arguments)
    assert sums.fetch(2).tolist() == [-1, -1]
    kernel(1, *arguments)
    assert sums.fetch(2).tolist() == [12, 7]


@pytest.mark.parametrize(
    ("position", "wrong", "message"),
    [
        (1, lambda given: given[0], "points must be of int32, not int64"),
        (0, lambda given: given[0][::2], "row_starts must be contiguous"),
        (2, lambda given: np.array([5, 7]), "values must be an array on the device"),
        (4, lambda given: 2**31, "rows must be a whole number that fits int32"),
        (4, lambda given: np.int64(2**31), "fits int32"),
        (4, lambda given: 2.0, "whole number"),
        (4, lambda given: True, "whole number"),
        (4, lambda given: given[0], "whole number"),
    ],
)
def test_a_wrong_argument_is_named(product, position, wrong, message):
    kernel, arguments, _ = product
    arguments[position] = wrong(arguments)
    with pytest.raises(TypeError, match=message):
        kernel(1, *arguments)


def test_wrong_counts_are_refused(product):
    kernel, arguments, _ = product
    with pytest.raises(TypeError, match="takes 5 arguments, not 4"):
        kernel(1, *arguments[:-1])
    for blocks in (-1, 2**31):
        with pytest.raises(TypeError, match="blocks"):
            kernel(blocks, *arguments)


def test_a_python_integer_goes_as_the_type_in_the_signature(cupy, monkeypatch):
    gpu, seen = open_gpu(), []
    monkeypatch.setattr(cupy, "_launch", lambda *given: seen.append(given))
    wide, narrow = gpu.empty(1, np.int64), gpu.empty(1, np.int32)
    gpu.kernels["nearest_rows"](3, *[wide] * 4, narrow, narrow, *range(7))
    ((_, grid, block, arguments),) = seen
    assert (grid, block) == ((3,), (128,))
    assert [type(scalar) for scalar in arguments[6:]] == [np.int32] + [np.int64] * 6


@pytest.mark.parametrize(
    "kernel",
    [
        'extern "C" __global__ void __launch_bounds__(THREADS) k(float x)',
        "__global__ void k(int x)",
    ],
)
def test_a_kernel_that_cannot_be_checked_is_refused(kernel):
    with pytest.raises(ValueError, match="launcher"):
        signatures(f"constexpr int THREADS = 32;\n{kernel} {{}}")
