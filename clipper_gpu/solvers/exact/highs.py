"""Maximal covering as a mixed-integer program, solved by HiGHS within a limit of work."""

import io
import math
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Array, Bools, Floats, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.solvers.exact.presolve import as_matrix

_WORKER = Path(__file__).with_name("highs_worker.py")


class Program(NamedTuple):
    """Choose rows of `coverage` to cover the most, with at most `limits` from each of `sets`."""

    coverage: Any
    units: Int64s
    sets: Any
    limits: Int64s
    at_least: AtLeast | None = None

    @property
    def entries(self) -> int:
        """About the size of its matrix."""
        need = self.at_least
        lower = 0 if need is None else len(need.sets.indices) + _counted(need).nnz
        return int(self.coverage.nnz + self.sets.nnz + lower)


class Outcome(NamedTuple):
    """The best choice found, and the units that no choice can pass."""

    chosen: Bools
    bound: int


def maximise(program: Program, start: Bools, checkpoints: int) -> Outcome:
    """Search on from a feasible choice, for at most so many of HiGHS's checkpoints."""
    count, total = len(start), int(program.units.sum())
    divisor = int(np.gcd.reduce(program.units))
    columns = [start, start @ program.coverage > 0]
    if program.at_least is not None:
        columns.append(start @ _counted(program.at_least) > 0)
    costs = np.concatenate([np.zeros(count), program.units // divisor])
    reply = _ask(program, costs, np.concatenate(columns), checkpoints, gap=0)
    if len(reply) <= 1:
        return Outcome(start, total)
    bound = math.floor(min(reply[0] + 0.25, total // divisor)) * divisor  # 0.25 for its rounding
    return Outcome(reply[1 : count + 1] > 0.5, bound)


def satisfy(program: Program, costs: Int64s, checkpoints: int) -> tuple[bool, Bools | None]:
    """Whether no choice is feasible, and else one whose candidates cost little, if it finds one."""
    reply = _ask(program, -costs, np.empty(0, bool), checkpoints, gap=0.2)
    return len(reply) == 1, reply[1 : len(costs) + 1] > 0.5 if len(reply) > 1 else None


def _ask(program: Program, costs: Array, start: Bools, checkpoints: int, gap: float) -> Floats:
    points = program.coverage.shape[1]
    # A column per candidate, then one per demand point, which may not pass the sites that cover it.
    blocks = [[-program.coverage.T, sparse.eye_array(points)], [program.sets, None]]
    limits = [np.zeros(points), program.limits]
    if (need := program.at_least) is not None:
        # The same again for the demand that counts towards minimums, whose rows change sign.
        own = np.flatnonzero(need.points())
        entries = need.weights[own], (need.homes[own], np.arange(len(own)))
        blocks = [
            *([*row, None] for row in blocks),
            [-as_matrix(need.sets, need.sets_of.rows), None, None],
            [-_counted(need).T, None, sparse.eye_array(len(own))],
            [None, None, -sparse.coo_array(entries, (len(need.units), len(own)))],
        ]
        limits += [-need.sites, np.zeros(len(own)), -need.units]
    matrix = sparse.block_array(blocks, format="csc", dtype=float)
    request = io.BytesIO()
    np.savez(
        request,
        indptr=matrix.indptr,
        indices=matrix.indices,
        values=matrix.data,
        costs=np.concatenate([costs, np.zeros(matrix.shape[1] - len(costs))]),
        limits=np.concatenate(limits),
        binary=program.coverage.shape[0],
        start=start.astype(float),
        checkpoints=checkpoints,
        gap=gap,
    )
    reply: Floats = np.load(io.BytesIO(ask_worker(request.getvalue())))
    return reply


def _counted(need: AtLeast) -> Any:
    """Candidates × the demand points that count towards a minimum."""
    return as_matrix(need.covers, len(need.weights))[:, np.flatnonzero(need.points())]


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
