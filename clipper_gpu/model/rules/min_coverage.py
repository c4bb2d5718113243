"""The least share of each accounting group's own demand that sites, wherever they stand, cover."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s
from clipper_gpu.kernels.errors import warn
from clipper_gpu.model.cache import Recent
from clipper_gpu.model.coverage import reached_by
from clipper_gpu.model.group_demand import units_by_group
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.rules import group_minimums
from clipper_gpu.model.rules.rule import Context, PolicyChange, Relaxation, Rule
from clipper_gpu.model.terms import CoveredPerGroup, Draft, Term
from clipper_gpu.model.values import amount
from clipper_gpu.model.wording import group_name, group_noun


@dataclass
class MinCoverage(Rule):
    min_coverage: float | Mapping[str, float]
    """In percent."""

    kind, label, topic = "min_coverage", "Least coverage", "Least coverage"
    compiles_last = True

    @classmethod
    def parse(cls, min_coverage: object) -> Self:
        return cls(group_minimums.parsed(min_coverage, "min_coverage (in percent)", _percent))

    def spelled_as_in(self, city: Instance) -> Self:
        asked = self.min_coverage
        if 0 < (most := max(asked.values()) if isinstance(asked, Mapping) else asked) < 1:
            warn(f"min_coverage is {most:g} %. For {100 * most:g} %, give {100 * most:g}.")
        return self.parse(group_minimums.spelled(self.min_coverage, city, "min_coverage"))

    def terms(self, draft: Draft) -> Iterator[Term]:
        if not self.min_coverage:
            return
        city, note = draft.city, ""
        totals = units_by_group(city).tolist()
        pairs = zip(group_minimums.by_group(self.min_coverage, city), totals, strict=True)
        # Through the text, because 0.29 is just under 29 hundredths in binary.
        least = asked = np.array([math.ceil(Fraction(repr(p)) * all_ / 100) for p, all_ in pairs])
        if not isinstance(self.min_coverage, Mapping):
            least = np.minimum(asked, _in_reach(city, group_minimums.usable(draft)))
            shares = list(map(_share, least.tolist(), totals))
            if names := group_minimums.lowered_words(city, least < asked, shares):
                note = (
                    f"min_coverage is {self.min_coverage:g} %, but the allowed candidates reach "
                    f"less in {names}. The minimum there is all that they reach."
                )
        if len(groups := np.flatnonzero(least)) or note:
            yield CoveredPerGroup(groups, least[groups], note=note)

    def asks(self, part: int, least: int, context: Context) -> str:
        city = context.city
        percent, total = group_minimums.by_group(self.min_coverage, city), units_by_group(city)
        lowered = 100 * least < Fraction(repr(percent[part])) * int(total[part])
        share = _share(least, int(total[part])) if lowered else f"{percent[part]:g} %"
        return f"{share} of the demand in {group_name(city, part)}"

    def without(
        self, part: int, limits: Mapping[int, int], context: Context
    ) -> Mapping[str, object]:
        labels, totals = context.city.groups.labels, units_by_group(context.city).tolist()
        # Half a unit less rounds up to the same units, whatever the division loses.
        others = {labels[g]: 100 * (n - 0.5) / totals[g] for g, n in limits.items() if g != part}
        return {"min_coverage": others}

    def describe(self, context: Context) -> Iterator[str]:
        noun = group_noun(context.city)
        if isinstance(self.min_coverage, Mapping):
            table = group_minimums.table_words(context.city, self.min_coverage, " %")
            yield f"The least coverage of a {noun}’s own demand: {table}."
        elif self.min_coverage:
            yield (
                f"At least {self.min_coverage:g} % of each {noun}’s own demand is covered, as far "
                "as permitted candidates reach it."
            )

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        return group_minimums.changes("min_coverage", self.min_coverage, later.min_coverage, " %")

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        return group_minimums.relaxations(self.min_coverage, context.city, "min_coverage", " %")


def _percent(value: object, name: str) -> float:
    return amount(value, name, 100)


def _share(units: int, total: int) -> str:
    return f"{1000 * units // max(total, 1) / 10:g} %"


def _in_reach(city: Instance, usable: Bools) -> Int64s:
    """Per group, the demand that some usable candidate covers."""
    key = np.packbits(usable).tobytes()
    return _recent_reach(city).get(key, lambda: units_by_group(city, reached_by(city, usable)))


@per_city
def _recent_reach(city: Instance) -> Recent[bytes, Int64s]:
    """A pass over the incidence takes longer than a solve."""
    return Recent(8)
