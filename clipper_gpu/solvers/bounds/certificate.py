"""The proof behind a bound, and its check in plain NumPy.

A certificate gives each demand point a multiplier between 0 and its weight. Call the sum of the
multipliers that a candidate covers its score. A plan then covers at most all weight less all
multipliers, plus the scores of its sites: every covered multiplier is in some site's score.
No plan's sites score more than the locks and the best valid candidates within budget and caps.

It may also put a price on rules. A plan that keeps a rule has some slack in it, and adding that
slack at any price from 0 up can only raise the sum. So the members of a set of mutual rivals score
less by its price, which is added once, and a minimum does the reverse.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int64s, Ints
from clipper_gpu.kernels.constraints import Rivals
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.model.arguments import expect_city, expect_scenario
from clipper_gpu.model.cache import Identity, Recent
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.objective import objective
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.bounds.prices import (
    MOST_PARTS,
    NO_PRICES,
    PARTS,
    Prices,
    RivalSet,
    refusal,
    whole_numbers,
)
from clipper_gpu.solvers.bounds.rival_proof import check_layout, proven_members, within_a_class
from clipper_gpu.solvers.residual import residual

__all__ = ["PARTS", "Proven", "best_total", "check_certificate", "priced_rules", "prove"]


class Proven(NamedTuple):
    units: int
    left_out: tuple[str, ...]
    """The rules that the proof makes no use of: "spacing", "conflicts", "sites" or "coverage"."""


def check_certificate(
    city: Instance, scenario: Scenario, certificate: object, prices: Prices = NO_PRICES
) -> int:
    """The most units that any plan can cover, as far as a certificate proves it.

    Parameters
    ----------
    city, scenario
        What to cover, and the rules to keep.
    certificate : array of int
        Per demand point, a multiplier from 0 to its weight, in millionths of `city.units`. Under
        a decay, there is one per column of the objective.
    prices : Prices, optional
        The prices of the rules. The multipliers prove a bound without them too, but a looser one.

    Raises
    ------
    ClipperError
        If it is no such vector, if a price is not on a rule of this policy, or if the certificate
        proves that no plan meets the minimums.
    """
    return prove(city, scenario, certificate, prices).units


def prove(city: Instance, scenario: Scenario, certificate: object, prices: Prices) -> Proven:
    """`check_certificate`, which also tells what the proof leaves out."""
    scenario = expect_scenario(scenario)
    city = objective(expect_city(city), scenario)
    multipliers = _multipliers(city, certificate)
    rules = compile_rules(city, scenario)
    left = residual(city, rules, rules.fixed)
    _check_prices(prices, left.at_least)
    check_layout(prices.rivals, len(left.rows))
    members = _recent_proofs(city).get(
        (scenario.spacing, Identity(scenario.conflicts), prices.rivals),
        lambda: proven_members(rules.rivals, prices.rivals),
    )
    worth, constant = priced_rules(prices, members, left.at_least, len(left.rows))
    covering = row_sums(city.incidence, multipliers)
    scores = covering + worth
    best = best_total(scores[left.valid], left.accounts[left.valid], left.caps, left.budget)
    locked = sum(covering[rules.fixed].tolist())
    parts = city.total_units * PARTS - int(multipliers.sum()) + locked + constant + best
    if parts < (city.total_units - int(left.weights.sum())) * PARTS:
        raise ClipperError(
            "No plan under this policy meets its minimums: that is proven.",
            cure="Lower them or raise the budget. `clipper solve` names the rules at odds.",
        )
    return Proven(min(parts // PARTS, city.total_units), _left_out(rules.rivals, left, prices))


def priced_rules(
    prices: Prices, members: Csr, at_least: AtLeast | None, count: int
) -> tuple[Int64s, int]:
    """What the prices add to each candidate's score, and to the bound whatever the sites are.

    `members` are those of the sets of rivals, and `at_least` is what the locks leave to be met.
    """
    worth, rivals = np.zeros(count, np.int64), [each.price for each in prices.rivals]
    np.subtract.at(worth, members.indices, np.array(rivals, np.int64)[members.owners()])
    constant = sum(rivals)
    if at_least is not None and prices.least_sites:
        worth += row_sums(at_least.sets_of, np.array(prices.least_sites, np.int64))
        constant -= _dot(prices.least_sites, at_least.sites)
    if at_least is not None and prices.least_coverage:
        # The same argument as for the objective, with each point's weight at its group's price.
        points = np.array(prices.points, np.int64)
        weights = np.array(prices.least_coverage, np.int64)[at_least.homes] * at_least.weights
        worth += row_sums(at_least.covers, points)
        constant += int(np.maximum(weights - points, 0).sum())
        constant -= _dot(prices.least_coverage, at_least.units)
    return worth, constant


def best_total(scores: Int64s, accounts: Ints, caps: Int64s, budget: int) -> int:
    """The largest sum of scores within a budget and caps, as a Python integer: it cannot wrap."""
    order = np.lexsort((-scores, accounts))
    grouped = accounts[order]
    place_in_group = np.arange(len(order)) - np.searchsorted(grouped, grouped)
    within_caps = scores[order[place_in_group < caps[grouped]]]
    return sum(np.sort(within_caps[within_caps > 0])[::-1][:budget].tolist())


@per_city
def _recent_proofs(city: Instance) -> Recent[object, Csr]:
    """A command that stores a bound reads it again, and walking its sets can take a second."""
    return Recent(2)


def _dot(prices: tuple[int, ...], amounts: Int64s) -> int:
    return sum(price * amount for price, amount in zip(prices, amounts.tolist(), strict=True))


def _check_prices(prices: Prices, at_least: AtLeast | None) -> None:
    """Refuse prices that are negative, are on no rule, or are so large that a sum could wrap."""
    sets = prices.rivals if isinstance(prices, Prices) else None
    if not isinstance(sets, tuple) or not all(isinstance(each, RivalSet) for each in sets):
        raise refusal("The prices of the certificate are not laid out as prices.")
    kinds = (tuple(each.price for each in sets), *prices[1:])
    totals = [sum(whole_numbers(values, MOST_PARTS, "prices")) for values in kinds]
    sizes = [len(values) for values in prices[1:]]
    if any(sizes):
        if (
            at_least is None
            or sizes[0] not in (0, len(at_least.sites))
            or sizes[1:] not in ([0, 0], [len(at_least.units), len(at_least.weights)])
        ):
            raise refusal("The certificate has prices for other minimums than this policy has.")
        if prices.least_coverage:
            by_group = np.zeros(len(at_least.units), np.int64)
            np.add.at(by_group, at_least.homes, at_least.weights)
            totals.append(_dot(prices.least_coverage, by_group))
    if max(totals) > MOST_PARTS:
        raise refusal("The prices of the certificate are too large to add up exactly.")


def _left_out(rivals: Rivals, left: Residual, prices: Prices) -> tuple[str, ...]:
    """A set that no one class holds counts for the spacing, if the policy has one."""
    in_class = {
        bool(each.rows) and (not rivals.spacing or within_a_class(rivals, np.unique(each.rows)))
        for each in prices.rivals
        if each.price
    }
    asked = left.at_least
    unused = {
        "spacing": rivals.spacing and False not in in_class,
        "conflicts": (rivals.classes.lengths() > 1).any() and True not in in_class,
        "sites": asked is not None and asked.sites.any() and not prices.least_sites,
        "coverage": asked is not None and asked.units.any() and not prices.least_coverage,
    }
    return tuple(name for name, is_unused in unused.items() if is_unused)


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
