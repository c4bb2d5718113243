"""Places to serve: lists of candidates, of each of which a plan holds at least one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from clipper_gpu.kernels.arrays import Csr
from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.entry import Entry, Place, Service
from clipper_gpu.model.rules.id_lists import entry_sentences, in_force
from clipper_gpu.model.rules.rule import Context, PolicyChange, Relaxation, Rule, changed_members
from clipper_gpu.model.terms import AtLeastOfEach, Draft, Term
from clipper_gpu.model.values import distinct_labels, listed
from clipper_gpu.text.numbers import counted

_LISTED = 12
"""More entries than this are spoken of as one."""


@dataclass
class Serve(Rule):
    serve: tuple[tuple[Label, ...], ...]

    kind, label, topic = "serve", "Serving", "Places to serve"
    sections = ("serve",)

    @classmethod
    def parse(cls, serve: object) -> Self:
        lists = tuple(distinct_labels(ids, "Each place in serve") for ids in listed(serve, "serve"))
        if not all(lists):
            raise ClipperError(
                f"List {lists.index(()) + 1} in serve is empty, so no plan can hold one of its "
                "candidates. Give it some, or drop it."
            )
        return cls(lists)

    @classmethod
    def from_entries(cls, entries: Sequence[Entry], city: Instance) -> Self:
        return cls(tuple(place for entry in _services(entries) for place in entry.places))

    def as_entries(self) -> Sequence[Mapping[str, object]]:
        return [{"ids": ids} for ids in self.serve]

    def terms(self, draft: Draft) -> Iterator[Term]:
        if count := len(self.serve):
            rows = draft.city.rows_of([name for ids in self.serve for name in ids], "serving")
            sets = Csr.from_lengths([len(ids) for ids in self.serve], rows)
            yield AtLeastOfEach(np.arange(count), np.ones(count, np.int64), sets)

    def asks(self, part: int, least: int, context: Context) -> str:
        place = self.serve[part]
        if isinstance(place, Place) and place.name:
            return f"a site near {place.name}"
        return f"a site among {listing(place, 3)}"

    def without(
        self, part: int, limits: Mapping[int, int], context: Context
    ) -> Mapping[str, object]:
        return {"serve": self.serve[:part] + self.serve[part + 1 :]}

    def describe(self, context: Context) -> Iterator[str]:
        if 0 < len(entries := _services(context.entries)) <= _LISTED:
            yield from (entry_sentences(entry, _effect(entry)) for entry in entries)
        elif self.serve:
            yield f"A site serves each of {counted(len(self.serve), 'place')}."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        was, now = (set(map(frozenset, rule.serve)) for rule in (self, later))
        return changed_members("serve", was, now, "added", "dropped")

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return ("the places to serve differ" for _ in self.changes(resolved))

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if 0 < len(entries := _services(context.entries)) <= _LISTED:
            for entry in filter(in_force, entries):
                others = [other for other in entries if other is not entry]
                yield Relaxation(entry.name, vars(self.from_entries(others, context.city)))
        elif self.serve:
            yield Relaxation(counted(len(self.serve), "place"), {"serve": ()})


def _services(entries: Sequence[Entry]) -> list[Service]:
    return [entry for entry in entries if isinstance(entry, Service)]


def _effect(entry: Service) -> str:
    if "within" not in entry.source:
        return f"asks for a site on one of {counted(len(entry.rows), 'candidate')}"
    each = f" of each of {len(entry.places):,} places" if len(entry.places) > 1 else ""
    text = f"asks for a site within a {entry.source['within']:g} m walk{each}"
    if misses := entry.source.get("misses"):
        text += f". No candidate is that near to {counted(len(misses), 'more place')}"
    return text
