"""The fewest sites in each accounting group, locks included."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules import group_minimums
from clipper_gpu.model.rules.rule import Context, PolicyChange, Relaxation, Rule
from clipper_gpu.model.terms import AtLeastOfEach, Draft, Term, group_members
from clipper_gpu.model.values import whole_number
from clipper_gpu.model.wording import group_name, group_noun
from clipper_gpu.text.numbers import counted


@dataclass
class MinSites(Rule):
    min_sites: int | Mapping[str, int]

    kind, label, topic = "min_sites", "Fewest sites", "Fewest sites"
    compiles_last = True

    @classmethod
    def parse(cls, min_sites: object) -> Self:
        return cls(group_minimums.parsed(min_sites, "min_sites", whole_number))

    def spelled_as_in(self, city: Instance) -> Self:
        return self.parse(group_minimums.spelled(self.min_sites, city, "min_sites"))

    def terms(self, draft: Draft) -> Iterator[Term]:
        if not self.min_sites:
            return
        city, note = draft.city, ""
        least = asked = np.array(group_minimums.by_group(self.min_sites, city), np.int64)
        if isinstance(self.min_sites, int):
            codes = city.groups.codes[group_minimums.usable(draft)]
            least = np.minimum(asked, np.bincount(codes, minlength=len(asked)))
            if names := group_minimums.lowered_words(city, least < asked, list(map(str, least))):
                note = (
                    f"min_sites is {self.min_sites:,}, but fewer candidates are allowed in "
                    f"{names}. The minimum there is their number."
                )
        if len(groups := np.flatnonzero(least)) or note:
            yield AtLeastOfEach(groups, least[groups], group_members(city).take(groups), note=note)

    def asks(self, part: int, least: int, context: Context) -> str:
        return f"{counted(least, 'site')} in {group_name(context.city, part)}"

    def without(
        self, part: int, limits: Mapping[int, int], context: Context
    ) -> Mapping[str, object]:
        labels = context.city.groups.labels
        return {"min_sites": {labels[group]: n for group, n in limits.items() if group != part}}

    def describe(self, context: Context) -> Iterator[str]:
        noun = group_noun(context.city)
        if isinstance(self.min_sites, Mapping):
            table = group_minimums.table_words(context.city, self.min_sites, "")
            yield f"The fewest sites per {noun}, locked ones included: {table}."
        elif self.min_sites:
            yield (
                f"Each {noun} with demand gets at least {counted(self.min_sites, 'site')}, locked "
                "ones included, as far as it has permitted candidates."
            )

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        return group_minimums.changes("min_sites", self.min_sites, later.min_sites)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        return group_minimums.relaxations(self.min_sites, context.city, "min_sites", "")
