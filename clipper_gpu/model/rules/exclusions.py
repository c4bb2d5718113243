"""Exclusions: candidates on which no new site may stand, being in a ban or in no allowed area."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.kernels.errors import listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.entry import Allowance, Entry, Exclusion
from clipper_gpu.model.rules.id_lists import (
    entry_sentences,
    id_mismatches,
    in_force,
    without_each_entry,
)
from clipper_gpu.model.rules.rule import (
    Context,
    PolicyChange,
    Reason,
    Relaxation,
    Rule,
    changed_members,
)
from clipper_gpu.model.terms import Draft, NoneOf, Obstacle, Term
from clipper_gpu.model.values import distinct_labels
from clipper_gpu.text.numbers import counted


@dataclass
class Exclusions(Rule):
    forbidden: tuple[Label, ...]

    kind, label, topic = "exclude", "Exclusion", "No parking"
    sections, removal = ("exclude", "allow"), ("forbidden", "Now ruled out")

    @classmethod
    def parse(cls, forbidden: object) -> Self:
        return cls(distinct_labels(forbidden, "forbidden"))

    @classmethod
    def from_entries(cls, entries: Sequence[Entry], city: Instance) -> Self:
        return cls.parse(city.ids[_ruled_out(entries, city)].tolist())

    def as_entries(self) -> Sequence[Mapping[str, object]]:
        return [{"ids": self.forbidden}] if self.forbidden else []

    def terms(self, draft: Draft) -> Iterator[Term]:
        if self.forbidden:
            yield NoneOf(draft.city.rows_of(self.forbidden, "forbidden"))

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        names = [entry.name for entry in _entries(context) if obstacle.row in entry.rows]
        text = f"It is excluded by {listing(names) or 'the policy'}."
        areas = _areas(context.entries)
        if areas and not any(obstacle.row in area.rows for area in areas):
            outside = f"It lies outside the allowed area, {listing(area.name for area in areas)}."
            text = f"{text} {outside}" if names else outside
            names += [area.name for area in areas]
        return Reason("excluded", text, {"names": names})

    def describe(self, context: Context) -> Iterator[str]:
        entries = [entry for entry in context.entries if entry.section in self.sections]
        yield from (entry_sentences(entry, _effect(entry)) for entry in entries)
        if _areas(entries):
            yield "New sites may stand only in an allowed area."
        if len(entries) > 1:
            candidates = counted(len(context.city.ids), "candidate")
            yield f"Together they rule out {len(self.forbidden):,} of {candidates}."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        words = ("candidates newly forbidden", "newly allowed")
        return changed_members("forbidden", self.forbidden, later.forbidden, *words)

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return id_mismatches("forbidden", self.forbidden, resolved.forbidden)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        city, bans, areas = context.city, _entries(context), _areas(context.entries)
        if areas:  # together, since to drop one of several would allow less
            name = f"outside {' and '.join(area.name for area in areas)}"
            outside = np.flatnonzero(_ruled_out(areas, city)).astype(np.int32)
            bans.append(Exclusion(name, outside))
        return without_each_entry(city, "forbidden", self.forbidden, bans)


def _areas(entries: Sequence[Entry]) -> list[Allowance]:
    return [entry for entry in entries if isinstance(entry, Allowance) and in_force(entry)]


def _ruled_out(entries: Sequence[Entry], city: Instance) -> Bools:
    areas = _areas(entries)
    marks = np.full(len(city.ids), bool(areas))
    for area in areas:
        marks[area.rows] = False
    for entry in entries:
        if isinstance(entry, Exclusion):
            marks[entry.rows] = True
    return marks


def _entries(context: Context) -> list[Exclusion]:
    return [entry for entry in context.entries if isinstance(entry, Exclusion)]


def _effect(entry: Entry) -> str:
    verb = "rules out" if isinstance(entry, Exclusion) else "is an allowed area, with"
    text = f"{verb} {counted(len(entry.rows), 'candidate')}"
    if (zones := entry.source.get("zones", 0)) > 1:
        text += f" in {counted(zones, 'zone')}"
    if buffer := entry.source.get("buffer"):
        text += f", with a margin of {buffer:g} m"
    return text
