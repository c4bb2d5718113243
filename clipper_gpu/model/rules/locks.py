"""Locks: sites that every plan holds. They override exclusions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from clipper_gpu.kernels.errors import listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.entry import Entry, Lock
from clipper_gpu.model.rules.exclusions import Exclusions
from clipper_gpu.model.rules.id_lists import entry_sentences, id_mismatches, without_each_entry
from clipper_gpu.model.rules.rule import (
    Context,
    PolicyChange,
    Reason,
    Relaxation,
    Rule,
    changed_members,
)
from clipper_gpu.model.terms import Draft, Fixed, Term
from clipper_gpu.model.values import distinct_labels
from clipper_gpu.text.numbers import counted


@dataclass
class Locks(Rule):
    locks: tuple[Label, ...]

    kind, label, topic = "lock", "Locks", "Locked sites"
    sections = ("lock",)

    @classmethod
    def parse(cls, locks: object) -> Self:
        return cls(distinct_labels(locks, "locks"))

    @classmethod
    def from_entries(cls, entries: Sequence[Entry], city: Instance) -> Self:
        return cls.parse([name for entry in entries for name in city.ids[entry.rows].tolist()])

    def as_entries(self) -> Sequence[Mapping[str, object]]:
        return [{"ids": self.locks}] if self.locks else []

    def terms(self, draft: Draft) -> Iterator[Term]:
        if self.locks:
            yield Fixed(draft.city.rows_of(self.locks, "locked"))

    def explain_site(self, row: int, context: Context) -> Reason:
        """Why a locked site is in the plan."""
        names = [entry.name for entry in _entries(context) if row in entry.rows]
        banned = context.city.ids[row].item() in context.rule(Exclusions).forbidden
        ending = ", which overrides an exclusion." if banned else "."
        text = f"It is locked by {listing(names) or 'the policy'}{ending}"
        return Reason("locked", text, {"names": names})

    def describe(self, context: Context) -> Iterator[str]:
        yield from (entry_sentences(entry, _effect(entry)) for entry in _entries(context))
        if self.locks:
            yield "Locked sites count against the budget."
        if inside := len(set(self.locks).intersection(context.rule(Exclusions).forbidden)):
            yield f"Locks override the no-parking rules, for {counted(inside, 'site')} here."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        return changed_members("locks", self.locks, later.locks, "added", "released")

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return id_mismatches("locks", self.locks, resolved.locks)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        return without_each_entry(context.city, "locks", self.locks, _entries(context))


def _entries(context: Context) -> list[Lock]:
    return [entry for entry in context.entries if isinstance(entry, Lock)]


def _effect(entry: Lock) -> str:
    text = f"keeps {counted(len(entry.rows), 'site')} in the plan"
    if (moved := max((match.metres for match in entry.matches), default=0)) >= 0.5:
        each = "each " if len(entry.rows) > 1 else ""
        text += f", {each}at most {math.ceil(moved)} m from its given position"
    if entry.misses:
        text += f". No candidate is near {counted(len(entry.misses), 'more point')}"
    return text
