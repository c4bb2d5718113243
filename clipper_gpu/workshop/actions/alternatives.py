"""Named alternatives: each is a state of the session, and an ordinary run on disk."""

from typing import Any

from clipper_gpu.analysis.evaluate import evaluate
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.workshop.session.folder import ALTERNATIVES
from clipper_gpu.workshop.session.history import Alternative, Mark, Step
from clipper_gpu.workshop.session.names import slug, typed_name, unused
from clipper_gpu.workshop.session.session import Session
from clipper_gpu.workshop.session.state import State


def save_alternative(session: Session, name: object) -> None:
    """Give the current state a name and a run. No run that stands in the folder is replaced."""
    with session.changing():
        name, history, state = typed_name(name), session.history, session.current
        if any(each.name.casefold() == name.casefold() for each in history.alternatives):
            raise ClipperError(
                f"There is an alternative called “{name}”. Choose another name.",
                code="alternative_exists",
                fields={"name": name},
            )
        home = session.folder.path / ALTERNATIVES
        wanted = slug(name.lower(), "alternative")
        folder = unused(wanted, lambda each: (home / each).exists(), "{}-{}")
        session.save_run(state, home / folder)
        saved = Alternative(history.step.state, name, folder, _facts(state))
        session.commit(alternatives=(*history.alternatives, saved))


def open_alternative(session: Session, name: object) -> None:
    """Go on from an alternative, as a step that can be undone."""
    with session.changing():
        found = _find(session, name)
        if found.state != session.history.step.state:
            label = f"Open “{found.name}”"
            session.state(found.state)
            session.advance(Step(found.state, label, session.before(), solved=False))


def pin_alternative(session: Session, name: object) -> None:
    """Make an alternative the baseline."""
    with session.changing():
        found = _find(session, name)
        session.pin(Mark(found.state, f"“{found.name}”"))


def remove_alternative(session: Session, name: object) -> None:
    """Take an alternative out of the table. Its run stays on disk."""
    with session.changing():
        found, listed = _find(session, name), session.history.alternatives
        session.commit(alternatives=tuple(each for each in listed if each is not found))


def _find(session: Session, name: object) -> Alternative:
    for alternative in session.history.alternatives:
        if alternative.name == name:
            return alternative
    raise ClipperError(
        "That alternative is no longer there. It may have gone in another tab.",
        code="alternative_gone",
    )


def _facts(state: State) -> dict[str, Any]:
    """What the table shows, so that it needs no plan in memory."""
    plan, scenario = state.plan, state.plan.scenario
    walks = evaluate(plan.city, plan).walks
    return {
        "coverage": plan.coverage,
        "walk": walks and walks.mean,
        "budget": scenario.budget,
        "spacing": scenario.spacing,
        "caps": scenario.caps if isinstance(scenario.caps, str) else "table",
        "zones": sum(each.source.get("zones", 0) for each in state.policy.exclusions),
        "locked": len(scenario.locks),
        "method": "keep" if state.options.keep else state.options.method,
        "improved": any(step["step"] == "improve" for step in plan.steps),
        "rows": plan.sites.tolist(),
    }
