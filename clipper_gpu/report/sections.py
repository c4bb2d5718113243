"""The facts of each section of the report, as plain values for its template."""

from collections import Counter
from typing import Any

from clipper_gpu.analysis.budget_curve import Curve, coverage_curve, round_budgets
from clipper_gpu.analysis.compare.plans import Comparison
from clipper_gpu.analysis.evaluate import Evaluation
from clipper_gpu.analysis.rule_costs import RuleCosts, rule_costs
from clipper_gpu.kernels.errors import silenced
from clipper_gpu.model.plan import Plan
from clipper_gpu.report.narrative import data_words, method_words, policy_words, removal_words
from clipper_gpu.report.runs import greedy_settings, name_of
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage.run import Run

Facts = dict[str, Any]

_COSTED_ENTRIES = 24  # each takes a solve, and a longer table would not be read


def costs(run: Run, backend: str) -> RuleCosts | None:
    """What each rule costs, unless there are too many to list."""
    if sum(entry.section != "serve" for entry in run.policy.entries) > _COSTED_ENTRIES:
        return None
    with silenced():
        return rule_costs(run.city, run.policy, greedy_settings(run.plan), backend)


def curve(plan: Plan, backend: str) -> Curve:
    """Coverage at round budgets, and at a few more among the smallest, where it bends most."""
    budgets = round_budgets(plan.scenario)
    first, span = budgets[0], budgets[-1] - budgets[0]
    budgets += [first + span * share // 100 for share in (1, 2, 3, 5)]
    with silenced():  # the chart shows where the curve begins
        return coverage_curve(plan.city, plan.scenario, budgets, greedy_settings(plan), backend)


def sites(plan: Plan, result: Evaluation) -> list[Facts]:
    """Each site with its number, which counts the locks first and then the selections."""
    locks = len(plan.scenario.locks)
    return [row | {"number": n + 1, "locked": n < locks} for n, row in enumerate(result.to_rows())]


def changed(run: Run, against: Run, changes: Comparison, rows: list[Facts]) -> Facts:
    """What differs from the earlier run: in words, and site by site."""
    old, by_id = against.city, {row["id"]: row for row in rows}
    removed: list[Facts] = []
    for site, row in zip(changes.removals, old.rows_of(changes.removed), strict=True):
        lon, lat = (None, None) if old.lonlat is None else old.lonlat[row].tolist()
        removed.append(
            {
                "number": f"R{len(removed) + 1}",
                "id": site.id,
                "lon": lon,
                "lat": lat,
                "group": old.groups.labels[old.groups.codes[row]],
                "why": removal_words(site),
                "nearest": by_id.get(site.replacement, {}).get("number"),
                "metres": site.metres,
            }
        )
    was, now = _in_words(against), _in_words(run)
    before, after = set(against.plan.scenario.forbidden), set(run.plan.scenario.forbidden)
    return {
        "name": name_of(against),
        "topics": [(t, was.get(t), now.get(t)) for t in now | was if was.get(t) != now.get(t)],
        "newly_forbidden": len(after - before),
        "newly_allowed": len(before - after),
        "causes": Counter(site["why"] for site in removed).most_common(),
        "removed": removed,
        "added": [by_id[name] for name in changes.added],
    }


def groups(plan: Plan, result: Evaluation, changes: Comparison | None) -> list[Facts]:
    """Each accounting group, with its cap and how it fared under the earlier plan."""
    earlier = {row.district: row for row in changes.districts} if changes else {}
    return [
        row._asdict()
        | {
            "cap": cap if (cap := plan.caps[row.group]) < plan.scenario.budget else None,
            "change": earlier.get(row.group),
        }
        for row in result.groups
    ]


def ceiling(plan: Plan, bound: Bound) -> Facts:
    """The bound in percent, and how far below it the plan may be."""
    units, total = bound.units, max(plan.measure.total_units, 1)
    limit = -(-units * 10_000 // total) / 100  # up, or it would be no bound
    # To one digit, since two could differ from what a reader gets from the rounded percentages.
    gap = -((plan.score_units - units) * 1000 // total) / 10
    reached = plan.measure.percent_of(plan.score_units)
    return {"sentence": bound.sentence(plan), "reached": reached, "limit": limit, "gap": gap}


def left_out(plan: Plan) -> float:
    """The percentage of the trip data's positions that were lost, not filtered out on purpose."""
    notes = plan.city.provenance
    reasons = notes.get("endpoints_rejected") or {}
    rejected = sum(int(count) for reason, count in reasons.items() if reason != "filtered_out")
    return 100 * rejected / max(rejected + int(notes.get("endpoints_used", 0)), 1)


def checksums(run: Run, against: Run | None) -> list[tuple[str, str]]:
    """The SHA-256 of the plan and of all that it was made from."""
    notes, policy = run.city.provenance, run.record["policy"]
    sums = [("This plan", run.checksum), ("The prepared city", run.city.checksum)]
    if policy.get("sha256"):
        sums.append((f"Policy: {policy['file']}", policy["sha256"]))
    sums += [(f"Policy input: {file.path.name}", file.sha256) for file in run.policy.files]
    for role, files in (notes.get("files") or {}).items():
        sums += [(f"{role.capitalize()}: {name}", digest) for name, digest in files.items()]
    trips = (notes.get("trips") or {}).get("files", ())
    sums += [(f"Trips: {file['name']}", file["sha256"]) for file in trips if file.get("sha256")]
    if against:
        sums.append((f"The earlier plan: {name_of(against)}", against.checksum))
        if against.city.checksum != run.city.checksum:
            sums.append(("The earlier plan’s city", against.city.checksum))
    return sums


def _in_words(run: Run) -> dict[str, list[str]]:
    method = {"Method": method_words(run.plan)}
    return policy_words(run.plan, run.policy) | method | data_words(run.plan)
