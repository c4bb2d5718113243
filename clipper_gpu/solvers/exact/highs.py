"""Maximal covering as a mixed-integer program, solved by HiGHS within a limit of work."""

import io
import math
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Bools, Int64s
from clipper_gpu.kernels.errors import ClipperError

_WORKER = Path(__file__).with_name("highs_worker.py")


class Program(NamedTuple):
    """Choose rows of `coverage` to cover the most, with at most `limits` from each of `sets`."""

    coverage: Any
    units: Int64s
    sets: Any
    limits: Int64s


class Outcome(NamedTuple):
    """The best choice found, and the units that no choice can pass."""

    chosen: Bools
    bound: int


def maximise(program: Program, start: Bools, checkpoints: int) -> Outcome:
    """Search on from a feasible choice, for at most so many of HiGHS's checkpoints."""
    (count, points), total = program.coverage.shape, int(program.units.sum())
    divisor = int(np.gcd.reduce(program.units))
    # A column per candidate, then one per demand point, which may not pass the sites that cover it.
    blocks = [[-program.coverage.T, sparse.eye_array(points)], [program.sets, None]]
    matrix = sparse.block_array(blocks, format="csc", dtype=float)
    request = io.BytesIO()
    np.savez(
        request,
        indptr=matrix.indptr,
        indices=matrix.indices,
        values=matrix.data,
        costs=np.concatenate([np.zeros(count), program.units // divisor]),
        limits=np.concatenate([np.zeros(points), program.limits]),
        binary=count,
        start=np.concatenate([start, start @ program.coverage > 0]).astype(float),
        checkpoints=checkpoints,
    )
    reply = np.load(io.BytesIO(ask_worker(request.getvalue())))
    if not len(reply):
        return Outcome(start, total)
    bound = math.floor(min(reply[0] + 0.25, total // divisor)) * divisor  # 0.25 for its rounding
    return Outcome(reply[1 : count + 1] > 0.5, bound)


def ask_worker(request: bytes) -> bytes:
    """Have highs_worker.py answer. On Ctrl-C, `subprocess.run` kills it."""
    command = [sys.executable, "-P", str(_WORKER)]
    done = subprocess.run(command, input=request, capture_output=True, check=False)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ClipperError(
            f"HiGHS ended without an answer ({cause or f'exit code {done.returncode}'}). Check "
            "that the package highspy is installed and that memory is free, or use another method."
        )
    return done.stdout
