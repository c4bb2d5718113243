"""The policy file as text and as a document: its keys, and which of them go together.

The checks are written out because importing a validation library would slow every command's start.
"""

import math
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

from clipper_gpu.files import formats
from clipper_gpu.kernels.errors import ClipperError, naming, suggestion
from clipper_gpu.model.rules import registry
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.values import amount, one_of, whole_number
from clipper_gpu.prep.files.documents import MOST_NESTING
from clipper_gpu.prep.files.iso_dates import parse_date

MOST_METRES = 20_000


def checked_value(key: str, value: object) -> Any:
    """The value of an entry's key, in its usual spelling."""
    check: Callable[[Any, str], Any] = _CHECKS.get(key, _text)
    return check(value, key)


def _text(value: object, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ClipperError(f"{key} must be one text in quotes, not {_short(value)}.")
    return value


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _metres(value: object, key: str) -> Any:
    amount(value, f"{key} (in metres)", MOST_METRES)
    return value


def _day(value: object, key: str) -> str:
    if len(text := parse_date(value, key).isoformat()) > 10:
        raise ClipperError(f"{key} is a whole day. Write {text[:10]} without a time.")
    return text


def _checksum(value: object, key: str) -> str:
    digits = _text(value, key).strip().lower().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise ClipperError(f"{key} must be 64 hexadecimal digits, as clipper register prints them.")
    return digits


def _ids(value: object, key: str) -> Any:
    if not isinstance(value, list) or not all(type(item) in (int, str) for item in value):
        raise ClipperError(f'{key} must be a list such as ["a", "b"], not {_short(value)}.')
    return value


def _where(value: object, key: str) -> Any:
    def simple(wanted: object) -> bool:
        items = wanted if isinstance(wanted, list) else [wanted]
        return bool(items) and all(
            math.isfinite(item) if isinstance(item, float) else isinstance(item, str | int)
            for item in items
        )

    if not isinstance(value, dict) or not all(map(simple, value.values())):
        raise ClipperError(
            f'{key} must be a table such as {{ kind = ["no_parking", "no_ride"] }}, '
            f"not {_short(value)}."
        )
    return value


def _is_position(value: object) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 2
        and all(type(number) in (int, float) and abs(number) < 1e9 for number in value)
    )


def _point(value: object, key: str) -> Any:
    if isinstance(value, dict) and set(value) == {"lon", "lat"}:
        value = [value["lon"], value["lat"]]
    if not _is_position(value):
        raise ClipperError(f"{key} must be [longitude, latitude], not {_short(value)}.")
    return value


def _circle(value: object, key: str) -> Any:
    keys = ("lon", "lat", "radius")
    example = f"{key} = {{ lon = 10.75, lat = 59.91, radius = 150 }}"
    for unknown in sorted(set(value) - set(keys)) if isinstance(value, dict) else ():
        raise ClipperError(f"Unknown key {unknown!r}.{suggestion(unknown, keys)} Write {example}.")
    if not isinstance(value, dict) or not _is_position([value.get("lon"), value.get("lat")]):
        raise ClipperError(f"Write {example}, not {_short(value)}.")
    if not _metres(value.get("radius"), "The circle's radius"):
        raise ClipperError("The circle's radius is 0. Give it in metres.")
    return value


def rings_of(polygon: list[Any]) -> list[Any]:
    """An inline polygon as its outline followed by its holes."""
    return [polygon] if _is_position(polygon[0]) else polygon


def _polygon(value: object, key: str) -> Any:
    if not (isinstance(value, list) and value) or not all(
        isinstance(ring, list) and len(ring) >= 3 and all(map(_is_position, ring))
        for ring in rings_of(value)
    ):
        raise ClipperError(
            f"{key} must list at least three corners as [longitude, latitude], not {_short(value)}."
        )
    return value


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "ids": _ids,
    "point": _point,
    "circle": _circle,
    "polygon": _polygon,
    "where": _where,
    "buffer": _metres,
    "within": _metres,
    "valid_from": _day,
    "valid_until": _day,
    "sha256": _checksum,
    "geographies_sha256": _checksum,
    "crs": lambda value, key: f"EPSG:{value}" if type(value) is int else _text(value, key),
    "precedence": lambda value, key: one_of(value, ("bans", "order"), key),
}


Document = dict[str, Any]

