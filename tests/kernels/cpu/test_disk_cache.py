"""Compiled code is kept, said to be compiled when it is not, and never stale."""

import os
import subprocess
import sys

import pytest

from clipper_gpu import kernels
from clipper_gpu.kernels.cpu import disk_cache
from clipper_gpu.kernels.cpu.jit import kernel, step

STEP = "from clipper_gpu.kernels.cpu.jit import step\n@step\ndef answer():\n    return {}\n"
KERNEL = """from clipper_gpu.kernels.cpu.jit import kernel
from clipper_gpu.kernels.trial_step import answer
@kernel
def ask():
    return answer()
"""
PROGRAM = """import sys, clipper_gpu.kernels as kernels
kernels.__path__.append(sys.argv[1])
from clipper_gpu.kernels.trial_kernel import ask
print(ask(), "scipy.linalg" in sys.modules)
"""


def test_the_cache_is_used_until_a_step_changes_or_it_is_damaged(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM, tmp_path]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        answer, loaded_scipy = done.stdout.split()
        compiled = "Compiling" in done.stderr
        assert compiled or loaded_scipy == "False"
        return int(answer), compiled

    (tmp_path / "trial_kernel.py").write_text(KERNEL)
    (tmp_path / "trial_step.py").write_text(STEP.format(1))
    assert [start(), start()] == [(1, True), (1, False)]
    (tmp_path / "trial_step.py").write_text(STEP.format(2))
    assert start() == (2, True)
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert [start(), start()] == [(2, True), (2, False)]


def test_the_installed_numba_takes_the_quick_path():
    def nothing():
        pass

    assert isinstance(kernel(nothing)._cache, disk_cache._KernelCache)


@pytest.mark.parametrize(
    "statement",
    [
        "from clipper_gpu.kernels.trial_values import LIMIT",
        "from clipper_gpu.kernels.trial_values import *",
        "from clipper_gpu.kernels import (\n    arrays,\n    trial_values as values,\n)",
        "import os, clipper_gpu.kernels.trial_values as values",
        "from . import trial_values",
        "from ..kernels.trial_values import LIMIT",
        "from .trial_between import TWICE",
        "def limit():\n    if True: from .trial_values import LIMIT",
        "".join(f"a{n} = {n}.5\n" for n in range(300)) + "from .trial_values import LIMIT",
    ],
    ids=["name", "star", "module", "plain", "dot", "dots", "through", "function", "late"],
)
def test_a_constant_counts_however_it_is_imported(statement, tmp_path, monkeypatch):
    def digest(file, text):
        (tmp_path / file).write_text(text)
        for cached in (disk_cache._digest, disk_cache._source_digest, disk_cache._imports):
            cached.cache_clear()
        return disk_cache._digest("clipper_gpu.kernels.trial_kernel")

    folders = [*kernels.__path__, str(tmp_path)]
    monkeypatch.setattr(kernels.__spec__, "submodule_search_locations", folders)
    (tmp_path / "trial_kernel.py").write_text(statement)
    (tmp_path / "trial_between.py").write_text("from . import trial_kernel, trial_values")
    first = digest("trial_values.py", "LIMIT = 1")
    assert digest("trial_unrelated.py", "LIMIT = 2") == first
    assert digest("trial_values.py", "LIMIT = 2") != first


def test_a_step_is_compiled_once_and_only_into_its_callers():
    @step
    def following(number):
        return number + 1

    @kernel
    def count(limit):
        number = 0
        while number < limit:
            number = following(number)
        return following(5) * number

    assert count(7) == 42
    (compiled,) = following.overloads.values()
    assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name) == 0
