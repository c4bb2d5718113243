"""Why there is no site at a place, or what the site there does."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from clipper_gpu.analysis.evaluate import service_of
from clipper_gpu.analysis.match_points import WITHIN, nearest_candidate
from clipper_gpu.analysis.minimums import resting_on
from clipper_gpu.analysis.nearest_site import nearest_sites
from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.problem import WHOLE
from clipper_gpu.model.arguments import expect_plan
from clipper_gpu.model.compile import compile_rules, obstacles
from clipper_gpu.model.coverage import first_cover
from clipper_gpu.model.methods import METHODS
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.locks import Locks
from clipper_gpu.model.rules.rule import Reason
from clipper_gpu.model.values import millimetres, whole_number
from clipper_gpu.model.wording import share
from clipper_gpu.policy.policy import Policy, context_of
from clipper_gpu.solvers.steps import searched
from clipper_gpu.text.numbers import counted, figure


@dataclass(frozen=True, eq=False)
class Explanation:
    """The answer for one candidate or place.

    Attributes
    ----------
    status : {"site", "blocked", "valid", "no_candidate"}
    sentences : tuple of str
        The whole answer for people, the headline first. Plain text that may hold users' names.
    reasons : tuple of Reason
        Every rule that blocks the candidate, or else the one cause.
    facts : mapping
        Plain values: `id`, `lon`, `lat`, `group` and `catchment`; `load` and `sole` for a site;
        `gain`, in the measure of `plan.score`, for any other candidate;
        `metres` from a place to its nearest candidate.
    row : int or None
    demand : numpy.ndarray
        The demand points in its catchment, for a map.
    """

    status: str
    sentences: tuple[str, ...]
    reasons: tuple[Reason, ...]
    facts: Mapping[str, Any]
    row: int | None = None
    demand: Int32s = field(default_factory=lambda: np.empty(0, np.int32))

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        reasons = [{"kind": kind, "text": text, **facts} for kind, text, facts in self.reasons]
        return {"status": self.status, **self.facts, "reasons": reasons, "text": str(self)}

    def __str__(self) -> str:
        return " ".join(self.sentences)


def explain(plan: Plan, row: int, policy: Policy | None = None) -> Explanation:
    """Say why a candidate is not a site of the finished plan, or what it does as one.

    Parameters
    ----------
    row : int
        The candidate. For an id, that is `plan.city.rows_of([id])[0]`.
    policy : Policy, optional
        The policy that the plan was solved under, so that its entries can be named.
    """
    city = expect_plan(getattr(plan, "city", None), plan).city
    if isinstance(row, str):
        raise ClipperError(f"{str(row)!r} is no row. For an id, pass plan.city.rows_of([id])[0].")
    row = whole_number(row, "row", most=len(city.ids) - 1)
    demand = city.incidence.row(row)
    lon, lat = (None, None) if city.lonlat is None else city.lonlat[row].tolist()
    facts = {
        "id": city.ids[row].item(),
        "lon": lon,
        "lat": lat,
        "group": city.groups.labels[city.groups.codes[row]],
        "catchment": city.weight_of(int(city.units[demand].sum())),
    }
    answer = _site if row in plan.sites else _candidate
    return replace(answer(plan, row, policy, facts), row=row, demand=demand)


def explain_place(
    plan: Plan, lon: float, lat: float, policy: Policy | None = None, *, within: float = WITHIN
) -> Explanation:
    """`explain` the candidate nearest to a position, if one lies within `within` metres."""
    city = expect_plan(getattr(plan, "city", None), plan).city
    if city.geography is None:
        raise ClipperError("This city was made from arrays and has no positions. Ask by id.")
    if not all(isinstance(v, int | float | np.number) for v in (lon, lat)) or not (
        abs(lon) <= 180 and abs(lat) <= 90
    ):
        raise ClipperError(f"{lon}, {lat} is no position. Give longitude and latitude in degrees.")
    within = millimetres(within, "within") / 1000
    row, metres = nearest_candidate(city, lon, lat)
    if row is not None and metres is not None and metres <= within:
        found = explain(plan, row, policy)
        sentences = found.sentences
        if metres >= 1:
            moved = f"It is the nearest candidate, {metres:,.0f} m from the place."
            sentences = (sentences[0], moved, *sentences[1:])
        return replace(found, sentences=sentences, facts={**found.facts, "metres": metres})
    nearest = None if row is None else city.ids[row].item()
    text = f"The nearest, {nearest}, is {metres or 0:,.0f} m away."
    if row is None:
        text = "The place lies far outside the city."
    swapped = nearest_candidate(city, lat, lon)[1] if abs(lon) <= 90 else None
    if swapped is not None and swapped < 2000 < (metres or np.inf):
        text += " The two numbers look swapped: put the longitude first."
    headline = f"No site can stand here: there is no candidate within {within:g} m."
    reason = Reason("no_candidate", text, {"nearest": nearest})
    facts = {"id": None, "lon": float(lon), "lat": float(lat), "metres": metres}
    return Explanation("no_candidate", (headline, text), (reason,), facts)


def _site(plan: Plan, row: int, policy: Policy | None, facts: dict[str, Any]) -> Explanation:
    city, locks = plan.city, len(plan.scenario.locks)
    # Only the sites that share demand with it can take any of its load.
    rivals = np.append(row, np.setdiff1d(_sharing(plan, row), [row]))
    nearest = nearest_sites(city, rivals, covered_only=True)
    service = service_of(city, rivals, nearest)
    load, sole = (city.weight_of(values[0].item()) for values in (service.load, service.sole))
    position = int(np.flatnonzero(plan.sites == row)[0])
    if position < locks:
        context = context_of(city, plan.scenario, policy)
        reason = context.rule(Locks).explain_site(row, context)
    else:
        number, gain = position - locks + 1, plan.gains[position - locks].item()
        added = f"{figure(gain)}{_to_score(plan)}"
        text = f"It is selection {number:,} of {len(plan.gain_units):,}, and added {added}."
        reason = Reason("selected", text, {"round": number, "gain": gain})
    reasons = (reason,) if position < locks else (*_needed(plan, row, policy), reason)
    split = "for which it is the nearest site" if nearest else "with shared demand split equally"
    sentences = (
        f"{facts['id']} is a site.",
        *(each.text for each in reasons),
        f"Its catchment holds {share(city, facts['catchment'])}.",
        f"Its load, {split}, is {figure(load)}.",
        f"It alone covers {figure(sole)}." if sole else "Other sites cover all of that too.",
    )
    return Explanation("site", sentences, reasons, facts | {"load": load, "sole": sole})


def _needed(plan: Plan, row: int, policy: Policy | None) -> list[Reason]:
    """The minimums that would not be met without this site, as one reason per rule."""
    context, reasons = context_of(plan.city, plan.scenario, policy), []
    for kind, limits in groupby(resting_on(plan, row), lambda limit: limit.rule.kind):
        rule = next(rule for rule in context.rules if rule.kind == kind)
        asked = [rule.asks(limit.part, limit.least, context) for limit in limits]
        text = f"It is needed for {kind}, which asks for {'; '.join(asked)}."
        reasons.append(Reason(kind, text, {"minimums": asked}))
    return reasons


def _candidate(plan: Plan, row: int, policy: Policy | None, facts: dict[str, Any]) -> Explanation:
    city, context = plan.city, context_of(plan.city, plan.scenario, policy)
    instance = objective(city, plan.scenario)
    columns = instance.incidence.row(row)
    uncovered = first_cover(instance, plan.sites)[columns] == len(plan.sites)
    units = int(instance.units[columns][uncovered].sum())
    facts = facts | {"gain": instance.weight_of(units)}
    amount = share(instance, facts["gain"]) if units else "nothing"
    adds = f"A site here would add {amount}{_to_score(plan)}."
    found = obstacles(city, plan.scenario, plan.sites, [row])[row]
    if blocks := tuple(rule.explain(obstacle, context) for rule, obstacle in found):
        sentences = (f"No site may stand at {facts['id']}.", *(r.text for r in blocks), adds)
        return Explanation("blocked", sentences, blocks, facts)
    reason = _passed_over(plan, units) if units else _useless(plan, row, facts["catchment"])
    sentences = (f"No rule blocks {facts['id']}.", adds, reason.text)
    return Explanation("valid", sentences, (reason,), facts)


def _to_score(plan: Plan) -> str:
    return "" if plan.scenario.decay is None else " to the score"


def _sharing(plan: Plan, row: int) -> Any:
    """The sites that cover some of a candidate's demand, those that share the most first."""
    city, rows = plan.city, plan.city.incidence.take(plan.sites)
    inside = np.zeros(len(city.units), bool)
    inside[city.incidence.row(row)] = True
    shared = inside[rows.indices]
    amounts = np.bincount(rows.owners()[shared], city.units[rows.indices[shared]], len(plan.sites))
    return plan.sites[np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]]


