"""Active groups: the proposal groups in which new sites may stand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from clipper_gpu.kernels.errors import listing, naming
from clipper_gpu.model.groups import Label, find_label, spelled_label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.rule import (
    Context,
    PolicyChange,
    Reason,
    Relaxation,
    Rule,
    changed_value,
)
from clipper_gpu.model.terms import Draft, Obstacle, OnlyFrom, Term, all_groups
from clipper_gpu.model.values import distinct_labels
from clipper_gpu.text.numbers import counted


@dataclass
class ActiveGroups(Rule):
    active_groups: tuple[Label, ...] | None
    """None means all. A candidate that is in no proposal group is ruled out even then."""

    kind, label, topic = "active_groups", "Active groups", "Open areas"
    removal = ("inactive group", "In a closed area")

    @classmethod
    def parse(cls, active_groups: object) -> Self:
        return cls(
            None if active_groups is None else distinct_labels(active_groups, "active_groups")
        )

    def spelled_as_in(self, city: Instance) -> Self:
        if self.active_groups is None:
            return self
        labels = city.proposal_groups.labels
        with naming("active_groups"):
            found = [spelled_label(name, labels, "proposal group") for name in self.active_groups]
        return self.parse(found)

    def terms(self, draft: Draft) -> Iterator[Term]:
        if self.active_groups is None:
            yield OnlyFrom(all_groups(draft.city))
            return
        labels = draft.city.proposal_groups.labels
        active = np.zeros(len(labels), bool)
        for label in self.active_groups:
            active[find_label(label, labels, "proposal group")] = True
        yield OnlyFrom(active)

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        labels, members = context.city.proposal_groups
        entries = np.flatnonzero(members.indices == obstacle.row)
        groups = [labels[home] for home in np.searchsorted(members.indptr, entries, "right") - 1]
        text = f"Its proposal group, {listing(groups)}, is not active."
        text = text if groups else "It is in no proposal group."
        return Reason("inactive_group", text, {"groups": groups})

    def describe(self, context: Context) -> Iterator[str]:
        if self.active_groups is not None:
            names = ", ".join(map(str, self.active_groups)) or "none"
            yield f"New sites may stand only in these groups: {names}."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        return changed_value("active_groups", self._names(), later._names())

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return ("the active groups differ" for _ in self.changes(resolved))

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if self.active_groups is not None:
            yield Relaxation(counted(len(self.active_groups), "group"), {"active_groups": None})

    def _names(self) -> str | list[str]:
        return "all" if self.active_groups is None else sorted(map(str, self.active_groups))
