"""The policy file as text and as a document: its keys, and which of them go together.

The checks are written out because importing a validation library would slow every command's start.
"""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any

from clipper_gpu.kernels.errors import ClipperError, suggestion
from clipper_gpu.model.scenario import Scenario, whole_number
from clipper_gpu.prep.documents import MOST_NESTING
from clipper_gpu.prep.zones.dates import parse_date
from clipper_gpu.records.policy_values import checked_value

Document = dict[str, Any]

VERSION = 1
RULES = ("budget", "caps", "spacing", "conflicts", "active_groups", "exempt_locks")
SECTIONS = ("exclude", "lock")
FILE_KEYS = ("file", "geographies")
DATE_KEYS = ("as_of", "valid_from", "valid_until")

_ANY_ENTRY = ("name", "source", "valid_from", "valid_until")
_ANY_FILE = ("sha256", "layer", "crs", "where")
_FEEDS = ("precedence", "vehicle_type", "geographies", "geographies_sha256")
# For each section: the keys that say where, and the further keys that go with each of them.
_ENTRIES: dict[str, dict[str, tuple[str, ...]]] = {
    "exclude": {
        "file": (*_ANY_FILE, *_FEEDS, "buffer"),
        "circle": (),
        "polygon": ("crs", "buffer"),
        "ids": (),
    },
    "lock": {
        "file": (*_ANY_FILE, "within"),
        "point": ("crs", "within"),
        "polygon": ("crs", "within"),
        "ids": (),
    },
}
_ELSEWHERE = {
    "locks": "Write a [[lock]] entry with ids = [...].",
    "forbidden": "Write an [[exclude]] entry with ids = [...].",
    "radius": "The walking radius is set by clipper prepare --radius.",
} | {
    key: f"A policy holds rules only: give --{key.replace('_', '-')} on the command line."
    for key in ("method", "width", "slots", "min_slots", "backend")
}


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put the place at which it arose before the message of any user error."""
    try:
        yield
    except ClipperError as error:
        raise ClipperError(f"{place}: {error}") from error.__cause__


def parse_policy(text: str) -> Document:
    """The document in a policy file's text, not yet checked."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ClipperError("It nests too deeply. Remove the extra brackets.") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip(" \t")[:80] if line else ""
        raise ClipperError(
            f"This is not valid TOML: {error}{shown and ': '}{shown}. {_toml_cure(shown)}"
        ) from error


def _toml_cure(line: str) -> str:
    if "\\" in line:
        return "Write paths with / instead of \\."
    if re.search("[\u2018-\u201e]", line):
        return 'Use straight quotes (") instead of typographic ones.'
    if re.search(r"[^\S \t]", line):
        return "The line holds a non-breaking or other special space. Type it again."
    if line.startswith("["):
        return "Each entry begins with [[exclude]] or [[lock]], in double brackets."
    return 'Write each key once, as key = value, with texts and names in quotes ("...").'


def checked(document: Any) -> Document:
    """A checked copy of a policy, in plain values that both TOML and JSON can hold."""
    if not isinstance(document, Mapping):
        raise ClipperError(f"A policy must be a table of keys, not a {type(document).__name__}.")
    plain: Document = _plain(document, 0)
    if whole_number(plain.get("version", VERSION), "version", least=1) > VERSION:
        raise ClipperError(
            f"It has format version {plain['version']}, which is newer than this release reads "
            f"({VERSION}). Upgrade CLIPPER."
        )
    _check_keys(plain, ("version", *RULES, "as_of", *SECTIONS), _ELSEWHERE)
    Scenario(**{key: plain[key] for key in RULES if key in plain})
    if "as_of" in plain:
        plain["as_of"] = parse_date(plain["as_of"], "as_of").isoformat()
    for section in SECTIONS:
        entries = plain.get(section, [])
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise ClipperError(
                f"Begin each {section} entry with [[{section}]], in double brackets."
            )
        for number, entry in enumerate(entries, 1):
            with naming(f"[[{section}]] {number}"):
                _check_entry(entry, _ENTRIES[section])
    return plain


def checked_entry(section: str, entry: Mapping[str, Any]) -> Document:
    """A checked copy of one [[exclude]] or [[lock]] entry."""
    plain: Document = _plain(entry, 0)
    _check_entry(plain, _ENTRIES[section])
    return plain


def _plain(value: Any, depth: int) -> Any:
    if depth > MOST_NESTING:
        raise ClipperError("It nests too deeply. Remove the extra brackets.")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(k): _plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [item if type(item) in (int, str) else _plain(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value).replace(os.sep, "/")
    if isinstance(value, date):
        return value.isoformat()
    if not isinstance(value, str | int | float):
        raise ClipperError(f"{value} is not a text, number, date, list or table. Replace it.")
    return value


def _check_keys(table: Document, known: tuple[str, ...], hints: Mapping[str, str]) -> None:
    for key in table:
        if key not in known:
            hint = f" {hints[key]}" if key in hints else suggestion(key, known)
            raise ClipperError(f"Unknown key {key!r}.{hint} The keys are {', '.join(known)}.")


def _check_entry(entry: Document, kinds: dict[str, tuple[str, ...]]) -> None:
    known = tuple(dict.fromkeys([*kinds, *_ANY_ENTRY, *(k for ks in kinds.values() for k in ks)]))
    above = "It belongs at the top of the file, above the first [[...]] line."
    _check_keys(entry, known, dict.fromkeys(("version", *RULES, "as_of"), above))
    given = [kind for kind in kinds if kind in entry]
    if len(given) != 1:
        raise ClipperError(
            f"An entry needs exactly one of {', '.join(kinds)}; "
            f"this one has {' and '.join(given) or 'none'}. Write one entry for each."
        )
    for key, value in entry.items():
        if key not in (*given, *_ANY_ENTRY, *kinds[given[0]]):
            raise ClipperError(f"{key} does not go with {given[0]}. Remove it.")
        entry[key] = checked_value(key, value)
    if entry.get("valid_from", "") > entry.get("valid_until", "9999-12-31"):
        raise ClipperError("valid_until comes before valid_from. Swap them.")
    if "geographies_sha256" in entry and "geographies" not in entry:
        raise ClipperError("geographies_sha256 pins the file named by geographies. Add that.")