_FIRST_RULES = ("budget", "caps", "spacing", "conflicts", "active_groups", "exempt_locks")
_TOP_LEVEL = [key for rule in registry.RULES if not rule.sections for key in rule.keys]
RULES = tuple(dict.fromkeys([*_FIRST_RULES, *_TOP_LEVEL]))
"""The keys of rules at the top of a file, in the order in which a run writes them."""
SECTIONS = tuple(section for rule in registry.RULES for section in rule.sections)
FILE_KEYS = ("file", "geographies")
DATE_KEYS = ("as_of", "valid_from", "valid_until")

_ANY_ENTRY = ("name", "source", "valid_from", "valid_until")
_ANY_FILE = ("sha256", "layer", "crs", "where")
_FEEDS = ("precedence", "vehicle_type", "geographies", "geographies_sha256")
# For each section: the keys that say where, and the further keys that go with each of them.
_AREAS = {
    "file": (*_ANY_FILE, *_FEEDS, "buffer"),
    "circle": (),
    "polygon": ("crs", "buffer"),
    "ids": (),
}
_PLACES = {
    "file": (*_ANY_FILE, "within"),
    "point": ("crs", "within"),
    "polygon": ("crs", "within"),
    "ids": (),
}
_ENTRIES: dict[str, Mapping[str, tuple[str, ...]]] = {
    "exclude": _AREAS,
    "allow": _AREAS,
    "lock": _PLACES,
    "serve": _PLACES | {"ids": ("within",)},
}
_ELSEWHERE = {
    "locks": "Write a [[lock]] entry with ids = [...].",
    "forbidden": "Write an [[exclude]] entry with ids = [...].",
    "radius": "The walking radius is set by clipper prepare --radius.",
} | {
    key: f"A policy holds rules only: give --{key.replace('_', '-')} on the command line."
    for key in ("method", "width", "slots", "min_slots", "backend")
}


def parse_policy(text: str) -> Document:
    """The document in a policy file's text, not yet checked."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ClipperError("It nests too deeply. Remove the extra brackets.") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip(" \t")[:80] if line else ""
        cause = f"{error}: {shown}" if shown else str(error)
        raise ClipperError(f"This is not valid TOML: {cause}. {_toml_cure(shown)}") from error


def _toml_cure(line: str) -> str:
    if "\\" in line:
        return "Write paths with / instead of \\."
    if re.search("[\u2018-\u201e]", line):
        return 'Use straight quotes (") instead of typographic ones.'
    if re.search(r"[^\S \t]", line):
        return "The line holds a non-breaking or other special space. Type it again."
    if line.startswith("["):
        return "Each entry begins with [[exclude]] or [[lock]] or the like, in double brackets."
    return 'Write each key once, as key = value, with texts and names in quotes ("...").'


def checked(document: object) -> Document:
    """A checked copy of a policy, in plain values that both TOML and JSON can hold."""
    if not isinstance(document, Mapping):
        raise ClipperError(f"A policy must be a table of keys, not a {type(document).__name__}.")
    plain = _migrated(_plain(document, 0))
    _check_keys(plain, ("version", *RULES, "as_of", *SECTIONS), _ELSEWHERE)
    Scenario(**{key: plain[key] for key in RULES if key in plain})
    if "as_of" in plain:
        plain["as_of"] = parse_date(plain["as_of"], "as_of").isoformat()
    if isinstance(places := plain.get("serve"), list):  # it may be written as in a Scenario
        plain["serve"] = [{"ids": each} if isinstance(each, list) else each for each in places]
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


def _migrated(document: Document) -> Document:
    """A policy that states no version is of version 1, and stays as it is if it needs no change."""
    stated = document | {"version": whole_number(document.get("version", 1), "version", least=1)}
    formats.POLICY.version(stated, "It")
    try:
        current = formats.POLICY.migrated(stated)
    except formats.NONSENSE as error:
        raise ClipperError(
            f"It is not a policy of format version {stated['version']}. Correct its version."
        ) from error
    return document if current | {"version": stated["version"]} == stated else current


def checked_entry(section: str, entry: Mapping[str, Any]) -> Document:
    """A checked copy of one entry."""
    plain: Document = _plain(entry, 0)
    _check_entry(plain, _ENTRIES[section])
    return plain


def _plain(value: object, depth: int) -> Any:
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


def _check_entry(entry: Document, kinds: Mapping[str, tuple[str, ...]]) -> None:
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
