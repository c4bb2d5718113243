"""Greedy selection: resolve the scenario, roll out on a back end, and check the plan."""

from collections.abc import Iterable, Mapping
from decimal import Decimal

from clipper_gpu.kernels.cuda.runtime import GpuError
from clipper_gpu.kernels.errors import ClipperError, naming, warn
from clipper_gpu.kernels.listed import Listed, ListedJob
from clipper_gpu.kernels.problem import WHOLE_POOL, Job, Order, Pooling, Trace
from clipper_gpu.kernels.threads import spans, thread_count, thread_map
from clipper_gpu.model.arguments import AnyPolicy, expect_city, expect_scenario
from clipper_gpu.model.compile import compile_lists, compile_rules
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import EXACT, GREEDY, METHODS
from clipper_gpu.model.objective import by_objective, objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.model.values import one_of
from clipper_gpu.solvers.backends import (
    BACKENDS,
    Backend,
    Cuda,
    choose_backend,
    note_fallback,
    roll_out,
    suits_gpu,
)
from clipper_gpu.solvers.finish import finish
from clipper_gpu.solvers.greedy.ranking import order_of
from clipper_gpu.solvers.greedy.ranking_rules import ranking_from
from clipper_gpu.solvers.minimums.rollout import free_job, meeting_minimums
from clipper_gpu.solvers.steps import Reservation

_NEVER = 2**62
_JOBS_PER_TASK = 8
_JOBS_AT_ONCE = 4096  # each may hold an array over all candidates


