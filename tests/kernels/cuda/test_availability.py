"""Without CuPy, driver, device, compiler or memory: a cure for `cuda`, and the CPU for `auto`."""

import inspect
import logging
import pickle
import subprocess
import sys
from contextlib import nullcontext

import pytest

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city
from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.solvers import backends
from tests.support.audits import assert_audits_agree
from tests.support.emulator.fixtures import require_module
from tests.support.emulator.stand_in import CUDARuntimeError, DeviceArray
from tests.support.lockstep import outcome

SCENARIOS = [cg.Scenario(2), cg.Scenario(3)]


@pytest.fixture
def city(monkeypatch):
    """A city for which `auto` wants the GPU as soon as there are two scenarios."""
    monkeypatch.setattr(backends, "least_batch", lambda *_: 2)
    return generated_city(16)


def raising(error):
    def call(*_, **__):
        raise error

    return call


def old_driver(cupy, version):
    cupy.cuda.runtime.getDeviceCount = raising(CUDARuntimeError(35))
    cupy.cuda.runtime.driverGetVersion = lambda: version


def failing(part, name, error):
    return lambda cupy: setattr(part(cupy), name, raising(error))


def runtime(cupy):
    return cupy.cuda.runtime


def module(cupy):
    return cupy


FAULTS = {
    "no NVIDIA driver.*install the driver": lambda cupy: old_driver(cupy, 0),
    r"supports CUDA 12\.4.*built for 13\.0.*Update.*pip uninstall": lambda cupy: old_driver(
        cupy, 12040
    ),
    "sees no GPU.*CUDA_VISIBLE_DEVICES": failing(runtime, "getDeviceCount", CUDARuntimeError(100)),
    "cannot start.*nvidia-smi": failing(runtime, "getDeviceCount", CUDARuntimeError(999)),
    "cannot be built.*libnvrtc.*cuda12.*pip uninstall": failing(
        module, "RawModule", RuntimeError("no libnvrtc")
    ),
    "too little free memory.*cudaError 2": failing(runtime, "memGetInfo", CUDARuntimeError(2)),
    "too little free memory.*coarser grid": lambda cupy: setattr(cupy, "memory", 5000),
    "too little free memory.*taken meanwhile": failing(
        module, "zeros", MemoryError("taken meanwhile")
    ),
    "cannot pin .* main memory": failing(
        lambda cupy: cupy.cuda, "alloc_pinned_memory", CUDARuntimeError(2)
    ),
    "failed.*CUDA error at": failing(module, "empty", RuntimeError("CUDA error at: rmm")),
    "failed.*clipper doctor": failing(module, "_launch", CUDARuntimeError(719)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_cuda_names_the_cure_and_auto_falls_back(cupy, city, message, caplog):
    FAULTS[message](cupy)
    with pytest.raises(cg.ClipperError, match=message) as raised:
        cg.solve(city, SCENARIOS[0], backend="cuda")
    assert '"cpu"' in str(raised.value)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    with caplog.at_level(logging.INFO, "clipper_gpu"):
        assert [plan.backend for plan in cg.solve_many(city, SCENARIOS)] == ["cpu", "cpu"]
    assert "Working on the CPU" in caplog.text


def test_audits_fall_back_too(cupy, city, caplog):
    plans = cg.solve_many(city, SCENARIOS, backend="cpu")
    FAULTS["failed.*clipper doctor"](cupy)
    with pytest.raises(cg.ClipperError, match="clipper doctor"):
        cg.audit_many(city, plans, "cuda")
    with caplog.at_level(logging.INFO, "clipper_gpu"):
        assert_audits_agree(city, plans, "auto")
    assert "Working on the CPU" in caplog.text


def test_room_for_the_city_but_not_for_one_scenario(cupy, city):
    cg.solve(city, SCENARIOS[0], backend="cuda")
    cupy.memory = cupy.used + 100
    with pytest.raises(cg.ClipperError, match="100 bytes, and a scenario needs"):
        cg.solve(city, SCENARIOS[0], backend="cuda")


def test_a_lack_of_main_memory_is_not_the_gpus(cupy, city, monkeypatch):
    monkeypatch.setattr(DeviceArray, "get", raising(MemoryError("Unable to allocate 8 GiB")))
    with pytest.raises(MemoryError, match="Unable to allocate"):
        cg.solve(city, SCENARIOS[0], backend="cuda")


@pytest.mark.parametrize("unreserved", [0, 2**40], ids=["pool took all", "pool has a limit"])
def test_under_rmm_the_allocator_says_what_is_free_and_not_the_driver(cupy, city, unreserved):
    plans = cg.solve_many(city, SCENARIOS * 10, backend="cuda")
    cg.audit(city, plans[0], "cuda")
    cupy.cuda.get_allocator = lambda: "rmm_cupy_allocator"
    cupy.cuda.runtime.memGetInfo = lambda: (unreserved, 2**40)
    cupy.memory = cupy.used + 25_000
    assert 12_500 <= gpu.open_gpu().free_bytes() <= 25_000
    again = cg.solve_many(city, SCENARIOS * 10, backend="cuda")
    assert list(map(outcome, again)) == list(map(outcome, plans))
    assert_audits_agree(city, plans, "cuda")


def test_work_follows_the_current_device_and_each_is_opened_once(cupy, city):
    entered, opened = [], []
    cupy.cuda.Device = lambda number: entered.append(number) or nullcontext()
    for number in (0, 1, 0):
        cupy.cuda.runtime.getDevice = lambda number=number: number
        entered.clear()
        cg.solve(city, SCENARIOS[0], backend="cuda")
        assert set(entered) == {number}
        opened.append(gpu.open_gpu())
    assert opened[0] is opened[2] is not opened[1]


def test_a_broken_cupy_is_to_be_removed_first(monkeypatch):
    monkeypatch.setattr(gpu.importlib, "import_module", raising(ImportError("libcudart.so.13")))
    with pytest.raises(cg.ClipperError, match=r"libcudart.*pip uninstall.*pip install"):
        gpu.open_gpu()


def test_without_cupy(city, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(cg.ClipperError, match=r"CuPy, which is not installed.*\[cuda13\]"):
        cg.solve(city, SCENARIOS[0], backend="cuda")


def test_auto_does_not_import_cupy_for_a_solve_or_without_a_driver():
    require_module("cupy")
    program = """if True:
        import sys
        import clipper_gpu as cg
        from clipper_gpu.kernels.cuda import runtime as gpu
        from clipper_gpu.solvers import backends
        city = cg.Instance.from_arrays([[1]], [1])
        backends.least_batch = lambda *_: 2
        gpu.has_driver = lambda: True
        print(backends.choose_backend(city, "auto").name)
        gpu.has_driver = lambda: False
        print(backends.choose_backend(city, "auto", scenarios=10**6).name, "cupy" in sys.modules)
    """
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.split() == ["cpu", "cpu", "False"], printed.stderr


def test_the_real_cupy_without_a_driver(city):
    require_module("cupy")
    if gpu.has_driver():
        pytest.skip("this machine has a driver")
    with pytest.raises(cg.ClipperError, match="There is no NVIDIA driver"):
        cg.solve(city, SCENARIOS[0], backend="cuda")
    assert cg.solve_many(city, SCENARIOS)[0].backend == "cpu"


def test_the_stand_in_offers_nothing_that_the_real_cupy_lacks(cupy):
    require_module("cupy")
    import cupy as real

    for ours, theirs in [
        (cupy.cuda, real.cuda),
        (cupy.cuda.runtime, real.cuda.runtime),
        (cupy.cuda.driver, real.cuda.driver),
        (cupy.get_default_memory_pool(), real.get_default_memory_pool()),
    ]:
        assert [name for name in vars(ours) if not hasattr(theirs, name)] == []
    for name in ("set", "get"):  # compiled methods state their signatures in their docstrings
        signature = str(inspect.signature(getattr(DeviceArray, name)))
        assert f"{name}{signature}" in getattr(real.ndarray, name).__doc__
    for name in ("empty", "zeros"):
        assert list(inspect.signature(getattr(real, name)).parameters)[:2] == ["shape", "dtype"]
    assert real.RawModule(code="", options=("--std=c++17",)).get_function  # it compiles on use
    assert real.cuda.runtime.CUDARuntimeError(2).status == 2
    assert real.cuda.get_allocator() == real.get_default_memory_pool().malloc
    with real.cuda.using_allocator(real.cuda.malloc_managed):
        assert real.cuda.get_allocator() != real.get_default_memory_pool().malloc
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    names = [str(real.cuda.runtime.CUDARuntimeError(n)).split(":")[0] for n in (2, 35, 100)]
    assert names == [
        f"cudaError{n}" for n in ("MemoryAllocation", "InsufficientDriver", "NoDevice")
    ]
