"""The paper's timed tables, and pools against lazy and incremental greedy on equal terms.

Every way to execute runs every pool: compiled by Numba, on one thread, on the same integer arrays
and under the same checks. The timer is the paper's: from a resolved scenario to the last selection.
"""

from collections.abc import Callable
from statistics import fmean, median
from typing import Any, NamedTuple

import clipper_gpu as cg
from bench.harness.markdown import beside, print_table
from bench.harness.timing import seconds
from bench.instances.generated import city_of
from bench.paper import reported as paper
from bench.paper.cases import Case
from clipper_gpu.kernels.cpu.baselines.lazy import lazy
from clipper_gpu.kernels.cpu.baselines.rescan import rescan
from clipper_gpu.kernels.problem import Job
from clipper_gpu.solvers.backends import choose_backend, tiles_of
from clipper_gpu.solvers.baselines import SEARCHES
from clipper_gpu.solvers.greedy.ranking import order_of

_EXECUTIONS: dict[str, Callable[[cg.Instance, Job], Any]] = {
    "rescan": lambda city, job: rescan(city.incidence, city.units, job),
    "lazy": lambda city, job: lazy(city.incidence, city.units, job),
    "incremental": lambda city, job: choose_backend(city, "cpu").rollouts([job])[0],
}


class Measure(NamedTuple):
    """One entry per state."""

    seconds: list[float]
    evaluations: list[int]


Measures = dict[tuple[str, str, str], Measure]
"""By cap policy, pool and execution."""


def measure(case: Case, every: int) -> Measures:
    """Time every `every`th state. The executions must agree on each selection."""
    measures: Measures = {}
    for caps, pool in paper.MAIN:
        for state in case.states(caps)[::every]:
            job, selections = case.job(state, pool), set()
            for name, execute in _EXECUTIONS.items():
                taken, result = _timed(
                    execute, case.city, job, repeats=1 if name == "rescan" else 3
                )
                entry = measures.setdefault((caps, pool, name), Measure([], []))
                entry.seconds.append(taken)
                entry.evaluations.append(getattr(result, "evaluations", 0))
                selections.add(result.rows.tobytes())
            if len(selections) > 1:
                raise SystemExit(f"The executions of {pool} chose different sites on {case.name}.")
    return measures


def warm_up(case: Case) -> None:
    """Load or compile every kernel, and build the city's indexes."""
    for method in ("full", *SEARCHES):
        cg.solve(case.city, cg.Scenario(2), method, backend="cpu")


def _timed(work: Callable[..., Any], *arguments: Any, repeats: int) -> tuple[float, Any]:
    results = []
    times = [seconds(lambda: results.append(work(*arguments))) for _ in range(repeats)]
    return median(times), results[0]


def main_comparison(cases: list[Case], measured: list[Measures]) -> None:
    rows = []
    for (caps, pool), (*_, ratios) in paper.MAIN.items():
        times, shares = [], []
        for case, measures in zip(cases, measured, strict=True):
            own, control = (fmean(measures[caps, p, "rescan"].seconds) for p in (pool, "full-set"))
            times.append(beside(own, paper.ROLLOUT_SECONDS[caps, pool][case.position], ".3f"))
            shares.append(beside(own / control, ratios[case.position], ".3f"))
        rows.append([f"{caps}, {pool}", *times, *shares])
    columns = [f"{what} {case.name}" for what in ("Seconds", "Over control") for case in cases]
    note = (
        "Executed as in the paper: every pooled gain is summed in every round. The paper's seconds "
        "come from another machine and other data, and cannot be divided by ours."
    )
    print_table("Main comparison: rollout times", ["Caps, method", *columns], rows, note)


def matched(cases: list[Case], measured: list[Measures]) -> None:
    times, counts = [], []
    for case, measures in zip(cases, measured, strict=True):
        for caps, pool in paper.MAIN:
            name, gap = f"{case.name}, {caps}, {pool}", f"{case.gap(caps, pool):.2f}"
            entries = [measures[caps, pool, execution] for execution in _EXECUTIONS]
            times.append([name, gap, *(f"{1000 * fmean(e.seconds):,.1f}" for e in entries)])
            counts.append([name, *(f"{fmean(e.evaluations):,.0f}" for e in entries[:2])])
    builds = ", ".join(f"{case.name} {1000 * _index_seconds(case):,.0f} ms" for case in cases)
    note = (
        "The three executions of a row choose the same sites. Incremental greedy alone needs an "
        f"index, built once per city and not counted: {builds}."
    )
    columns = ["Size, caps, pool", "Gap (points)", "Rescan (ms)", "Lazy (ms)", "Incremental (ms)"]
    print_table("Pools under matched execution", columns, times, note)
    print_table("Gains summed per rollout", [columns[0], "Rescan", "Lazy"], counts)


def _index_seconds(case: Case) -> float:
    city = city_of(case.size)
    order_of(city)  # every execution needs the ranks
    return seconds(tiles_of, city)


def updated_scores(cases: list[Case], measured: list[Measures]) -> None:
    rows = []
    for case, measures in zip(cases, measured, strict=True):
        # `updated` runs the very rollout of `full`.
        fixed, updated = (
            measures["balanced", pool, "incremental"].seconds for pool in ("F(1024)", "full-set")
        )
        ratio = median(one / other for one, other in zip(updated, fixed, strict=True))
        times = (f"{1000 * median(values):.1f}" for values in (fixed, updated))
        theirs = paper.UPDATED_OVER_FIXED_TIME[case.position]
        rows.append([case.name, *times, beside(ratio, theirs, ".2f")])
    columns = ["Size", "Fixed (ms)", "Updated (ms)", "Updated / fixed"]
    print_table("Fixed against updated scores: median times", columns, rows)


def baselines(cases: list[Case], every: int) -> None:
    rows = []
    for method in ("stochastic", "threshold", "local"):
        rows.append([method])
        for case in cases:
            jobs = [case.job(state, method) for state in case.chain[::every]]
            taken = fmean(seconds(SEARCHES[method], case.city, job, 0) for job in jobs)
            rows[-1].append(f"{1000 * taken:,.0f}")
    columns = ["Milliseconds under balanced caps", *(case.name for case in cases)]
    print_table("Baseline methods: times", columns, rows)
