"""Conflict classes: sets of candidates of which a plan holds at most one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from clipper_gpu.kernels.arrays import Csr
from clipper_gpu.kernels.errors import naming
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.rules.id_lists import rows_as_written
from clipper_gpu.model.rules.rule import (
    Context,
    PolicyChange,
    Reason,
    Relaxation,
    Rule,
    changed_members,
)
from clipper_gpu.model.terms import Draft, Obstacle, OneOfEach, Term
from clipper_gpu.model.values import distinct_labels, listed
from clipper_gpu.text.numbers import counted


@dataclass
class Conflicts(Rule):
    """The classes that came with the city's candidates hold as well, in every scenario."""

    conflicts: tuple[tuple[Label, ...], ...]

    kind, label, topic = "conflicts", "Conflicts", "Conflicts"
    removal = ("conflict", "In conflict with a site")

    @classmethod
    def parse(cls, conflicts: object) -> Self:
        classes = listed(conflicts, "conflicts")
        return cls(tuple(distinct_labels(ids, "Each class in conflicts") for ids in classes))

    def spelled_as_in(self, city: Instance) -> Self:
        with naming("conflicts"):
            classes = [rows_as_written(city, ids, "conflicting") for ids in self.conflicts]
        return self.parse([city.ids[rows].tolist() for rows in classes])

    def terms(self, draft: Draft) -> Iterator[Term]:
        city = draft.city
        if self.conflicts:
            rows = city.rows_of([name for ids in self.conflicts for name in ids], "conflict")
            own = Csr.from_lengths([len(ids) for ids in self.conflicts], rows)
            yield OneOfEach(city.conflicts.followed_by(own), len(city.ids))
        elif city.conflicts.rows:
            yield _of_the_city(city)

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        site = context.city.ids[obstacle.site].item()
        return Reason(
            "conflict", f"It is in a conflict class with the site {site}.", {"site": site}
        )

    def describe(self, context: Context) -> Iterator[str]:
        if count := len(self.conflicts) + context.city.conflicts.rows:
            yield f"At most one site stands in each of {counted(count, 'set')} of rival candidates."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        was, now = (set(map(frozenset, rule.conflicts)) for rule in (self, later))
        return changed_members("conflicts", was, now, "classes added", "dropped")

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return ("the conflict classes differ" for _ in self.changes(resolved))

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if self.conflicts:
            yield Relaxation(counted(len(self.conflicts), "class"), {"conflicts": ()})


@per_city
def _of_the_city(city: Instance) -> OneOfEach:
    return OneOfEach(city.conflicts, len(city.ids))
