"""Exclusions: candidates on which no new site may stand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from clipper_gpu.kernels.errors import listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.rules.entry import Exclusion
from clipper_gpu.model.rules.id_lists import entry_sentences, id_mismatches, without_each_entry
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
    section, removal = "exclude", ("forbidden", "Now ruled out")

    @classmethod
    def parse(cls, forbidden: object) -> Self:
        return cls(distinct_labels(forbidden, "forbidden"))

    def terms(self, draft: Draft) -> Iterator[Term]:
        if self.forbidden:
            yield NoneOf(draft.city.rows_of(self.forbidden, "forbidden"))

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        names = [entry.name for entry in _entries(context) if obstacle.row in entry.rows]
        text = f"It is excluded by {listing(names) or 'the policy'}."
        return Reason("excluded", text, {"names": names})

    def describe(self, context: Context) -> Iterator[str]:
        entries = _entries(context)
        yield from (entry_sentences(entry, _effect(entry)) for entry in entries)
        if len(entries) > 1:
            candidates = counted(len(context.city.ids), "candidate")
            yield f"Together they rule out {len(self.forbidden):,} of {candidates}."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        words = ("candidates newly forbidden", "newly allowed")
        return changed_members("forbidden", self.forbidden, later.forbidden, *words)

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return id_mismatches("forbidden", self.forbidden, resolved.forbidden)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        return without_each_entry(context.city, "forbidden", self.forbidden, _entries(context))


def _entries(context: Context) -> list[Exclusion]:
    return [entry for entry in context.entries if isinstance(entry, Exclusion)]


def _effect(entry: Exclusion) -> str:
    text = f"rules out {counted(len(entry.rows), 'candidate')}"
    if (zones := entry.source.get("zones", 0)) > 1:
        text += f" in {counted(zones, 'zone')}"
    if buffer := entry.source.get("buffer"):
        text += f", with a margin of {buffer:g} m"
    return text
