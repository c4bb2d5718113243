"""As much of CuPy as the CUDA back end calls, with its habits and none of NumPy's comforts.

Device arrays cannot be read by the host, and new ones hold rubbish. Launches and copies from
pinned memory wait in the stream until something synchronises, so a buffer that is reused too soon
gives a wrong result. Like CuPy, a launch checks nothing.
"""

import itertools
import threading
import weakref
from collections import Counter
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from unittest import mock

import numpy as np

from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.kernels.cuda.launch import FILES, source_of
from clipper_gpu.model import compile as compiling


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"cudaError {status}")
        self.status = status


class Stream:
    def __init__(self):
        self.waiting = []

    def synchronize(self):
        waiting, self.waiting = self.waiting, []
        for work in waiting:
            work()


class Pinned(bytearray):
    pass


def _is_pinned(array):
    while isinstance(array, np.ndarray | memoryview):
        array = array.base if isinstance(array, np.ndarray) else array.obj
    return isinstance(array, Pinned)


class DeviceArray:
    def __init__(self, cupy, memory):
        self._cupy, self._memory = cupy, memory
        self.dtype, self.flags = memory.dtype, memory.flags

    def __getitem__(self, span):
        assert isinstance(span, slice)
        return DeviceArray(self._cupy, self._memory[span])

    def set(self, arr, stream=None):
        assert (arr.dtype, arr.shape) == (self.dtype, self._memory.shape)
        kind = "pinned" if _is_pinned(arr) else "pageable"
        source = arr if kind == "pinned" else arr.copy()
        self._cupy.counts.update({"uploads": 1, f"{kind} uploads": 1, "bytes up": arr.nbytes})
        queue = stream or self._cupy.stream()
        queue.waiting.append(lambda: np.copyto(self._memory, source))
        if stream is None:
            queue.synchronize()

    def get(self, stream=None, order="C", out=None, blocking=True):
        assert (out.dtype, out.shape) == (self.dtype, self._memory.shape)
        assert _is_pinned(out)
        self._cupy.counts.update({"read-backs": 1, "bytes down": out.nbytes})
        self._cupy.stream().synchronize()
        out[:] = self._memory
        return out


class CuPy:
    """The module. `runner` is a `Library` or a `Sanitized`, and `counts` tallies all traffic."""

    __version__ = "emulated"
    ndarray = DeviceArray

    def __init__(self, runner, *, memory=2**30, processors=1, seed=0, watchdog=False):
        self.runner, self.memory, self.used = runner, memory, 0
        self.counts, self._seeds, self._local = Counter(), itertools.count(seed), threading.local()
        facts = {"name": b"Emulator", "major": 8, "minor": 0, "multiProcessorCount": processors}
        self._pool = SimpleNamespace(
            malloc=object(),
            free_all_blocks=lambda: None,
            **dict.fromkeys(("free_bytes", "get_limit", "used_bytes"), lambda: 0),
        )
        runtime = SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: facts | {"totalGlobalMem": self.memory},
            cudaDevAttrKernelExecTimeout=17,
            deviceGetAttribute=lambda attribute, device: {17: int(watchdog)}[attribute],
            memGetInfo=lambda: (self.memory - self.used, self.memory),
            driverGetVersion=lambda: 13000,
            runtimeGetVersion=lambda: 13000,
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            driver=SimpleNamespace(CUDADriverError=CUDARuntimeError),
            Device=nullcontext,
            get_allocator=lambda: self._pool.malloc,
            get_current_stream=self.stream,
            alloc_pinned_memory=self._pinned,
        )

    def stream(self):
        return self._local.__dict__.setdefault("stream", Stream())

    def _pinned(self, size):
        self.counts["allocations"] += 1
        return Pinned(b"\xa5" * size)

    def get_default_memory_pool(self):
        return self._pool

    def empty(self, shape, dtype):
        memory = np.empty(shape, dtype)
        if self.used + memory.nbytes > self.memory:
            raise MemoryError(f"Out of memory allocating {memory.nbytes:,} bytes")
        memory.view(np.uint8)[:] = 0x5A
        self.counts["allocations"] += 1
        self._account(memory.nbytes)
        weakref.finalize(memory, self._account, -memory.nbytes)
        return DeviceArray(self, memory)

    def _account(self, size):
        self.used += size

    def zeros(self, shape, dtype):
        array = self.empty(shape, dtype)
        self.stream().waiting.append(lambda: array._memory.fill(0))
        return array

    def RawModule(self, *, code, options):
        assert code in map(source_of, FILES)
        return SimpleNamespace(get_function=lambda name: lambda *given: self._launch(name, *given))

    def _launch(self, name, grid, block, args):
        raw = [np.int64(a) if type(a) is int else getattr(a, "_memory", a) for a in args]
        self.counts.update(["launches", name])
        shape, seed = (max(grid[0], 1), block[0]), next(self._seeds)
        self.stream().waiting.append(lambda: self.runner.run(name, *shape, raw, seed))


def stepped_only():
    """A context in which the device knows no rule, so that all solves take the stepped mode."""
    return mock.patch.object(compiling, "LISTED_KINDS", ())


@contextmanager
def installed(cupy):
    """Let the product find this module, and a driver, in place of the real ones."""
    with mock.patch.multiple(gpu, import_cupy=lambda: cupy, has_driver=lambda: True, _opened={}):
        yield cupy
