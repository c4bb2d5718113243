"""NVRTC builds each source alone, as CuPy would, for every generation of GPU."""

import re
from pathlib import Path

import pytest

from clipper_gpu.kernels import keys
from clipper_gpu.kernels.cuda import launch
from clipper_gpu.kernels.cuda import runtime as gpu
from tests.support.emulator.fixtures import require_module


def compile_for(architecture, source, *more):
    """Return whether it worked, and the log of the compiler and the assembler."""
    for module in ("cupy", "cuda", "cuda.bindings"):
        require_module(module)
    from cuda.bindings import nvrtc

    options = [
        *gpu.import_cupy()._core.core.assemble_cupy_compiler_options(launch.OPTIONS),
        # cupy/cuda/compiler.py adds these three.
        *("-ftz=true", f"-arch=sm_{architecture}", "--device-as-default-execution-space"),
        *("--ptxas-options=-v", *more),
    ]
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(program)
    return status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()


def local_bytes(log):
    return [int(size) for size in re.findall(r"(\d+) bytes (?:stack frame|spill)", log)]


@pytest.fixture(autouse=True)
def _no_compiler_cache(monkeypatch):
    """With a driver installed, NVRTC would answer from a cache and leave the log empty."""
    monkeypatch.setenv("CUDA_CACHE_DISABLE", "1")


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
@pytest.mark.parametrize("file", launch.FILES)
def test_no_warning_no_spill_and_at_most_64_registers_and_48_kb(file, architecture):
    source = launch.source_of(file)
    worked, log = compile_for(architecture, source)
    assert worked, log
    assert "warning" not in log
    names = [signature.name for signature in launch.signatures(source)]
    assert sorted(re.findall(r"entry function '(\w+)'", log)) == sorted(names)
    assert local_bytes(log) == [0, 0, 0] * len(names), log
    registers = list(map(int, re.findall(r"Used (\d+) registers", log)))
    assert len(registers) == len(names)
    assert max(registers) <= 64, log
    assert max(map(int, re.findall(r"(\d+) bytes smem", log)), default=0) <= 48 * 1024, log


def test_a_spill_would_be_seen():
    source = """extern "C" __global__ void __launch_bounds__(1024, 2) crowded(volatile int* data) {
        int held[64];
        _Pragma("unroll") for (int at = 0; at < 64; ++at) held[at] = data[at];
        _Pragma("unroll") for (int at = 0; at < 64; ++at) data[at] = held[63 - at];
    }"""
    worked, log = compile_for(80, source)
    assert worked, log
    assert min(local_bytes(log)) > 0


def test_every_source_is_listed_and_packs_keys_as_the_host_does():
    folder = Path(launch.__file__).with_name("src")
    assert sorted(path.name for path in folder.glob("*.cu")) == sorted(launch.FILES)
    widths = re.findall(r"TIE_BITS = (\d+)", "".join(map(launch.source_of, launch.FILES)))
    assert set(widths) == {str(keys.TIE_BITS)}
