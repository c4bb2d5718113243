"""The best plan by mixed-integer programming: over all valid candidates, or over a fixed pool."""

import logging

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Bools, Csr, Int64s
from clipper_gpu.kernels.constraints import Constraints, closed_by, too_close
from clipper_gpu.kernels.cpu.baselines.lazy import lazy
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.kernels.problem import WHOLE, Job, read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.solvers.baselines import greedy_among, in_greedy_order, local_search
from clipper_gpu.solvers.exact.highs import Program, maximise
from clipper_gpu.solvers.exact.presolve import as_matrix, narrow, only
from clipper_gpu.solvers.minimums.repair import beside, without_spare
from clipper_gpu.solvers.residual import residual

MOST_ENTRIES = 500_000
"""The largest program, in matrix entries, that is handed to HiGHS."""

FEWEST_CHECKPOINTS, MOST_CHECKPOINTS = 8, 20_000
_WORK = 10**12  # checkpoints × entries²: about how the time for one grows

_log = logging.getLogger(__name__)


def optimise(city: Instance, job: Job, rows: Int64s | None = None) -> tuple[Int64s, int]:
    """The best selections found, and the units that no plan can pass.

    Under minimums, it starts from `rows`, which meet them.
    """
    pooled = job.pooling.kind != WHOLE
    if rows is None:
        start = lazy(city.incidence, city.units, job).rows
        if pooled:
            rules = job.constraints._replace(allowed=_ever_pooled(job, start))
            job = job._replace(constraints=read_only(rules))
        rows = local_search(city, job, 0, start)
    gain = _gain(city, job, rows)
    hopeful = gain or len(rows)  # a minimum may have placed sites for nothing
    problem, bound = narrow(_useful(city, job.constraints), rows, gain) if hopeful else (None, 0)
    if problem and bound > gain:
        program = program_of(problem, job.constraints)
        entries = _checked_size(program, pooled)
        _log.info("Solving a program of %s entries with HiGHS", f"{entries:,}")
        outcome = maximise(program, np.isin(problem.rows, rows), checkpoints_for(entries))
        found = _tidied(city, job, problem.rows[outcome.chosen].astype(np.int64))
        if (better := _gain(city, job, found)) > gain:
            rows, gain = found, better
        bound = max(gain, min(bound, outcome.bound))
    locked = int(added_units(city, job.constraints.fixed).sum())
    _announce(city, locked + gain, locked + bound, pooled)
    return rows, locked + bound


def checkpoints_for(entries: int) -> int:
    """The work that HiGHS may do on a program of this size."""
    return min(max(_WORK // max(entries, 1) ** 2, FEWEST_CHECKPOINTS), MOST_CHECKPOINTS)


def _tidied(city: Instance, job: Job, chosen: Int64s) -> Int64s:
    """By falling gain, without what neither adds nor meets a minimum, and then filled greedily."""
    need, job = job.constraints.at_least, beside(job, chosen[:0])
    found = in_greedy_order(city, job, chosen)
    if need is not None:
        left, idle = (
            need.after(np.append(job.constraints.fixed, found)),
            np.setdiff1d(chosen, found),
        )
        if not left.after(idle).met:  # HiGHS took a sum that is just short for enough
            return chosen[:0]
        found = np.append(found, without_spare(left, idle))
    return greedy_among(city, job, job.constraints.allowed, found)


def _gain(city: Instance, job: Job, rows: Int64s) -> int:
    locks = job.constraints.fixed
    return int(added_units(city, np.concatenate([locks, rows]))[len(locks) :].sum())


def _ever_pooled(job: Job, selections: Int64s) -> Bools:
    """The candidates that stood in the pool in any round of a pooled greedy run."""
    order, rules = job.order, job.constraints
    closed = closed_by(rules, np.concatenate([rules.fixed, selections])) - len(rules.fixed)
    seen = np.zeros(len(closed), bool)
    for group in np.flatnonzero(rules.active):
        rows = order.rows[order.starts[group] : order.starts[group + 1]]
        for done in range(min(len(selections) + 1, rules.rounds)):
            rows = rows[closed[rows] >= done]
            seen[rows[: job.pooling.width]] = True
    return seen


def _useful(city: Instance, rules: Constraints) -> Residual:
    """What the locks leave, among the valid candidates that would add something, or help."""
    left = residual(city, rules, rules.fixed)
    useful = city.coverage @ left.weights > 0
    if left.at_least is not None:
        useful |= left.at_least.helpful()
    problem, _ = only(left, left.valid & useful)
    return problem._replace(budget=min(problem.budget, len(problem.rows)))


def program_of(problem: Residual, rules: Constraints) -> Program:
    """Each constraint is a set of candidates, and the most that a plan may hold of it."""
    near = too_close(rules.rivals, problem.rows).pairs
    one, other = problem.rows[near.owners()], near.indices
    pairs = np.column_stack([one, other])[one < other]
    families: list[tuple[Csr, int | Int64s]] = [
        (Csr.from_lists([problem.rows]), problem.budget),
        (rules.at_most.members, problem.caps),
        (rules.rivals.classes, 1),
        (Csr.from_lengths(np.full(len(pairs), 2), pairs.ravel()), 1),
    ]
    sets = sparse.vstack([as_matrix(lists, len(rules.allowed)) for lists, _ in families], "csr")
    sets = sets[:, problem.rows]
    limits = np.concatenate([np.broadcast_to(most, lists.rows) for lists, most in families])
    binding = np.flatnonzero(np.diff(sets.indptr) > limits)
    coverage = as_matrix(problem.covers, len(problem.weights))
    return Program(coverage, problem.weights, sets[binding], limits[binding], problem.at_least)


def _checked_size(program: Program, pooled: bool) -> int:
    entries = program.entries
    if entries > MOST_ENTRIES:
        cure = "Lower --width" if pooled else "Use milp-pool with a small --width, lower the budget"
        raise ClipperError(
            f"This is too large for MILP: {program.coverage.shape[0]:,} candidates could be in a "
            f"best plan, which takes {entries:,} matrix entries, and the limit is "
            f"{MOST_ENTRIES:,}. {cure}, or use `solve --improve` and `audit --bound`, which work "
            "at any size."
        )
    return entries


def _announce(city: Instance, covered: int, bound: int, pooled: bool) -> None:
    plans = "plan from the pool" if pooled else "plan"
    if bound == covered:
        _log.info("Proven optimal: no %s covers more.", plans)
    else:
        warn(
            "MILP reached its limit of work and did not prove this plan optimal. It covers "
            f"{city.percent_of(covered):.3f} %, and no {plans} covers more than "
            f"{city.percent_of(bound):.3f} %."
        )
