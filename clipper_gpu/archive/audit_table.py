"""An audit as commands and reports show it. An archive has its own, frozen copy."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from clipper_gpu.files.formats import Values
from clipper_gpu.model.plan import Plan
from clipper_gpu.solvers.audit import Audit


def audit_summary(report: Audit) -> Values:
    """The audit's totals."""
    # The totals must not depend on the order in which Python or NumPy adds fractions.
    add: Callable[[Iterable[float]], float] = math.fsum if report.omitted.dtype.kind == "f" else sum
    omitted, added = add(report.omitted.tolist()), add(report.pooled.tolist())
    return {
        "rounds": report.rounds,
        "rounds_without_omission": report.rounds_without_omission,
        "share_without_omission": report.share_without_omission,
        "omitted": omitted,
        "omitted_over_added": omitted / added if added else 0.0,
        "stop": report.stop,
    }


def audit_columns(plan: Plan, report: Audit) -> dict[str, list[Any]]:
    """A row per round, counted from 1. The round of an early stop has no site."""
    selections = plan.ids[len(plan.scenario.locks) :].tolist()
    ids = plan.city.ids
    return {
        "round": list(range(1, report.rounds + 1)),
        "site": [*selections, None][: report.rounds],
        "best": report.best.tolist(),
        "pooled": report.pooled.tolist(),
        "omitted": report.omitted.tolist(),
        "missed": [None if row < 0 else ids[row].item() for row in report.missed],
    }
