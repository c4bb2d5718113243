"""Places to serve: lists of candidates, of each of which a plan holds at least one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from clipper_gpu.kernels.arrays import Csr
from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.rules.rule import Context, PolicyChange, Relaxation, Rule, changed_members
from clipper_gpu.model.terms import AtLeastOfEach, Draft, Term
from clipper_gpu.model.values import distinct_labels, listed
from clipper_gpu.text.numbers import counted


@dataclass
class Serve(Rule):
    serve: tuple[tuple[Label, ...], ...]

    kind, label, topic = "serve", "Places to serve", "Places to serve"

    @classmethod
    def parse(cls, serve: object) -> Self:
        lists = tuple(distinct_labels(ids, "Each place in serve") for ids in listed(serve, "serve"))
        if not all(lists):
            raise ClipperError(
                f"List {lists.index(()) + 1} in serve is empty, so no plan can hold one of its "
                "candidates. Give it some, or drop it."
            )
        return cls(lists)

    def terms(self, draft: Draft) -> Iterator[Term]:
        if count := len(self.serve):
            rows = draft.city.rows_of([name for ids in self.serve for name in ids], "serving")
            sets = Csr.from_lengths([len(ids) for ids in self.serve], rows)
            yield AtLeastOfEach(np.arange(count), np.ones(count, np.int64), sets)

    def asks(self, part: int, least: int, context: Context) -> str:
        return f"a site among {listing(self.serve[part], 3)}"

    def without(
        self, part: int, limits: Mapping[int, int], context: Context
    ) -> Mapping[str, object]:
        return {"serve": self.serve[:part] + self.serve[part + 1 :]}

    def describe(self, context: Context) -> Iterator[str]:
        if self.serve:
            yield f"Each of {counted(len(self.serve), 'place')} gets a site."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        was, now = (set(map(frozenset, rule.serve)) for rule in (self, later))
        return changed_members("serve", was, now, "places added", "dropped")

    def mismatches(self, resolved: Self) -> Iterator[str]:
        return ("the places to serve differ" for _ in self.changes(resolved))

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if self.serve:
            yield Relaxation(counted(len(self.serve), "place"), {"serve": ()})
