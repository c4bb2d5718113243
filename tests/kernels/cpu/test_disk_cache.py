"""Compiled code is kept, said to be compiled when it is not, and never stale."""

import os
import subprocess
import sys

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
