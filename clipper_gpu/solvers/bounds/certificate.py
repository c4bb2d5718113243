"""The proof behind a bound, and its check in plain NumPy.

A certificate gives each demand point a multiplier between 0 and its weight. Call the sum of the
multipliers that a candidate covers its score. A plan then covers at most all weight less all
multipliers, plus the scores of its sites: every covered multiplier is in some site's score.
No plan's sites score more than the locks and the best valid candidates within budget and caps.
"""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, Ints
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import objective
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.residual import residual

PARTS = 1_000_000
"""Multipliers count millionths of a unit. All weight is under 2**39, so a score is under 2**59."""


def check_certificate(city: Instance, scenario: Scenario, certificate: object) -> int:
    """The most units that any plan can cover, as far as a certificate proves it.

    Parameters
    ----------
    city, scenario
        What to cover, and the rules to keep.
    certificate : array of int
        Per demand point, a multiplier from 0 to its weight, in millionths of `city.units`. Under
        a decay, there is one per column of the objective.

    Raises
    ------
    ClipperError
        If it is no such vector.
    """
    city = objective(expect_city(city), expect_scenario(scenario))
    multipliers = _multipliers(city, certificate)
    rules = compile_rules(city, expect_scenario(scenario))
    left = residual(city, rules, rules.fixed)
    scores = row_sums(city.incidence, multipliers)
    best = best_total(scores[left.valid], left.accounts[left.valid], left.caps, left.budget)
    locked = sum(scores[rules.fixed].tolist())
    parts = city.total_units * PARTS - int(multipliers.sum()) + locked + best
    return min(parts // PARTS, city.total_units)


def best_total(scores: Int64s, accounts: Ints, caps: Int64s, budget: int) -> int:
    """The largest sum of scores within a budget and caps, as a Python integer: it cannot wrap."""
    order = np.lexsort((-scores, accounts))
    grouped = accounts[order]
    place_in_group = np.arange(len(order)) - np.searchsorted(grouped, grouped)
    within_caps = scores[order[place_in_group < caps[grouped]]]
    return sum(np.sort(within_caps)[::-1][:budget].tolist())


def _multipliers(city: Instance, certificate: object) -> Int64s:
    cure = "Compute the bound again."
    try:
        values = np.asarray(certificate)
    except ValueError:
        values = np.asarray(None)
    if values.shape != city.units.shape or (values.size and values.dtype.kind not in "iu"):
        raise ClipperError(
            "A certificate must hold one whole number for each of the city's "
            f"{len(city.units):,} demand points. {cure}"
        )
    multipliers = values.astype(np.int64)  # what is too large for that turns negative
    outside = np.flatnonzero((multipliers < 0) | (multipliers > city.units * PARTS))
    if len(outside):
        raise ClipperError(
            f"Multiplier {outside[0]} of the certificate is not between 0 and the weight of its "
            f"demand point. {cure}"
        )
    return multipliers
