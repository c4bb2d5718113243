"""Run HiGHS on the arrays from standard input, and write its answer to standard output.

It is a process of its own because nothing else stops HiGHS inside a long simplex run, and because
a thread that is still in there aborts Python's exit. It imports nothing of ours.
"""

import io
import itertools
import sys
from typing import Any

import highspy
import numpy as np

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 0.5,  # the objective is a whole number
    # These three add time between checkpoints, and we bring a good start.
    "mip_find_analytic_centre": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
}


def answer(request: bytes) -> bytes:
    """An array with the bound and then each column's value. It is empty if HiGHS failed,
    and holds only the bound if nothing is feasible.

    HiGHS asks whether to stop after each round of cuts and each node, and with one thread it does
    so at the same points in every run. Its own node limit would leave the root's work unbounded.
    """
    arrays = dict(np.load(io.BytesIO(request)))
    solver, passed = highspy.Highs(), itertools.count(1)
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    solver.passModel(_model(arrays))
    solver.setOptionValue("mip_rel_gap", float(arrays["gap"]))
    if len(arrays["start"]):
        start = highspy.HighsSolution()
        start.col_value = arrays["start"]
        solver.setSolution(start)
    else:
        solver.setOptionValue("mip_heuristic_run_feasibility_jump", True)
    solver.cbMipInterrupt += lambda event: event.interrupt(
        next(passed) > int(arrays["checkpoints"])
    )
    solver.run()

    info, ends = solver.getInfo(), highspy.HighsModelStatus
    sound = solver.getModelStatus() in (ends.kOptimal, ends.kInterrupt)
    found = sound and info.primal_solution_status == highspy.kSolutionStatusFeasible
    reply = io.BytesIO()
    values = [info.mip_dual_bound, *solver.getSolution().col_value] if found else []
    np.save(reply, [-np.inf] if solver.getModelStatus() == ends.kInfeasible else values)
    return reply.getvalue()


def _model(arrays: dict[str, Any]) -> Any:
    """Maximise over columns from 0 to 1, of which the first are binary, below the rows' limits."""
    rows, columns, binary = len(arrays["limits"]), len(arrays["costs"]), int(arrays["binary"])
    model, kinds = highspy.HighsLp(), highspy.HighsVarType
    model.num_row_, model.num_col_ = rows, columns
    model.sense_, model.col_cost_ = highspy.ObjSense.kMaximize, arrays["costs"]
    model.col_lower_, model.col_upper_ = np.zeros(columns), np.ones(columns)
    model.row_lower_, model.row_upper_ = np.full(rows, -highspy.kHighsInf), arrays["limits"]
    model.integrality_ = [kinds.kInteger] * binary + [kinds.kContinuous] * (columns - binary)
    model.a_matrix_.start_, model.a_matrix_.index_ = arrays["indptr"], arrays["indices"]
    model.a_matrix_.value_ = arrays["values"]
    return model


if __name__ == "__main__":
    sys.stdout.buffer.write(answer(sys.stdin.buffer.read()))
