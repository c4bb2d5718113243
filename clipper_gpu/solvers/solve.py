"""Greedy selection: resolve the scenario, roll out on a back end, and check the plan."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np

from clipper_gpu.kernels.cuda.runtime import GpuError
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.kernels.problem import ADAPTIVE, FIXED, WHOLE, Job, Order, Pooling, Trace
from clipper_gpu.kernels.threads import spans, thread_map
from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario, one_of
from clipper_gpu.model.settings import BASELINES, Settings
from clipper_gpu.solvers.backends import BACKENDS, choose_backend, note_fallback
from clipper_gpu.solvers.greedy.ranking import order_of, ranking_from

# With current scores, the head of each list is its group's best by gain and then rank. Nothing
# behind a head can win, so `updated` at any width selects from what amounts to the whole pool.
_LISTS = {"fixed": FIXED, "milp-pool": FIXED, "adaptive": ADAPTIVE}
_NEVER = 2**62
_JOBS_AT_ONCE = 4096  # each holds an array over all candidates


def solve(
    city: Instance,
    policy: Scenario,
    method: str = "full",
    width: int = 1024,
    slots: int = 8192,
    min_slots: int = 16,
    backend: str = "auto",
    *,
    ranking: Any = None,
    trigger: float | None = None,
    enlarge: bool = False,
    scan: bool = True,
    seed: int = 0,
) -> Plan:
    """Choose sites greedily under a policy.

    Parameters
    ----------
    city, policy
        What to cover, and the rules to keep.
    method : str
        Each round takes the largest gain among all valid candidates ("full"), the first `width`
        of each proposal group ("fixed"), a share of `slots` per group of at least `min_slots`
        ("adaptive"), or each group's top `width` by current gain ("updated").
        The controls, which run on the CPU, are "rescan", "lazy", "stochastic", "threshold",
        "local", "milp" and "milp-pool". See docs/study.md.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the work runs. The plan is the same on all.
    ranking : array, function of the city, "singleton", "shared" or "spread", optional
        A score per candidate that ranks each group, highest first, in place of singleton coverage.
    trigger : float, optional
        A screening score, in weight, above which a round is listed in `plan.triggered`.
    enlarge : bool
        Double the pool, for good, and restart any round that finds no gain or passes the trigger.
    scan : bool
        Let a full scan classify a stop short of the budget. Without it the stop is "unverified".
    seed : int
        Fixes the random choices of "stochastic" and "local".

    Raises
    ------
    ClipperError
        If the policy names what the city does not have, or its locks break its own rules.
    """
    ranked = ranking_from(expect_city(city), ranking)
    settings = Settings(method, width, slots, min_slots, ranked, trigger, enlarge, scan, seed)
    return solve_with(city, expect_scenario(policy), settings, backend)


def solve_with(city: Instance, policy: Scenario, settings: Settings, backend: str = "auto") -> Plan:
    """`solve` with its options already gathered, as a run records them."""
    job = _job(city, policy, settings, order_of(city, settings.ranking))
    if settings.method in BASELINES:
        return _control(city, policy, settings, backend, job)
    chosen = choose_backend(city, backend)
    return _plan(city, policy, settings, chosen.name, job, chosen.rollouts([job])[0])


def solve_many(
    city: Instance,
    policies: Iterable[Scenario],
    method: str = "full",
    backend: str = "auto",
    *,
    width: int = 1024,
    slots: int = 8192,
    min_slots: int = 16,
    ranking: Any = None,
    trigger: float | None = None,
    enlarge: bool = False,
    scan: bool = True,
    seed: int = 0,
) -> list[Plan]:
    """The plans that `solve` gives, in the order of the policies: on all cores, or in lockstep.

    The options are those of `solve`. A policy that cannot be solved is named by its position.
    """
    ranked = ranking_from(expect_city(city), ranking)
    settings = Settings(method, width, slots, min_slots, ranked, trigger, enlarge, scan, seed)
    if not isinstance(policies, Iterable):
        raise ClipperError("policies must be a list of scenarios. For one, use cg.solve.")
    scenarios, order = list(map(expect_scenario, policies)), order_of(city, ranked)
    if method in BASELINES:
        return _controls(city, scenarios, settings, backend)
    chosen = choose_backend(city, backend, scenarios=len(scenarios), method=method)

    def solve_some(positions: range) -> list[Plan]:
        jobs = []
        for position in positions:
            with _naming(position):
                jobs.append(_job(city, scenarios[position], settings, order))
        return [
            _plan(city, scenarios[position], settings, chosen.name, job, trace)
            for position, job, trace in zip(positions, jobs, chosen.rollouts(jobs), strict=True)
        ]

    if chosen.name != "cpu":
        try:
            parts = spans(len(scenarios), _JOBS_AT_ONCE)
            return [plan for part in parts for plan in solve_some(range(*part))]
        except GpuError as error:
            if backend != "auto":
                raise
            note_fallback(error)
            chosen = choose_backend(city, "cpu")
    singly = [range(position, position + 1) for position in range(len(scenarios))]
    return [plan for (plan,) in thread_map(solve_some, singly)]


@contextmanager
def _naming(position: int) -> Iterator[None]:
    try:
        yield
    except ClipperError as error:
        raise ClipperError(f"policies[{position}]: {error}") from error


def _control(city: Instance, policy: Scenario, settings: Settings, backend: str, job: Job) -> Plan:
    from clipper_gpu.solvers.run_baseline import run_baseline

    if one_of(backend, BACKENDS, "backend") not in ("auto", "cpu"):
        warn(f"The control {settings.method!r} runs on the cpu back end, not on {backend!r}.")
    return _plan(city, policy, settings, "cpu", job, *run_baseline(city, job, settings))


def _controls(
    city: Instance, scenarios: list[Scenario], settings: Settings, backend: str
) -> list[Plan]:
    def solve_one(position: int) -> Plan:
        with _naming(position):
            return solve_with(city, scenarios[position], settings, backend)

    # Only the main thread hears Ctrl-C, and HiGHS may take long.
    each = map if settings.method.startswith("milp") else thread_map
    return list(each(solve_one, range(len(scenarios))))


def _job(city: Instance, policy: Scenario, settings: Settings, order: Order) -> Job:
    # Decimal, because 0.29 * 100 is just under 29 in binary.
    trigger = _NEVER if settings.trigger is None else Decimal(repr(settings.trigger)) * city.scale
    pooling = Pooling(
        _LISTS.get(settings.method, WHOLE),
        settings.width,
        settings.slots,
        settings.min_slots,
        settings.enlarge,
        min(int(trigger), _NEVER),
    )
    return Job(order, compile_rules(city, policy), pooling)


def _plan(
    city: Instance,
    policy: Scenario,
    settings: Settings,
    backend: str,
    job: Job,
    trace: Trace,
    make: Callable[..., Plan] = Plan,
) -> Plan:
    if len(trace.rows) == job.constraints.rounds:
        stop = "budget"
    elif settings.scan:
        stop = "truncated" if trace.gain_left else "exhausted"
    else:
        stop = "unverified"
    return make(
        city=city,
        scenario=policy,
        settings=settings,
        sites=np.concatenate([job.constraints.locks, trace.rows]),
        gain_units=trace.gains,
        covered_units=trace.locked + int(trace.gains.sum()),
        stop=stop,
        caps=dict(zip(city.groups.labels, job.constraints.caps.tolist(), strict=True)),
        backend=backend,
        screening_units=trace.screening,
        enlarged=trace.enlarged,
    )
