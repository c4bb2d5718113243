"""A session as the page shows it, in plain values."""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from clipper_gpu.analysis.compare.plans import compare
from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.model.coverage import first_cover
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.budget import Budget
from clipper_gpu.model.rules.caps import Caps
from clipper_gpu.model.rules.entry import Allowance, Exclusion
from clipper_gpu.model.rules.exclusions import Exclusions
from clipper_gpu.model.rules.id_lists import in_force
from clipper_gpu.model.rules.locks import Locks
from clipper_gpu.model.rules.spacing import Spacing
from clipper_gpu.policy.policy import Policy, context_of
from clipper_gpu.report.maps.extent import geography_of
from clipper_gpu.workshop.actions.decision import current_decision, run_path
from clipper_gpu.workshop.session.folder import ALTERNATIVES
from clipper_gpu.workshop.session.history import Alternative
from clipper_gpu.workshop.session.policy_cache import ON_THE_PAGE, Rule
from clipper_gpu.workshop.session.session import Session
from clipper_gpu.workshop.views.city import outline, packed
from clipper_gpu.workshop.views.messages import shown_warnings

_WITH_CONTROLS = (Budget, Spacing, Caps, Exclusions, Locks)


def view(session: Session, known: Collection[str] = ()) -> dict[str, Any]:
    """The current state. The outlines that the page has, by their `known` keys, are left out."""
    with session.lock:
        history, state = session.history, session.current
        reference = history.reference and session.state(history.reference.state).plan
    plan, scenario = state.plan, state.plan.scenario
    covered = first_cover(plan.city, plan.sites) < len(plan.sites)
    decision, later = current_decision(history), history.steps[history.position + 1 :]
    return {
        "revision": history.revision,
        "state": history.step.state,
        "undo": history.step.label if history.position else None,
        "redo": later[0].label if later else None,
        "settings": asdict(state.options)
        | {key: getattr(scenario, key) for key in ("budget", "spacing", "exempt_locks")}
        | {"caps": scenario.caps if isinstance(scenario.caps, str) else "table"},
        "rules": [
            _rule(session, rule, known) for rule in state.rules if rule.section in ON_THE_PAGE
        ],
        "other_rules": _other_rules(plan, state.policy),
        **shown_warnings(plan.city, state.warnings),
        "coverage": plan.coverage,
        "stop": plan.stop,
        "sites": plan.sites.tolist(),
        "locked": len(scenario.locks),
        "covered": packed(np.packbits(covered, bitorder="little"), "u1"),
        "groups": _groups(plan, covered),
        "against": history.reference and history.reference.name,
        "pinned": history.baseline and history.baseline.state,
        "changes": reference and _changes(reference, plan),
        "alternatives": [_alternative(each, plan) for each in history.alternatives],
        "decision": decision
        and asdict(decision) | {"run": str(run_path(session, decision.number))},
        "archives": [asdict(each) for each in history.decisions if each.signed],
    }


def _rule(session: Session, rule: Rule, known: Collection[str]) -> dict[str, Any]:
    entry, resolved, key = rule.entry, rule.resolved, rule.checksum[:16]
    shown = {
        "section": rule.section,
        "name": resolved.name,
        "key": key,
        "candidates": len(resolved.rows),
        "zones": resolved.source.get("zones"),
        "in_force": resolved.source["in_force"],
        **shown_warnings(session.city, rule.warnings),
    }
    if not isinstance(resolved, Exclusion):
        return shown | {"rows": resolved.rows.tolist()}
    if "circle" in entry:
        shown["circle"] = entry["circle"]
    elif "polygon" in entry and "crs" not in entry and np.ndim(entry["polygon"][0]) == 1:
        shown["polygon"] = entry["polygon"]
    if key in known:
        return shown
    if resolved.geometry is None:
        return shown | {"outline": [], "rows": resolved.rows.tolist()}
    return shown | {"outline": outline(session.city, resolved.geometry)}


def _other_rules(plan: Plan, policy: Policy) -> list[str]:
    """The rules of a policy file for which the page has no control. They still hold."""
    context = context_of(plan.city, plan.scenario, policy)
    notes = [f"The plan is for {policy.as_of}."] if policy.as_of else []
    for rule in context.rules:
        if not isinstance(rule, _WITH_CONTROLS):
            notes += rule.describe(context)
    if areas := [e.name for e in policy.entries if isinstance(e, Allowance) and in_force(e)]:
        notes.append(f"New sites only inside: {', '.join(areas)}.")
    return notes


def _changes(before: Plan, after: Plan) -> dict[str, Any]:
    changes = compare(before, after)
    return {
        "before": before.coverage,
        "retained": len(changes.retained),
        "removed": after.city.rows_of(changes.removed).tolist(),
        "added": after.city.rows_of(changes.added).tolist(),
        "forbidden": len(changes.removed_forbidden),
    }


def _groups(plan: Plan, covered: Bools) -> list[dict[str, Any]]:
    city, caps = plan.city, plan.scenario.caps
    labels, codes = city.groups
    homes = codes[geography_of(city).demand_rows]
    totals, served = (
        np.bincount(homes, w, len(labels)) for w in (city.units, city.units * covered)
    )
    sites = np.bincount(codes[plan.sites], minlength=len(labels))
    return [
        {
            "name": str(label),
            "sites": int(sites[code]),
            "coverage": float(100 * served[code] / totals[code]) if totals[code] else None,
            "cap": caps.get(str(label))
            if isinstance(caps, Mapping)
            else (None if caps == "none" else plan.caps[label]),
        }
        for code, label in enumerate(labels)
    ]


def _alternative(alternative: Alternative, plan: Plan) -> dict[str, Any]:
    facts = dict(alternative.facts)
    rows = facts.pop("rows")
    return facts | {
        "name": alternative.name,
        "state": alternative.state,
        "folder": f"{ALTERNATIVES}/{alternative.folder}",
        "sites": len(rows),
        "shared": int(np.isin(rows, plan.sites).sum()),
    }
