"""The audit: what a scan of every valid candidate would have found in each round.

It reads only the finished sequence. A candidate's gain is a falling step function of the round.
Each step's height is written to the last round in which it holds and the candidate is valid, and
a maximum over all later rounds then gives the best gain of every round at once.
"""

from dataclasses import dataclass

import numpy as np

from clipper_gpu.kernels.arrays import Int32s, Int64s, Weights
from clipper_gpu.kernels.constraints import closed_by
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Timeline, read_only
from clipper_gpu.model.arguments import expect_plan
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.coverage import added_units, first_cover
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.greedy.ranking import order_of, whole_pool_ties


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
    expect_plan(city, plan)
    city = objective(city, plan.scenario)
    rules, order = compile_rules(city, plan.scenario), order_of(city, plan.settings.ranking)
    locks = len(rules.fixed)
    selections = len(plan.sites) - locks
    rounds = selections + (selections < rules.rounds)

    def as_rounds(positions: Int32s) -> Int32s:
        return np.clip(positions - locks, -1, rounds - 1).astype(np.int32)

    timeline = Timeline(
        rounds,
        covered_in=as_rounds(first_cover(city, plan.sites)),
        valid_until=as_rounds(closed_by(rules, plan.sites)),
        ties=whole_pool_ties(order, rules.active),
    )
    scanner = choose_backend(city, backend)
    maxima = scanner.step_maxima(read_only(timeline)) if rounds else np.empty(0, np.int64)
    keys = np.maximum.accumulate(maxima[::-1])[::-1]

    best = keys >> TIE_BITS
    pooled = np.append(added_units(city, plan.sites)[locks:], 0)[:rounds]
    short = best > pooled
    missed = np.full(rounds, -1, np.int64)
    missed[short] = order.rows[LAST_TIE - (keys[short] & LAST_TIE)]
    stop = "budget" if rounds == selections else "truncated" if best[-1] else "exhausted"
    weights = [read_only(city.weight_of(units)) for units in (best, pooled, best - pooled)]
    return Audit(weights[0], weights[1], weights[2], read_only(missed), stop)
