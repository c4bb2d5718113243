"""Resolve a policy entry by entry, so that an edit pays only for the entry that it touches."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.kernels.errors import ClipperError, ClipperWarning, Message
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.entry import Entry
from clipper_gpu.policy.policy import Policy, resolve_policy, with_entries
from clipper_gpu.policy.schema import FILE_KEYS, SECTIONS, Document

UPLOADS = "uploads"
ON_THE_PAGE = ("exclude", "lock")
"""The sections that the page can edit. The others of a starting policy hold as they are."""
_M = TypeVar("_M", bound=Message)


class Rule(NamedTuple):
    """One entry of a policy, and what it comes to."""

    section: str
    entry: Document
    resolved: Entry
    warnings: tuple[ClipperWarning, ...]
    checksum: str


@contextmanager
def heard_warnings() -> Iterator[list[ClipperWarning]]:
    """Gather the library's warnings. The list is filled at the end. One thread at a time."""
    heard: list[ClipperWarning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ClipperWarning)
        yield heard
    heard += {
        str(w.message): w.message for w in caught if isinstance(w.message, ClipperWarning)
    }.values()


class Resolver:
    """Gives what `resolve_policy` gives. No entry can read a file outside the folder."""

    def __init__(self, city: Instance, folder: Path) -> None:
        self.city, self.folder = city, folder
        self._remembered = lru_cache(maxsize=1024)(self._resolve)

    def rule(self, section: str, entry: Mapping[str, Any], as_of: str | None) -> Rule:
        """Resolve one entry, unless that was done before."""
        return self._remembered(section, json.dumps(entry), as_of)

    def policy(self, document: Document) -> tuple[Policy, tuple[Rule, ...]]:
        """The whole policy, and its entries in order."""
        head = resolve_policy({k: v for k, v in document.items() if k not in SECTIONS}, self.city)
        rules = tuple(
            self.rule(section, entry, head.as_of)
            for section in SECTIONS
            for entry in document.get(section, ())
        )
        entries = {
            s: kept for s in SECTIONS if (kept := [r.entry for r in rules if r.section == s])
        }
        bare = replace(head, document=head.document | entries, folder=self.folder)
        return with_entries(bare, [rule.resolved for rule in rules], self.city), rules

    def _resolve(self, section: str, entry: str, as_of: str | None) -> Rule:
        keys = json.loads(entry)
        document = {"budget": 0, "as_of": as_of, section: [keys]}
        try:
            with heard_warnings() as heard:
                policy = resolve_policy(document, self.city, self.folder, confined=True)
        except ClipperError as error:
            # The outermost place is the entry's number in a document that the user never saw.
            raise self._without_folders(error.at(*error.places[1:]), keys) from error
        (resolved,) = policy.entries
        notes = tuple(self._without_folders(warning, keys) for warning in heard)
        return Rule(section, policy.document[section][0], resolved, notes, json_checksum(document))

    def _without_folders(self, message: _M, entry: Document) -> _M:
        """Users know their uploads by name, and not by the folders that they are kept in."""
        for key in FILE_KEYS:
            if isinstance(entry.get(key), str):
                message = message.with_path(f"{(self.folder / entry[key]).parent}{os.sep}", "")
        return message
