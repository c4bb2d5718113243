"""One contender on one instance, in a process of its own so that its memory can be measured.

bench.peers starts it as: worker.py CONTENDER ARRAYS.npz BUDGET SOLVES RESULT.json. Each
contender imports only itself, so the peers may live in an environment without CLIPPER.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

Solve = Callable[[], tuple[Any, float]]
"""One solve: the chosen rows, and its seconds."""
SetUp = Callable[[Any, Any, int], Solve]

_ENOUGH_SECONDS = 3


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def clipper(method: str) -> SetUp:
    """The public call, with its scenario and its feasibility check."""
    import clipper_gpu as cg

    def set_up(coverage: Any, weights: Any, budget: int) -> Solve:
        city = cg.Instance.from_arrays(coverage, weights)
        cg.solve(city, cg.Scenario(1), method, backend="cpu")  # builds the indexes
        return partial(
            _timed, lambda: cg.solve(city, cg.Scenario(budget), method, backend="cpu").sites
        )

    set_up(np.eye(2), [1, 1], 1)  # loads the compiled kernels, which is part of the import
    return set_up


def submodlib() -> SetUp:
    """Lazy greedy in C++."""
    from submodlib import SetCoverFunction

    def set_up(coverage: Any, weights: Any, budget: int) -> Solve:
        sets = [set(row.tolist()) for row in np.split(coverage.indices, coverage.indptr[1:-1])]
        function = SetCoverFunction(len(sets), sets, len(weights), weights.tolist())

        def solve() -> tuple[Any, float]:
            function.clearMemoization()
            chosen, taken = _timed(
                lambda: function.maximize(budget, "LazyGreedy", show_progress=False)
            )
            return [row for row, _ in chosen], taken

        return solve

    return set_up


def apricot() -> SetUp:
    """Greedy on Numba. It takes no weights. What it compiles in every fit is not counted.

    Its lazy optimizer places a site for no gain once it meets two worthless candidates in a row,
    which costs seven points on the frozen instance. So its plain one runs here, on all cores.
    """
    from apricot import MaxCoverageSelection

    class Selection(MaxCoverageSelection):
        def _initialize(self, matrix: Any) -> None:
            self.compiling = _timed(partial(super()._initialize, matrix))[1]

    def set_up(coverage: Any, weights: Any, budget: int) -> Solve:
        matrix = sparse.csr_matrix(coverage, dtype=np.float64)

        def solve() -> tuple[Any, float]:
            fitted, taken = _timed(lambda: Selection(budget, optimizer="naive").fit(matrix))
            return fitted.ranking, taken - fitted.compiling

        return solve

    return set_up


def spopt() -> SetUp:
    """The exact model, from a dense matrix, solved by HiGHS as ours is."""
    import pulp
    from spopt.locate import MCLP

    def set_up(coverage: Any, weights: Any, budget: int) -> Solve:
        model = MCLP.from_cost_matrix(2.0 - coverage.T.toarray(), weights, 1.5, budget)

        def solve() -> list[int]:
            model.solve(pulp.HiGHS(msg=False, gapRel=0, threads=1), results=False)
            return [row for row, chosen in enumerate(model.fac_vars) if chosen.value() > 0.5]

        return partial(_timed, solve)

    return set_up


PEERS = {
    "submodlib": (submodlib, "submodlib-py"),
    "apricot": (apricot, "apricot-select"),
    "spopt": (spopt, "spopt"),
}


def _peak_megabytes() -> float | None:
    """On Linux only. The portable `ru_maxrss` would include the parent's peak."""
    status = Path("/proc/self/status")
    lines = status.read_text(encoding="utf-8").splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), None)


def main(contender: str, arrays: str, budget: str, most_solves: str, output: str) -> None:
    load, package = PEERS.get(contender, (partial(clipper, contender), "clipper-gpu"))
    set_up = load()
    with np.load(arrays) as file:
        indptr, indices, weights = file["indptr"], file["indices"], file["weights"]
    ones = np.ones(len(indices), bool)
    coverage = sparse.csr_array((ones, indices, indptr), (len(indptr) - 1, len(weights)))
    idle = _peak_megabytes()
    solve, preparing = _timed(lambda: set_up(coverage, weights, int(budget)))
    solves, start = [], time.perf_counter()
    while len(solves) < int(most_solves) and time.perf_counter() - start < _ENOUGH_SECONDS:
        solves.append(solve())
    result = {
        "version": metadata.version(package),
        "rows": [int(row) for row in solves[0][0]],
        "set_up": preparing,
        "seconds": statistics.median(taken for _, taken in solves),
        "idle": idle,
        "peak": _peak_megabytes(),
    }
    Path(output).write_text(json.dumps(result), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
