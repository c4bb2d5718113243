"""The paper's tables that need no clock. They come out the same on every machine."""

import warnings
from dataclasses import replace
from statistics import fmean

import numpy as np
from scipy import sparse

import clipper_gpu as cg
from bench.harness.markdown import beside, print_table
from bench.instances.chessboard import Inputs
from bench.instances.generated import city_of
from bench.paper import reported as paper
from bench.paper.cases import METHODS, Case
from clipper_gpu.analysis.compare.plans import compare
from clipper_gpu.kernels.cpu.baselines.lazy import lazy
from clipper_gpu.model.coverage import first_cover
from clipper_gpu.policy.policy import resolve_policy
from clipper_gpu.storage.run_record import output_checksum


def setup(cases: list[Case]) -> None:
    rows = []
    for case in cases:
        city, size = case.city, case.size
        counts = [city.total_units // 2, len(city.ids), size.budget, len(city.groups.labels)]
        counts += [len(city.units), len(city.incidence.indices)]
        streets = (size.streets or "generated").partition("/")[0].title()
        rows.append([case.name, f"{streets}, {size.grid} m", *(f"{n:,}" for n in counts)])
    columns = ["Trips", "Candidates", "Budget", "Groups", "Demand points", "Incidence entries"]
    print_table("Instances", ["Size", "Streets, grid", *columns], rows)


def main_comparison(cases: list[Case]) -> None:
    rows = [
        [
            f"{key[0]}, {key[1]}",
            *(beside(case.coverage(*key), coverage[case.position], ".1f") for case in cases),
            *(beside(case.gap(*key), gap[case.position], ".3f") for case in cases),
        ]
        for key, (coverage, gap, _) in paper.MAIN.items()
    ]
    columns = [f"{what} {case.name}" for what in ("Coverage", "Gap") for case in cases]
    print_table("Main comparison", ["Caps, method", *columns], rows)


def audit(cases: list[Case]) -> None:
    rows = []
    for case in cases:
        for width, figures in paper.AUDIT.items():
            method = f"F({width})"
            audits = [cg.audit(case.city, plan) for plan in case.plans("balanced", method)]
            ours = (
                case.coverage("balanced", method),
                100 * float(np.mean(np.concatenate([a.omitted for a in audits]) == 0)),
                sum(a.omitted.sum() for a in audits) / sum(a.pooled.sum() for a in audits),
                sum(a.stop == "truncated" for a in audits),
            )
            theirs = (figure[case.position] for figure in figures)
            rows.append([case.name, width, *map(beside, ours, theirs, (".3f", ".1f", ".3f", "d"))])
    columns = ["Coverage", "Rounds with nothing omitted (%)", "Omitted / added", "Truncated of 11"]
    print_table("Audit of fixed pools", ["Size", "K", *columns], rows)


def updated_scores(cases: list[Case]) -> None:
    figures = (paper.FIXED_SCORES, paper.UPDATED_SCORES, paper.UPDATED_CHANGE, paper.ROWS_UPDATED)
    rows = []
    for case in cases:
        fixed, updated = (case.coverage("balanced", method) for method in ("F(1024)", "updated"))
        touched = fmean(map(_rows_updated, case.plans("balanced", "updated")))
        ours, theirs = (
            (fixed, updated, updated - fixed, touched),
            (f[case.position] for f in figures),
        )
        rows.append([case.name, *map(beside, ours, theirs, (".3f", ".3f", "+.4f", ".3f"))])
    columns = ["Size", "Fixed scores", "Updated scores", "Change", "Rows updated per round (%)"]
    print_table("Fixed against updated scores, K = 1024", columns, rows)


def _rows_updated(plan: cg.Plan) -> float:
    """The share of all candidates whose gain a selection lowers, on average."""
    city, locks, sites = plan.city, len(plan.scenario.locks), len(plan.sites)
    by_site = first_cover(city, plan.sites)
    points = np.flatnonzero((locks <= by_site) & (by_site < sites))
    fresh = sparse.csr_array(
        (np.ones(len(points)), (points, by_site[points])), (len(by_site), sites)
    )
    return 100 * (city.coverage @ fresh).nnz / ((sites - locks) * len(city.ids))


def cap_ablations(cases: list[Case]) -> None:
    rows = [
        [f"balanced: {method} below full-set", *(f"{c.gap('balanced', method):.2f}" for c in cases)]
        for method in ("A(4096)", "A(8192)")
    ]
    for method in ("F(256)", "F(1024)"):
        rows.append([f"prioritized: {method} below A(8192)"])
        for case in cases:
            points = case.gap("prioritized", method) - case.gap("prioritized", "A(8192)")
            rows[-1].append(beside(points, paper.FIXED_BELOW_ADAPTIVE[case.position], ".2f"))
    note = (
        "The paper says only that adaptive pools stay near the control under balanced caps, and "
        "names no K for its fixed pools."
    )
    print_table("Cap ablations", ["Points", *(case.name for case in cases)], rows, note)


def baselines(cases: list[Case]) -> None:
    rows = [
        [method, *(f"{case.gap('balanced', method):+.3f}" for case in cases)]
        for method in ("stochastic", "threshold", "local")
    ]
    columns = ["Gap under balanced caps", *(case.name for case in cases)]
    print_table("Baseline methods", columns, rows, "A negative gap is a better plan than greedy's.")


def optima(cases: list[Case], budgets: tuple[int, ...], width: int) -> None:
    rows = []
    for case in cases:
        baseline = case.chain[0]
        runs = [(replace(baseline, budget=budget), "full", "milp") for budget in budgets]
        for state, *methods in [*runs, (baseline, "fixed", "milp-pool")]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cg.ClipperWarning)  # the table says it
                greedy, best = (cg.solve(case.city, state, name, width=width) for name in methods)
            percents = (greedy.coverage, best.coverage, case.city.percent_of(best.bound_units))
            among = "all" if methods[0] == "full" else f"pool of F({width})"
            proven = "yes" if best.optimal else "no"
            rows.append([case.name, state.budget, among, *(f"{p:.3f}" for p in percents), proven])
    columns = ["Size", "Budget", "Candidates", "Greedy", "MILP", "Bound", "Proven optimal"]
    print_table("Greedy against MILP on E0", columns, rows, "The paper gives no figures for this.")