def _useless(plan: Plan, row: int, catchment: float) -> Reason:
    if not catchment:
        return Reason("no_demand", "There is no demand in its catchment.", {})
    sites = plan.city.ids[_sharing(plan, row)].tolist()
    if plan.scenario.decay is not None:
        text = "It would shorten no walk enough to reach a better step of the decay."
        return Reason("no_shorter_walk", text, {"sites": sites})
    text = f"All {figure(catchment)} in its catchment is covered already, most by {sites[0]}."
    return Reason("covered", text, {"sites": sites})


def _passed_over(plan: Plan, units: int) -> Reason:
    if searched(plan.steps):
        cause = "The search that made this plan did not take it."
    elif plan.stop == "budget" and compile_rules(plan.city, plan.scenario).at_least is not None:
        cause = "The last of the budget was kept for the minimums."
        if METHODS[plan.settings.method].pool != WHOLE:
            cause += f" Before that, the method {plan.settings.method} looked only at its pool."
    else:
        cause = f"The pool of the method {plan.settings.method} left it out; full would not."
    if plan.stop != "budget":
        return Reason("not_chosen", f"The budget is not spent. {cause}", {})
    text = f"The budget of {counted(plan.scenario.budget, 'site')} is spent."
    if not len(plan.gain_units):
        return Reason("budget", text, {"least_gain": None})
    least = int(plan.gain_units.min())
    gain = plan.measure.weight_of(least)
    text += f" The weakest selection added {figure(gain)}."
    if units > least:
        text += f" {cause}"
    return Reason("budget", text, {"least_gain": gain})
