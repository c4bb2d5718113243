"""Finding a GPU, and moving arrays to and from it. Every call into CuPy is here or in `launch`.

All work goes to the calling thread's current stream, so it runs in the order in which it is asked.
"""

import ctypes
import importlib
import sys
import threading
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from clipper_gpu.kernels.arrays import Array
from clipper_gpu.kernels.cuda.launch import load_kernels
from clipper_gpu.kernels.device import WORD
from clipper_gpu.kernels.errors import ClipperError

DeviceArray = Any
"""A flat `cupy.ndarray`."""

MEMORY_SHARE = 0.8
"""How much of the free memory a batch may take."""
_LAUNCH_WORK = 2**29
_PROCESSOR_WORK = 2**23
"""Per multiprocessor, where the driver ends a launch after a few seconds, as for a display."""
_BLOCKS_PER_PROCESSOR = 16
"""Enough blocks of 128 threads to fill any multiprocessor. Kernels stride over the rest."""

NO_DRIVER = (
    "There is no NVIDIA driver. If this machine has an NVIDIA GPU, install the driver, or start "
    "the container with --gpus all."
)
_OTHERWISE = 'Or use the back end "cpu", which gives the same results.'
_ONE_CUPY = (
    "Two builds of CuPy overwrite each other, so first run pip uninstall cupy cupy-cuda12x "
    "cupy-cuda13x."
)
_AMPLE_BYTES = 2**31
"""A batch gains nothing by more memory than this."""
_OUT_OF_MEMORY, _OLD_DRIVER, _NO_DEVICE = 2, 35, 100  # values of cudaError_t

_opened: dict[int, "Gpu"] = {}
_opening = threading.Lock()


class GpuError(ClipperError):
    """The GPU cannot do the work. `auto` then falls back on the CPU."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason} {_OTHERWISE}")
        self.reason = reason


class Paid(IntEnum):
    """How much of the start-up lies behind this process. Each stage includes those before it."""

    NOTHING = 0
    IMPORTED = 1
    OPENED = 2
    UPLOADED = 3


def paid(uploaded_to: Container["Gpu"]) -> Paid:
    """For a city that is on these devices. Finding it out pays no more of it."""
    with suppress(RuntimeError):  # `open_gpu` reports a device that has failed
        if _opened and (found := _opened.get(import_cupy().cuda.runtime.getDevice())):
            return Paid.UPLOADED if found in uploaded_to else Paid.OPENED
    return Paid.IMPORTED if sys.modules.get("cupy") else Paid.NOTHING


@cache
def has_driver() -> bool:
    """Whether NVIDIA's driver is installed. This is quick, which importing CuPy is not."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def import_cupy() -> Any:
    """CuPy, or a message that says how to get it."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "CUDA path could not be detected")
            return importlib.import_module("cupy")
    except Exception as error:  # a broken installation raises more than ImportError
        state = f"cannot be imported ({_gist(error)}). {_ONE_CUPY}"
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            state = "is not installed."
        raise GpuError(
            f"The CUDA back end needs CuPy, which {state} From the project's folder, run "
            'pip install ".[cuda13]", or ".[cuda12]" if nvidia-smi shows CUDA 12.'
        ) from error


def open_gpu() -> "Gpu":
    """The thread's current device with its kernels compiled, or a `GpuError` with the cure."""
    cupy = import_cupy()
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount() == 0:
            raise GpuError(_absence(runtime, _NO_DEVICE, "no device"))
        number = runtime.getDevice()
        with _opening:
            if number not in _opened:
                _opened[number] = Gpu(cupy, number)
            return _opened[number]
    except RuntimeError as error:
        raise GpuError(_absence(runtime, getattr(error, "status", 0), _gist(error))) from error


def version_text(version: int) -> str:
    """CUDA's 12040 as "12.4"."""
    return f"{version // 1000}.{version % 1000 // 10}"


def _absence(runtime: Any, status: int, detail: str) -> str:
    if status == _NO_DEVICE:
        return "The NVIDIA driver sees no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES."
    if status != _OLD_DRIVER:
        return f"CUDA cannot start ({detail}). Check that nvidia-smi lists a GPU."
    if not (driver := runtime.driverGetVersion()):
        return NO_DRIVER
    return (
        f"The NVIDIA driver supports CUDA {version_text(driver)}, but CuPy was built for "
        f"{version_text(runtime.runtimeGetVersion())}. Update the driver, or install the extra "
        f"that matches it: cuda12 or cuda13. {_ONE_CUPY}"
    )


