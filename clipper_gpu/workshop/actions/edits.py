"""The edits that the page can ask for, each from one state to the next policy.

An edit says what to change, never what the whole policy is. So two tabs cannot undo each other's
work by accident, and no entry ever takes a file name from a request.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from itertools import count
from typing import Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.groups import Label
from clipper_gpu.model.methods import GREEDY, METHODS
from clipper_gpu.model.rules.caps import CAP_POLICIES
from clipper_gpu.model.values import one_of, whole_number
from clipper_gpu.policy.schema import Document, checked_entry
from clipper_gpu.workshop.session.names import typed_name, unused
from clipper_gpu.workshop.session.policy_cache import ON_THE_PAGE
from clipper_gpu.workshop.session.state import Options, State

Request = Mapping[str, Any]

CLICKED = "Locked on the map"
_SETTINGS = {
    "budget": "Budget {:,}",
    "spacing": "Spacing {:g} m",
    "caps": "Caps: {}",
    "exempt_locks": "Locks may stand close: {}",
    "method": "Method: {}",
    "width": "Shortlist {:,}",
    "slots": "Shortlist {:,}",
    "keep": "Keep changes few: {}",
    "moves": "Further moves: {:,}",
}
_WORDS = {
    "balanced": "equal shares",
    "prioritized": "by size",
    "table": "set one by one",
    **{name: METHODS[name].title.lower() for name in GREEDY},
}


class Edit(NamedTuple):
    """What to solve next, and what the history calls that."""

    document: Document
    options: Options
    label: str
    again: bool = False
    """It makes the last edit anew, so it is compared with what that was compared with."""


def edited(state: State, request: Request) -> Edit:
    """Read one edit, named by its key `edit`."""
    return _EDITS[one_of(request.get("edit"), _EDITS, "edit")](state, request)


def with_entry(state: State, section: str, entry: Document, verb: str) -> Edit:
    """Add an entry. Its name is made unique, because edits find entries by name."""
    entries = _entries(state, section)
    name = unused(entry["name"], {each["name"] for each in entries}.__contains__)
    return _with(state, section, [*entries, entry | {"name": name}], f"{verb} “{name}”")


def _set(state: State, request: Request) -> Edit:
    key = one_of(request.get("key"), _SETTINGS, "key")
    value: Any = request.get("value")
    document, options = state.policy.document, state.options
    if key in asdict(options):
        options = replace(options, **{key: value})
    elif key == "caps" and value == "table":
        document = document | {"caps": _cap_table(state)}
    else:
        if key == "budget":
            value = whole_number(value, "The budget", least=1, most=len(state.plan.city.ids))
        if key == "caps":
            one_of(value, CAP_POLICIES, "caps")
        replace(state.plan.scenario, **{key: value})  # refuses a bad value before it is worded
        document = document | {key: value}
    worded = _WORDS.get(value, value)
    if isinstance(value, bool):
        worded = "on" if value else "off"
    return Edit(document, options, _SETTINGS[key].format(worded), key in ("keep", "moves"))


def _cap_table(state: State) -> dict[str, int]:
    """The caps in force, as a table."""
    caps = state.plan.scenario.caps
    table = caps if isinstance(caps, Mapping) else {} if caps == "none" else state.plan.caps
    return {str(group): cap for group, cap in table.items()}


def _cap(state: State, request: Request) -> Edit:
    group = one_of(request.get("group"), map(str, state.plan.city.groups.labels), "group")
    table = _cap_table(state)
    if request.get("value") is None:
        table.pop(group, None)
    else:
        table[group] = whole_number(request["value"], "A cap")
    label = f"Cap in {group}: {table.get(group, 'none')}"
    return Edit(state.policy.document | {"caps": table}, state.options, label)


def _shape(request: Request) -> Document:
    drawn = {key: request[key] for key in ("polygon", "circle") if key in request}
    return checked_entry("exclude", drawn)


def _draw(state: State, request: Request) -> Edit:
    taken = {entry["name"] for entry in _entries(state, "exclude")}
    name = next(name for number in count(1) if (name := f"Zone {number}") not in taken)
    return with_entry(state, "exclude", {"name": name, **_shape(request)}, "Draw")


def _reshape(state: State, request: Request) -> Edit:
    entries, position = _find(state, "exclude", request)
    entry, shape = entries[position], _shape(request)
    if not shape.keys() <= entry.keys() or "crs" in entry:
        raise ClipperError(
            f"“{entry['name']}” was not drawn in that way. Draw a new zone.",
            code="other_shape",
            fields={"name": entry["name"]},
        )
    entries[position] = entry | shape
    return _with(state, "exclude", entries, f"Reshape “{entry['name']}”")


def _rename(state: State, request: Request) -> Edit:
    section = one_of(request.get("section"), ON_THE_PAGE, "section")
    (entries, position), name = _find(state, section, request), typed_name(request.get("value"))
    if name != request["name"] and any(entry["name"] == name for entry in entries):
        raise ClipperError(
            f"The name “{name}” is taken. Choose another.", code="name_taken", fields={"name": name}
        )
    entries[position] = entries[position] | {"name": name}
    return _with(state, section, entries, f"Rename to “{name}”")._replace(again=True)


def _delete(state: State, request: Request) -> Edit:
    section = one_of(request.get("section"), ON_THE_PAGE, "section")
    entries, position = _find(state, section, request)
    name = entries.pop(position)["name"]
    return _with(state, section, entries, f"Delete “{name}”")


def _lock(state: State, request: Request) -> Edit:
    site, entries = _site(state, request), _entries(state, "lock")
    if site in state.plan.scenario.locks:
        return _with(state, "lock", entries, "Lock a site")
    for position, entry in enumerate(entries):
        if entry["name"] == CLICKED and entry.keys() == {"name", "ids"}:
            entries[position] = entry | {"ids": [*entry["ids"], site]}
            return _with(state, "lock", entries, "Lock a site")
    edit = with_entry(state, "lock", {"name": CLICKED, "ids": [site]}, "Lock")
    return edit._replace(label="Lock a site")


def _unlock(state: State, request: Request) -> Edit:
    site, entries = _site(state, request), []
    for entry, lock in zip(_entries(state, "lock"), state.policy.locks, strict=True):
        ids = state.plan.city.ids[lock.rows].tolist()
        if site not in ids:
            entries.append(entry)
        elif len(ids) > 1:
            # A file cannot lose one station, so its entry turns into the list of the others.
            kept = {
                k: entry[k] for k in ("name", "source", "valid_from", "valid_until") if k in entry
            }
            entries.append(kept | {"ids": [other for other in ids if other != site]})
    return _with(state, "lock", entries, "Unlock a site")


def _site(state: State, request: Request) -> Label:
    ids = state.plan.city.ids
    site: Label = ids[whole_number(request.get("row"), "row", most=len(ids) - 1)].item()
    return site


def _entries(state: State, section: str) -> list[Document]:
    return list(state.policy.document.get(section, ()))


def _find(state: State, section: str, request: Request) -> tuple[list[Document], int]:
    entries = _entries(state, section)
    for position, entry in enumerate(entries):
        if entry["name"] == request.get("name"):
            return entries, position
    raise ClipperError(
        "That rule is no longer there. It may have been changed in another tab.", code="rule_gone"
    )


def _with(state: State, section: str, entries: list[Document], label: str) -> Edit:
    document = state.policy.document | {section: entries}
    if not entries:
        del document[section]
    return Edit(document, state.options, label)


_EDITS: dict[str, Callable[[State, Request], Edit]] = {
    "set": _set,
    "cap": _cap,
    "draw": _draw,
    "reshape": _reshape,
    "rename": _rename,
    "delete": _delete,
    "lock": _lock,
    "unlock": _unlock,
}
