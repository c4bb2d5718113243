"""The answer to a click on the map, in words that point at the map rather than at ids."""

from typing import Any

from clipper_gpu.analysis.explain import Explanation, explain, explain_place
from clipper_gpu.model.instance import Instance
from clipper_gpu.report.maps.extent import geography_of
from clipper_gpu.text.numbers import figure, percent
from clipper_gpu.workshop.actions.edits import Request
from clipper_gpu.workshop.session.session import Session
from clipper_gpu.workshop.views.city import catchment
from clipper_gpu.workshop.views.messages import Wording

_HEADLINES = {
    "site": "A parking site",
    "blocked": "No site may stand here",
    "valid": "Allowed, but not chosen",
    "no_candidate": "No site can stand here",
}


def answer(session: Session, request: Request) -> dict[str, Any]:
    """Explain the candidate in `row`, or else the place at `lon` and `lat`."""
    with session.lock:
        state, city, revision = session.current, session.city, session.history.revision
        place: list[Any] = [request.get(key) for key in ("row", "lon", "lat")]
        if place[0] is None:
            found = explain_place(state.plan, place[1], place[2], state.policy)
        else:
            found = explain(state.plan, place[0], state.policy)
    shown: dict[str, object] = {
        "revision": revision,
        "status": found.status,
        "headline": _HEADLINES[found.status],
    }
    shown["reason_codes"] = [{"code": kind, "fields": facts} for kind, _, facts in found.reasons]
    if found.row is None:
        text = "None of the places that can take a site lies close to this spot."
        if found.facts["metres"] is not None:
            text += f" The nearest is {found.facts['metres']:,.0f} m away."
        return shown | {"row": None, "reasons": [text], "figures": [], "letters": {}, "reach": ""}
    wording, spacing = Wording(city), state.plan.scenario.spacing
    reasons = [
        wording.reason(reason, spacing=spacing, catchment=found.facts["catchment"])
        for reason in found.reasons
    ]
    locked = found.reasons[0].kind == "locked"
    return shown | {
        "headline": "A locked site" if locked else shown["headline"],
        "row": found.row,
        "id": str(found.facts["id"]),
        "group": str(found.facts["group"]),
        "locked": locked,
        "reasons": reasons,
        "letters": wording.letters,
        "figures": _figures(city, found, decayed=state.plan.scenario.decay is not None),
        "reach": catchment(city, found.row, found.demand),
    }


def _figures(city: Instance, found: Explanation, *, decayed: bool) -> list[tuple[str, str, str]]:
    """A title, a figure and its meaning."""
    facts, walk = found.facts, f"{geography_of(city).radius / 1000:g} m"
    part = percent(100 * facts["catchment"] / (city.weight_of(city.total_units) or 1))
    meaning = f"Demand within a walk of {walk}, shaded on the map: {part} of all"
    rows = [("Catchment", figure(facts["catchment"]), meaning)]
    if found.status != "site":
        gain = (
            "To the score, which counts shorter walks for more"
            if decayed
            else "Demand that no site covers now"
        )
        return [*rows, ("Would add", figure(facts["gain"]), gain)]
    return [
        *rows,
        ("Load", figure(facts["load"]), "Demand for which it is the nearest site"),
        ("Covers alone", figure(facts["sole"]), "Demand that is lost if it goes"),
    ]