def _gist(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


class Gpu:
    """One device. Its other methods and its kernels are called within `working()`."""

    def __init__(self, cupy: Any, number: int) -> None:
        self.cupy, self.number = cupy, number
        self.is_hardware = getattr(cupy, "__name__", "") == "cupy"
        """False under a stand-in for CuPy, such as the emulator."""
        facts = cupy.cuda.runtime.getDeviceProperties(number)
        self.name: str = facts["name"].decode(errors="replace")
        self.capability = f"{facts['major']}.{facts['minor']}"
        self.processors: int = facts["multiProcessorCount"]
        self.total_bytes: int = facts["totalGlobalMem"]
        with self.working():
            cupy.cuda.runtime.memGetInfo()  # makes the context, which a full device refuses
            try:
                self.kernels = load_kernels(cupy)
            except MemoryError:
                raise
            except Exception as error:  # NVRTC may be missing, too old or too new
                raise GpuError(
                    f"The kernels cannot be built for {self.name}, of compute capability "
                    f"{self.capability} ({_gist(error)}). The extras cuda12 and cuda13 bring the "
                    f"compiler: install one, and cuda12 for a capability below 7.5. {_ONE_CUPY}"
                ) from error

    @contextmanager
    def working(self) -> Iterator[None]:
        """Make this the thread's device, and turn CUDA's failures into messages.

        A `MemoryError` passes through: it is the host's, since `empty` catches the device's.
        """
        cuda = self.cupy.cuda
        try:
            with cuda.Device(self.number):
                yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if error.status == _OUT_OF_MEMORY:
                raise self.too_small(_gist(error)) from error
            raise self._failed(error) from error

    def _failed(self, error: Exception) -> GpuError:
        return GpuError(f"{self.name} failed ({_gist(error)}). Run `clipper doctor` to check it.")

    def too_small(self, detail: str) -> GpuError:
        """The error for a lack of memory."""
        return GpuError(
            f"{self.name} has too little free memory ({detail}). Stop other programs that use "
            "it, or prepare the city with a coarser grid or a smaller radius."
        )

    def free_bytes(self) -> int:
        """What can still be allocated, counting what a pool holds in reserve.

        Under another allocator than CuPy's own, this is a lower bound of at most `_AMPLE_BYTES`.
        """
        cuda, pool = self.cupy.cuda, self.cupy.get_default_memory_pool()
        if cuda.get_allocator() != pool.malloc:
            pool.free_all_blocks()  # nothing would use them again
            return self._largest_allocation()
        free: int = cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def _largest_allocation(self) -> int:
        """Importing cuDF hands CuPy to RMM, whose pool tells neither its reserve nor its limit."""
        size = min(_AMPLE_BYTES, self.total_bytes)
        while size:
            with self._allocating(), suppress(MemoryError):
                self.cupy.empty(size, np.uint8)
                return size
            size //= 2
        return 0

    def blocks_for_warps(self, kernel: str, warps: int) -> int:
        """Blocks for so many warps, or fewer if these already fill the device."""
        wanted = self.kernels[kernel].blocks_for(warps * WORD)
        return min(wanted, self.processors * _BLOCKS_PER_PROCESSOR)

    def wait(self) -> None:
        """Return when all queued work is done."""
        self.cupy.cuda.get_current_stream().synchronize()

    def launch_work(self) -> int:
        """The most work for a launch of rollouts, in accesses to memory by a whole warp."""
        runtime = self.cupy.cuda.runtime
        if runtime.deviceGetAttribute(runtime.cudaDevAttrKernelExecTimeout, self.number):
            return min(_LAUNCH_WORK, self.processors * _PROCESSOR_WORK)
        return _LAUNCH_WORK

    def empty(self, size: int, dtype: DTypeLike) -> DeviceArray:
        """A device array with no values set."""
        with self._allocating():
            return self.cupy.empty(size, dtype)

    def zeros(self, size: int, dtype: DTypeLike) -> DeviceArray:
        """A device array of zeros."""
        with self._allocating():
            return self.cupy.zeros(size, dtype)

    @contextmanager
    def _allocating(self) -> Iterator[None]:
        """RMM, which CuPy may be using, raises plain errors that only their origin tells apart."""
        try:
            yield
        except MemoryError as error:
            raise self.too_small(_gist(error)) from error
        except RuntimeError as error:
            if hasattr(error, "status"):  # CuPy's own, which `working` reads
                raise
            raise self._failed(error) from error

    def upload(self, *arrays: Array) -> tuple[DeviceArray, ...]:
        """Lasting copies of flat arrays, complete on return, so that any stream may read them."""
        stream = self.cupy.cuda.get_current_stream()
        copies = tuple(self.empty(len(array), array.dtype) for array in arrays)
        for copy, array in zip(copies, arrays, strict=True):
            if len(array):
                copy.set(np.ascontiguousarray(array), stream)
        stream.synchronize()
        return copies

    def mirror(self, size: int, dtype: DTypeLike) -> "Mirror":
        """A buffer for values that cross again and again."""
        size = max(size, 1)  # pinned memory of no size has no address
        cuda, wanted = self.cupy.cuda, size * np.dtype(dtype).itemsize
        try:
            memory = cuda.alloc_pinned_memory(wanted)
        except cuda.runtime.CUDARuntimeError as error:
            if error.status != _OUT_OF_MEMORY:
                raise
            raise GpuError(
                f"This computer cannot pin {wanted:,} bytes of its main memory for copies to "
                f"{self.name}. Close other programs."
            ) from error
        return Mirror(self, np.frombuffer(memory, dtype, size), self.empty(size, dtype))


class Mirror:
    """An array in pinned host memory and its twin on the device."""

    def __init__(self, gpu: Gpu, host: Array, device: DeviceArray) -> None:
        self._gpu, self.host, self.device = gpu, host, device

    def send(self, *parts: Array) -> list[DeviceArray]:
        """Queue one copy of all the parts, and return where each will stand.

        The copy reads `host` later, so nothing more may be sent before some `fetch` has returned.
        """
        views, size = [], 0
        for part in parts:
            self.host[size : size + len(part)] = part
            views.append(self.device[size : size + len(part)])
            size += len(part)
        if size:
            self.device[:size].set(self.host[:size], self._gpu.cupy.cuda.get_current_stream())
        return views

    def fetch(self, size: int) -> Array:
        """Wait for all queued work, and return a copy of the first values."""
        return self.look(size).copy()

    def look(self, size: int) -> Array:
        """The same as a view of `host`, which the next copy overwrites."""
        self.device[:size].get(out=self.host[:size])
        return self.host[:size]
