"""`clipper solve`: from a city and a policy to a run."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Backend, City, Force, Method, Seed, flag
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.cli.summaries import change_lines, plan_lines
from clipper_gpu.kernels.errors import ClipperError, warn

if TYPE_CHECKING:
    from clipper_gpu.model.instance import Instance
    from clipper_gpu.model.plan import Plan
    from clipper_gpu.model.settings import Settings
    from clipper_gpu.policy.policy import Policy
    from clipper_gpu.storage.run import Run


def command(
    city: City,
    policy: Annotated[
        Path | None, typer.Argument(metavar="[POLICY]", help="The rules, as a TOML file.")
    ] = None,
    *,
    output: Annotated[Path, flag("RUN", "The run folder to write.", "-o", "--output")],
    budget: Annotated[int | None, flag("N", "The most sites, in place of the policy's.")] = None,
    target: Annotated[
        float | None, flag("PERCENT", "Find the smallest budget that covers this much.")
    ] = None,
    as_of: Annotated[str | None, flag("DATE", "The day to plan for, as 2026-05-17.")] = None,
    improve: Annotated[
        float, flag("SECONDS", "Then search this long for a better plan, or fewer sites.")
    ] = 0,
    previous: Annotated[
        Path | None, flag("RUN", "Keep what is still feasible of this run's sites.", "--from")
    ] = None,
    earlier_city: Annotated[
        Path | None, flag("CITY", "With --from: that run's city, if it has moved.", "--city")
    ] = None,
    max_changes: Annotated[int | None, flag("N", "With --from: move up to N more sites.")] = None,
    min_gain: Annotated[
        float | None, flag("WEIGHT", "With --from: move a site if that gains this much.")
    ] = None,
    method: Method = "full",
    width: Annotated[int, flag("K", "Candidates per group, for the method fixed.")] = 1024,
    slots: Annotated[int, flag("N", "Candidates in all, for the method adaptive.")] = 8192,
    min_slots: Annotated[int, flag("N", "The fewest of those slots per group.")] = 16,
    ranking: Annotated[
        str, flag("NAME", "The order of each group's list: singleton, shared or spread.")
    ] = "singleton",
    trigger: Annotated[
        float | None, flag("WEIGHT", "Flag the rounds whose screening score is higher.")
    ] = None,
    enlarge: Annotated[
        bool, typer.Option("--enlarge", help="Double a pool that runs dry or passes the trigger.")
    ] = False,
    scan: Annotated[bool, typer.Option(help="Classify an early stop by a full scan.")] = True,
    seed: Seed = 0,
    backend: Backend = "auto",
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Choose sites under a policy, and store the run."""
    from clipper_gpu.analysis.idle_sites import idle_sites
    from clipper_gpu.model.settings import Settings
    from clipper_gpu.model.values import amount, one_of
    from clipper_gpu.solvers.backends import BACKENDS
    from clipper_gpu.solvers.greedy.ranking_rules import ranking_from
    from clipper_gpu.solvers.solve import solve_with
    from clipper_gpu.solvers.steps import MOST_SECONDS
    from clipper_gpu.storage.run import check_run_output
    from clipper_gpu.storage.run_record import computed_on, summary
    from clipper_gpu.storage.run_sources import load_earlier

    settings = Settings(method, width, slots, min_slots, None, trigger, enlarge, scan, seed)
    amount(improve, "--improve", MOST_SECONDS)
    one_of(backend, BACKENDS, "backend")
    if previous is None and {max_changes, min_gain, earlier_city} != {None}:
        raise ClipperError("--max-changes, --min-gain and --city need --from RUN. Add that.")
    if previous and (
        target is not None or settings != Settings(seed=seed) or ranking != "singleton"
    ):
        raise ClipperError("--from searches in its own way. Drop --target and the method's flags.")
    if target is not None and budget is not None:
        raise ClipperError("--target finds the budget. Drop one of --target and --budget.")
    check_run_output(output, overwrite=force)
    _warn_of_idle_flags(settings)

    instance = cg.load(city)
    settings = replace(settings, ranking=ranking_from(instance, ranking))
    earlier = load_earlier(previous, instance, earlier_city) if previous else None
    rules = _policy(
        instance, policy, earlier, budget if target is None else len(instance.ids), as_of
    )
    if earlier:
        plan = cg.replan(
            instance, rules.scenario, earlier.plan, max_changes=max_changes, min_gain=min_gain
        )
    elif target is not None:
        from clipper_gpu.analysis.budget_curve import solve_for_coverage

        plan = solve_for_coverage(
            instance, rules.scenario, target, settings, backend, seconds=improve, seed=seed
        )
    else:
        plan = solve_with(instance, rules.scenario, settings, backend)
    notes: dict[str, Any] = {"budget": plan.scenario.budget, "method": plan.settings.method}
    if hasattr(plan, "optimal"):  # a MILP's
        notes["optimal"] = plan.optimal
    if improve:
        plan, before = _improved(plan, improve, seed, backend, searched=target is not None)
        notes |= before
    elif not earlier:
        notes["idle"] = instance.ids[idle_sites(plan)].tolist()
    if trigger is not None:
        notes["triggered"] = len(plan.triggered)
    changes = earlier and cg.compare(earlier.plan, plan)
    cg.save_run(plan, output, city_path=city, policy=rules, overwrite=force)

    if plan.scenario.decay is not None:
        from clipper_gpu.analysis.score import score_values

        notes |= score_values(plan)
    result = summary(plan) | notes | computed_on(plan) | {"output": str(output)}
    if as_json:
        print_json(result | ({"changes": changes.to_dict()} if changes else {}))
    else:
        wrote = f"Wrote {output} (checksum {result['checksum'][:12]})"
        say(*plan_lines(result, instance), *(change_lines(changes) if changes else ()), wrote)


def _improved(
    plan: "Plan", seconds: float, seed: int, backend: str, *, searched: bool
) -> tuple["Plan", dict[str, float]]:
    """The plan after its search, and figures of the one before. A target has had its search."""
    from clipper_gpu.solvers.solve import solve_with

    before, notes = plan, {}
    if searched:
        notes["budget_before_improving"] = start = plan.steps[-1]["start"]
        before = solve_with(plan.city, replace(plan.scenario, budget=start), plan.settings, backend)
    else:
        plan = cg.improve(plan.city, plan, seconds=seconds, seed=seed)
    notes |= {"coverage_before_improving": before.coverage, "score_before_improving": before.score}
    return plan, notes


def _warn_of_idle_flags(settings: "Settings") -> None:
    """A pool's size without its method would otherwise pass for a pooled run."""
    from clipper_gpu.model.methods import methods_taking

    default = type(settings)()
    for name in ("width", "slots", "min_slots"):
        methods = methods_taking(name)
        if settings.method not in methods and getattr(settings, name) != getattr(default, name):
            warn(
                f"--{name.replace('_', '-')} has no effect on the method {settings.method}. "
                f"To use it, add --method {methods[0]}."
            )


def _policy(
    city: "Instance", file: Path | None, earlier: "Run | None", budget: int | None, day: str | None
) -> "Policy":
    from clipper_gpu.policy.policy import read_policy, resolve_policy
    from clipper_gpu.storage.run_files import POLICY

    if file:
        return read_policy(file, city, budget=budget, as_of=day)
    if earlier:
        return read_policy(earlier.folder / POLICY, city, budget=budget, as_of=day, confined=True)
    if budget is None:
        raise ClipperError("Say how many sites to place: give --budget N, or a policy file.")
    return resolve_policy({}, city, budget=budget, as_of=day)