def solve(
    city: Instance,
    policy: AnyPolicy,
    method: str = "full",
    width: int = 1024,
    slots: int = 8192,
    min_slots: int = 16,
    backend: str = "auto",
    *,
    ranking: object = None,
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
        The baseline methods, which run on the CPU, are "rescan", "lazy", "stochastic", "threshold",
        "local", "milp" and "milp-pool".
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
        If the policy names what the city does not have, its locks break its own rules, or its
        minimums cannot be met.
    """
    ranked = ranking_from(expect_city(city), ranking)
    settings = Settings(method, width, slots, min_slots, ranked, trigger, enlarge, scan, seed)
    return solve_with(city, expect_scenario(policy), settings, backend)


def solve_with(
    city: Instance,
    policy: Scenario,
    settings: Settings,
    backend: str = "auto",
    reserved: Reservation | None = None,
) -> Plan:
    """`solve` with its options already gathered, and any reserved sites, as a run records them."""
    city = objective(city, policy)
    order, pooling = order_of(city, settings.ranking), _pooling(city, settings)
    if settings.method not in GREEDY:
        rules = compile_rules(city, policy, METHODS[settings.method].admit)
        return _baseline(city, policy, settings, backend, Job(order, rules, pooling))
    chosen = choose_backend(city, backend)
    as_lists = isinstance(chosen, Cuda) and reserved is None
    job = _job(city, policy, settings, order, pooling, as_lists)
    (free,) = _free_rounds(chosen, [job])
    return _plan(city, policy, settings, job, free, chosen, reserved)


def solve_many(
    city: Instance,
    policies: Iterable[AnyPolicy],
    method: str = "full",
    backend: str = "auto",
    *,
    width: int = 1024,
    slots: int = 8192,
    min_slots: int = 16,
    ranking: object = None,
    trigger: float | None = None,
    enlarge: bool = False,
    scan: bool = True,
    seed: int = 0,
) -> list[Plan]:
    """The plans that `solve` gives, in the order of the policies: on all cores, or on a GPU.

    The options are those of `solve`. A policy that cannot be solved is named by its position.
    """
    ranked = ranking_from(expect_city(city), ranking)
    settings = Settings(method, width, slots, min_slots, ranked, trigger, enlarge, scan, seed)
    if not isinstance(policies, Iterable):
        raise ClipperError("policies must be a list of scenarios. For one, use cg.solve.")
    scenarios = list(map(expect_scenario, policies))
    if method not in GREEDY:
        return _baselines(city, scenarios, settings, backend)
    one_of(backend, BACKENDS, "backend")
    plans: dict[int, Plan] = {}
    for positions in by_objective(scenarios):
        with naming(f"policies[{positions[0]}]"):
            instance = objective(city, scenarios[positions[0]])
        solved = _greedy_batch(instance, scenarios, positions, settings, backend)
        plans.update(zip(positions, solved, strict=True))
    return [plans[position] for position in range(len(scenarios))]


def _greedy_batch(
    city: Instance, scenarios: list[Scenario], wanted: list[int], settings: Settings, backend: str
) -> list[Plan]:
    """The plans of the scenarios at some positions, which all have `city` as their objective."""
    order, pooling = order_of(city, settings.ranking), _pooling(city, settings)

    def job_of(position: int, as_lists: bool) -> Job | ListedJob:
        with naming(f"policies[{position}]"):
            return _job(city, scenarios[position], settings, order, pooling, as_lists)

    def solve_some(jobs: Mapping[int, Job | ListedJob], chosen: Backend) -> None:
        traces = _free_rounds(chosen, list(jobs.values()))
        for (position, job), free in zip(jobs.items(), traces, strict=True):
            with naming(f"policies[{position}]"):
                plans[position] = _plan(city, scenarios[position], settings, job, free, chosen)

    plans: dict[int, Plan] = {}
    if backend in ("cuda", "numpy"):
        chosen = choose_backend(city, backend)
        for part in spans(len(wanted), _JOBS_AT_ONCE):
            as_lists = isinstance(chosen, Cuda)
            solve_some({at: job_of(at, as_lists) for at in wanted[slice(*part)]}, chosen)
    elif backend == "auto" and suits_gpu(city, len(wanted), settings.method):
        try:
            for first, last in spans(len(wanted), _JOBS_AT_ONCE):
                # The stepped mode is slower than the CPU, so only resident rollouts count.
                jobs = {at: job_of(at, True) for at in wanted[first:last]}
                jobs = {at: job for at, job in jobs.items() if isinstance(job, ListedJob)}
                expected = len(jobs) * (len(wanted) - first) // (last - first)
                chosen = choose_backend(city, backend, scenarios=expected, method=settings.method)
                if not isinstance(chosen, Cuda):
                    break
                solve_some(jobs, chosen)
        except GpuError as error:
            note_fallback(error)
    rest, cpu = [at for at in wanted if at not in plans], choose_backend(city, "cpu")
    # A rollout empties the caches, which slows the Python that follows it. So a task compiles and
    # checks several scenarios in a row, where there are enough for all threads.
    size = min(len(rest) // (8 * thread_count()) + 1, _JOBS_PER_TASK)
    tasks = [rest[slice(*span)] for span in spans(len(rest), size)]
    thread_map(lambda task: solve_some({at: job_of(at, False) for at in task}, cpu), tasks)
    return [plans[position] for position in wanted]


def _baseline(city: Instance, policy: Scenario, settings: Settings, backend: str, job: Job) -> Plan:
    from clipper_gpu.solvers.run_baseline import run_baseline

    if one_of(backend, BACKENDS, "backend") not in ("auto", "cpu"):
        warn(
            f"The baseline method {settings.method!r} runs on the cpu back end, not on {backend!r}."
        )
    start = None
    if job.constraints.at_least is not None:
        cpu, whole = choose_backend(city, "cpu"), job._replace(pooling=WHOLE_POOL)
        (free,) = cpu.rollouts([free_job(whole)])
        start = meeting_minimums(city, policy, whole, free, cpu)[0].rows
    trace, make = run_baseline(city, job, settings, start)
    return finish(city, policy, settings, job.constraints, trace, backend="cpu", make=make)


def _baselines(
    city: Instance, scenarios: list[Scenario], settings: Settings, backend: str
) -> list[Plan]:
    def solve_one(position: int) -> Plan:
        with naming(f"policies[{position}]"):
            return solve_with(city, scenarios[position], settings, backend)

    # Only the main thread hears Ctrl-C, and HiGHS may take long.
    each = map if settings.method in EXACT else thread_map
    return list(each(solve_one, range(len(scenarios))))


def _job(
    city: Instance,
    policy: Scenario,
    settings: Settings,
    order: Order,
    pooling: Pooling,
    as_lists: bool,
) -> Job | ListedJob:
    """A GPU takes the rules as lists where it can, and then applies them by itself."""
    compiled = compile_lists if as_lists else compile_rules
    rules = compiled(city, policy, METHODS[settings.method].admit)
    if isinstance(rules, Listed):
        return ListedJob(order, rules, pooling)
    return Job(order, rules, pooling)


def _free_rounds(backend: Backend, jobs: list[Job | ListedJob]) -> list[Trace]:
    """The rollouts under the upper limits alone, which are all that a listed job has."""
    return roll_out(backend, [free_job(job) if isinstance(job, Job) else job for job in jobs])


def _plan(
    city: Instance,
    policy: Scenario,
    settings: Settings,
    job: Job | ListedJob,
    free: Trace,
    backend: Backend,
    reserved: Reservation | None = None,
) -> Plan:
    """From the free rounds to the checked plan."""
    if isinstance(job, ListedJob):
        return finish(city, policy, settings, job.constraints, free, backend=backend.name)
    trace, steps = meeting_minimums(city, policy, job, free, backend, reserved)
    trace = trace._replace(gpu_mode=free.gpu_mode)
    return finish(city, policy, settings, job.constraints, trace, backend=backend.name, steps=steps)


def _pooling(city: Instance, settings: Settings) -> Pooling:
    # Decimal, because 0.29 * 100 is just under 29 in binary.
    trigger = _NEVER if settings.trigger is None else Decimal(repr(settings.trigger)) * city.scale
    return Pooling(
        METHODS[settings.method].pool,
        settings.width,
        settings.slots,
        settings.min_slots,
        settings.enlarge,
        min(int(trigger), _NEVER),
    )
