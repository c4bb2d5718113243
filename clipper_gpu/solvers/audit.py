"""The audit: what a scan of every valid candidate would have found in each round.

It reads only the finished sequence. A candidate's gain is a falling step function of the round.
Each step's height is written to the last round in which it holds and the candidate is valid, and
a maximum over all later rounds then gives the best gain of every round at once.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s, Weights
from clipper_gpu.kernels.cuda.runtime import GpuError
from clipper_gpu.kernels.errors import ClipperError, naming
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.shortfall import closed_by_reserve
from clipper_gpu.kernels.threads import spans
from clipper_gpu.kernels.timeline import Finished, Scan
from clipper_gpu.model.arguments import expect_city, expect_plan
from clipper_gpu.model.cache import Identity, Recent
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.objective import by_objective, objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.values import one_of
from clipper_gpu.solvers.auto import AUDIT
from clipper_gpu.solvers.backends import BACKENDS, Backend, choose_backend, note_fallback
from clipper_gpu.solvers.greedy.ranking import order_of, whole_pool_ties
from clipper_gpu.solvers.steps import reserved_rounds

_ROWS_AT_ONCE = 2**26
"""Plans times candidates. Each plan holds arrays over all candidates while it is audited."""
_NO_ROUNDS = Scan(np.empty(0, np.int64), np.empty(0, np.int64))


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """One entry per selection, and one more if the plan stopped short of its budget.

    Attributes
    ----------
    best : numpy.ndarray
        m*: the largest gain of any valid candidate.
    pooled : numpy.ndarray
        m: the gain that was taken, which is the largest in the pool. It is 0 at a stop.
    omitted : numpy.ndarray
        Their difference.
    missed : numpy.ndarray
        The row that full-set greedy would have taken where something was omitted, and else -1.
    stop : str
        "budget", "exhausted" or "truncated". The audit settles an "unverified" stop.
    rounds, rounds_without_omission : int
    share_without_omission : float
        In percent. It is 100 if there was no round.
    omitted_over_added : float
        The sum of `omitted` over the coverage added after the locks. It is 0 if none was added.
    """

    best: Weights
    pooled: Weights
    omitted: Weights
    missed: Int64s
    stop: str

    @property
    def rounds(self) -> int:
        return len(self.best)

    @property
    def rounds_without_omission(self) -> int:
        return int(np.count_nonzero(self.omitted == 0))

    @property
    def share_without_omission(self) -> float:
        return 100 * self.rounds_without_omission / self.rounds if self.rounds else 100.0

    @property
    def omitted_over_added(self) -> float:
        added = self.pooled.sum()
        return float(self.omitted.sum() / added) if added else 0.0

    def __repr__(self) -> str:
        return (
            f"<Audit: nothing omitted in {self.rounds_without_omission:,} of {self.rounds:,} "
            f"rounds, stop: {self.stop}>"
        )


def audit(city: Instance, plan: Plan, backend: str = "auto") -> Audit:
    """Compare each round of a plan with the best that any valid candidate offered.

    Parameters
    ----------
    city, plan
        The plan, and the city on which it was made.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the scan runs. The result is the same on all.
    """
    return audit_many(city, [expect_plan(city, plan)], backend)[0]


def audit_many(city: Instance, plans: Iterable[Plan], backend: str = "auto") -> list[Audit]:
    """The audits that `audit` gives, in the order of the plans: on all cores, or as one reduction.

    Parameters
    ----------
    city, plans
        The plans, and the city on which all were made. They may differ in everything else.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the scans run. The results are the same on all.
    """
    expect_city(city)
    one_of(backend, BACKENDS, "backend")
    if not isinstance(plans, Iterable):
        raise ClipperError("plans must be a list of plans. For one, use cg.audit.")
    given = list(plans)
    for position, plan in enumerate(given):
        with naming(f"plans[{position}]"):
            expect_plan(city, plan)

    audits: dict[int, Audit] = {}
    for positions in by_objective(plan.scenario for plan in given):
        alike = [given[position] for position in positions]
        instance = objective(city, alike[0].scenario)
        try:
            chosen = choose_backend(instance, backend, scenarios=len(alike), method=AUDIT)
            found = _audits(instance, alike, chosen)
        except GpuError as error:
            if backend != "auto":
                raise
            note_fallback(error)
            backend = "cpu"
            found = _audits(instance, alike, choose_backend(instance, backend))
        audits.update(zip(positions, found, strict=True))
    return [audits[position] for position in range(len(given))]


def _audits(instance: Instance, plans: list[Plan], backend: Backend) -> list[Audit]:
    audits = []
    for first, last in spans(len(plans), _ROWS_AT_ONCE // len(instance.ids)):
        tasks = [_task(instance, plan) for plan in plans[first:last]]
        scans = iter(backend.audits([finished for finished, _ in tasks if finished.rounds]))
        for plan, (finished, rows) in zip(plans[first:last], tasks, strict=True):
            scan = next(scans) if finished.rounds else _NO_ROUNDS
            audits.append(_report(instance, finished, rows, scan, reserved_rounds(plan.steps)))
    return audits


def _task(instance: Instance, plan: Plan) -> tuple[Finished, Int32s]:
    """What a back end needs of a plan, and the row in each slot of its tie order."""
    rules = compile_rules(instance, plan.scenario)
    ties, rows = _tie_order(instance, plan.settings.ranking, rules.active)
    reserve = closed_by_reserve(rules, plan.sites)
    return Finished(rules, plan.sites.astype(np.int32), ties, reserve), rows


def _tie_order(
    instance: Instance, ranking: tuple[int, ...] | None, active: Bools
) -> tuple[Int32s, Int32s]:
    def build() -> tuple[Int32s, Int32s]:
        order = order_of(instance, ranking)
        return read_only(whole_pool_ties(order, active)), order.rows

    return _recent_ties(instance).get((Identity(ranking), active.tobytes()), build)


@per_city
def _recent_ties(instance: Instance) -> Recent[tuple[Identity, bytes], tuple[Int32s, Int32s]]:
    """Plans that share their ties then also share them on a device."""
    return Recent(16)


def _report(instance: Instance, plan: Finished, rows: Int32s, scan: Scan, given: slice) -> Audit:
    keys = np.maximum.accumulate(scan.maxima[::-1])[::-1]
    best, pooled = keys >> TIE_BITS, scan.added.copy()
    best[given] = pooled[given]  # in those rounds, only the reserved sites were valid
    short = best > pooled
    missed = np.full(plan.rounds, -1, np.int64)
    missed[short] = rows[LAST_TIE - (keys[short] & LAST_TIE)]
    stop = "budget" if plan.rounds == plan.selections else "truncated" if best[-1] else "exhausted"
    weights = [read_only(instance.weight_of(units)) for units in (best, pooled, best - pooled)]
    return Audit(weights[0], weights[1], weights[2], read_only(missed), stop)
