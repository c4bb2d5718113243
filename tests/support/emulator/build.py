"""Builds the .cu files with g++, as a library or as a sanitized program, and launches them."""

import ctypes
import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

from clipper_gpu.kernels.cuda.launch import FILES, source_of

HERE = Path(__file__).parent
_COMMON = ["g++", "-std=c++17", "-fPIC", "-fcf-protection=none", f"-I{HERE}"]
_COUNTING = [
    "-DCOUNTING",
    "-fsanitize=kernel-address",
    "--param=asan-stack=0",
    "--param=asan-instrumentation-with-call-threshold=0",
]
SANITIZERS = {
    "address": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
    "thread": ["-fsanitize=thread"],
}
RESIDENT = ("rollout.cu",)
"""It takes longer to build than all others together, so a test builds it only if it runs it."""
NOT_RESIDENT = tuple(file for file in FILES if file not in RESIDENT)


class KernelFaultError(Exception):
    """The emulator or a sanitizer objects to a launch."""


def available():
    return sys.platform == "linux" and shutil.which("g++") is not None


def _compile(folder, files, planted, kernel_flags, fiber_flags, link_flags):
    """`planted` is None, or (file, right, wrong) to put a bug into a copy of one source."""
    parts, names = ['#include "cuda.h"'], []
    for file in files:
        source, space = source_of(file), file.replace(".", "_")
        if planted and planted[0] == file:
            assert source.count(planted[1]) == 1, f"{planted[1]!r} must stand once in {file}"
            source = source.replace(*planted[1:])
        parts.append(f'namespace {space} {{\n#line 1 "{file}"\n{source}}}')
        names += [
            f"ENTRY({space}, {n})" for n in re.findall(r"__global__.*?(\w+)\($", source, re.M)
        ]
    parts.append(f"const Entry entries[] = {{{' '.join(names)} {{}}}};")
    folder = Path(tempfile.mkdtemp(dir=folder))
    (folder / "kernels.cpp").write_text("\n".join(parts), encoding="utf-8")
    for flags in (
        ["-c", "kernels.cpp", *kernel_flags],
        ["-c", HERE / "fibers.cpp", "-O2", *fiber_flags],
        ["kernels.o", "fibers.o", "-o", "built", *link_flags],
    ):
        subprocess.run([*_COMMON, *flags], cwd=folder, check=True)
    return folder / "built"


def _eight_bytes(scalar):
    """Rubbish follows a narrow scalar, so that a kernel that reads a wide one goes wrong."""
    return scalar.tobytes().ljust(8, b"\xa5")


class Library:
    """The kernels in this process. With `counting`, their accesses to global memory add up."""

    def __init__(self, folder, planted=None, *, counting=False, portable=False, files=FILES):
        kernel_flags = ["-O2", *_COUNTING] if counting else ["-O2"]
        fiber_flags = ["-DCOUNTING"] * counting + ["-DPORTABLE"] * portable
        link_flags = ["-shared", "-Wl,-Bsymbolic"]
        built = _compile(folder, files, planted, kernel_flags, fiber_flags, link_flags)
        self._library, self._lock = ctypes.CDLL(str(built)), threading.Lock()
        self._library.launch.restype = ctypes.c_char_p

    def run(self, name, blocks, threads, arguments, seed):
        raw = [np.uint64(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments]
        values = ctypes.create_string_buffer(b"".join(map(_eight_bytes, raw)))
        addresses = [ctypes.addressof(values) + 8 * at for at in range(len(raw))]
        pointers = (ctypes.c_void_p * (len(raw) + 1))(*addresses)
        with self._lock:
            seed = ctypes.c_uint64(seed)
            fault = self._library.launch(name.encode(), blocks, threads, pointers, seed)
        if fault:
            raise KernelFaultError(f"{name}: {fault.decode()}")

    def counted(self, name):
        """`bytes_read` or `bytes_written` so far."""
        return ctypes.c_uint64.in_dll(self._library, name).value


class Sanitized:
    """The kernels in a child process, which the first finding of a sanitizer ends."""

    def __init__(self, folder, sanitizer, planted=None, *, files=FILES):
        flags = SANITIZERS[sanitizer]
        link_flags = [HERE / "server.cpp", *flags]
        kernel_flags = ["-O1", "-g1", "-DSANITIZED", *flags]
        built = _compile(folder, files, planted, kernel_flags, [], link_flags)
        self._report = built.with_name("report.txt")
        options = {
            "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
            "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0",
        }
        with self._report.open("wb") as report:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": report}
            self._child = subprocess.Popen([built], env=os.environ | options, **pipes)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._child.kill()
        self._child.communicate()

    def run(self, name, blocks, threads, arguments, seed):
        request = [struct.pack("32s4q", name.encode(), blocks, threads, seed, len(arguments))]
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                request += [struct.pack("q", argument.nbytes), argument.tobytes()]
            else:
                request += [struct.pack("q", -1), _eight_bytes(argument)]
        try:
            self._child.stdin.write(b"".join(request))
            self._child.stdin.flush()
            for array in (a for a in arguments if isinstance(a, np.ndarray)):
                answer = self._child.stdout.read(array.nbytes)
                array[:] = np.frombuffer(answer, array.dtype, array.size)
        except (BrokenPipeError, ValueError):
            self._child.wait()
            report = self._report.read_text(encoding="utf-8", errors="replace")
            raise KernelFaultError(f"{name}: {report}") from None