def repeats(cases: list[Case]) -> bool:
    """Print the table, and say whether every state came out the same each time."""
    rows, alike = [], True
    for case in cases:
        runs = [_fingerprints(replace(case, city=city_of(case.size))) for _ in range(3)]
        same = sum(len(set(state)) == 1 for state in zip(*runs, strict=True))
        stops = [stop for run in runs for _, stop, _ in run]
        counts = [stops.count(stop) for stop in ("budget", "exhausted", "truncated")]
        rows.append([case.name, len(stops), f"{same} of 11 (11)", *counts[:2], f"{counts[2]} (0)"])
        alike &= same == len(case.chain)
    columns = ["Size", "Runs", "States identical", "Budget spent", "Exhausted", "Truncated"]
    note = (
        "Each repeat loads the city anew. It must match in sites, gains and stop, and in the "
        "number of gains that lazy greedy sums on the same pools."
    )
    print_table("Repeat runs of F(1024)", columns, rows, note)
    return alike


def _fingerprints(case: Case) -> list[tuple[str, str, int]]:
    city, results = case.city, []
    for state in case.chain:
        plan = cg.solve(city, state, **METHODS["F(1024)"])
        sums = lazy(city.incidence, city.units, case.job(state, "F(1024)")).evaluations
        results.append((output_checksum(plan), plan.stop, sums))
    return results


def zone_versions(inputs: Inputs, budget: int) -> None:
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClipperWarning)
        city = cg.prepare(inputs.streets, inputs.positions)
        rules = {"budget": budget, "caps": "balanced"}
        policies = [
            resolve_policy(rules | {"exclude": [{"file": file, "precedence": "bans"}]}, city)
            for file in inputs.zones
        ]
    for method in paper.ZONE_VERSIONS:
        plans = cg.solve_many(city, policies, method)
        change = compare(*plans)
        ours = [len(plan.scenario.forbidden) for plan in plans] + [plan.coverage for plan in plans]
        ours += [len(plan.sites) for plan in plans]
        ours += map(len, (change.retained, change.removed, change.removed_forbidden, change.added))
        forms = [",d"] * 2 + [".3f"] * 2 + ["d"] * 6
        rows.append(list(map(beside, ours, paper.ZONE_VERSIONS[method], forms)))
    names = [
        f"{what}, {age}" for what in ("Forbidden", "Coverage", "Sites") for age in ("old", "new")
    ]
    names += ["Retained", "Removed", "Removed as forbidden", "Added"]
    note = (
        f"Ours is {inputs.name}, with positions of parked scooters, an older and a newer zone feed "
        f"and {budget} sites. The paper's is Braunschweig with 600."
    )
    columns = ["K = 1024", "Fixed scores", "Updated scores"]
    print_table("Two versions of the zones", columns, zip(names, *rows, strict=True), note)
