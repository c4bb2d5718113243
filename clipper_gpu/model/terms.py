"""The terms to which every rule compiles, and how they add up to what the solvers read.

A term is a set of candidates and a limit on them. It knows nothing of the rule that stated it, so
a new rule that needs only these terms works in every solver as it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Distances, Int32s, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints, GroupLimits, Rivals, too_close
from clipper_gpu.kernels.listed import Listed, Spacing
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.walks import Walks
from clipper_gpu.model.group_demand import demand_homes
from clipper_gpu.model.instance import Instance, per_city


class Obstacle(NamedTuple):
    """What keeps one candidate from joining some sites. A field that does not apply is -1."""

    row: int
    site: int = -1
    millimetres: int = -1
    group: int = -1
    limit: int = -1


class Draft:
    """Constraints while terms are added to them. At first nothing is limited.

    It keeps the terms' lists. Arrays over all candidates are made only for those who ask.
    """

    def __init__(self, city: Instance) -> None:
        self.city = city
        self.budget = len(city.ids)
        self.fixed: Int32s = np.empty(0, np.int32)
        self.barred: Int32s = self.fixed
        self.offered = from_all_groups(city)
        self.apart: Apart | None = None
        self.classes = _no_classes(city)
        self.limits: Int64s | None = None
        self.sets: list[AtLeastOfEach] = []
        self.least_covered: Int64s | None = None

    @property
    def allowed(self) -> Bools:
        """Per candidate, whether the terms so far let a new site stand there."""
        allowed = self.offered.inside.copy()
        allowed[self.barred] = False
        return read_only(allowed)

    def constraints(self) -> Constraints:
        """The sum of the terms."""
        rivals = self.apart.rivals(self.city) if self.apart else _no_rivals(self.city)
        if self.classes.sets.rows:
            rivals = rivals._replace(classes=self.classes.sets, classes_of=self.classes.sets_of)
        constraints = Constraints(
            rounds=self.budget - len(self.fixed),
            fixed=self.fixed,
            allowed=self.allowed,
            active=self.offered.active,
            rivals=rivals,
            at_most=self._at_most(),
            at_least=self._at_least() if self.sets or self.least_covered is not None else None,
        )
        return read_only(constraints)

    def listed(self) -> Listed:
        """The sum of the terms whose kinds are in `LISTED_KINDS`."""
        rounds, spacing = self.budget - len(self.fixed), self.apart and self.apart.listed()
        lists = self.fixed, self.barred, self.offered.active, self.classes.sets
        return Listed(rounds, *lists, spacing, self._at_most())

    def _at_most(self) -> GroupLimits:
        """A group without a limit gets the budget as one."""
        groups, limits = self.city.groups, self.limits
        if limits is None:
            limits = np.full(len(groups.labels), self.budget, np.int64)
        return GroupLimits(groups.codes, group_members(self.city), limits)

    def _at_least(self) -> AtLeast:
        city, nobody = self.city, np.empty(0, np.int32)
        sets = reduce(Csr.followed_by, (term.sets for term in self.sets), Csr.from_lists([]))
        sets_of = Csr.grouping(sets.indices, len(city.ids), sets.owners())
        if (units := self.least_covered) is None:
            covers, homes = Csr.grouping(nobody, len(city.ids)), nobody
            weights, units = np.empty(0, np.int64), np.zeros(len(city.groups.labels), np.int64)
        else:
            covers, (homes, weights) = city.incidence, demand_homes(city)
            weights = np.where(units[homes] > 0, weights, 0)
        return AtLeast(
            sets=Csr.grouping(sets_of.indices, sets.rows, sets_of.owners()),
            sets_of=sets_of,
            sites=np.concatenate([np.empty(0, np.int64), *(term.least for term in self.sets)]),
            covers=covers,
            weights=weights,
            homes=homes,
            units=units,
        )


class Term(ABC):
    """One kind of limit."""

    @abstractmethod
    def add_to(self, draft: Draft) -> None:
        """Tighten the draft."""

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        """What this term holds against each of `rows` as one more site beside `sites`."""
        return iter(())


@dataclass(eq=False)
class Total(Term):
    """At most so many sites. It holds nothing against one candidate rather than another."""

    sites: int

    def add_to(self, draft: Draft) -> None:
        draft.budget = self.sites


@dataclass(eq=False)
class Fixed(Term):
    """All of these, whatever bars them to new sites."""

    rows: Int32s

    def add_to(self, draft: Draft) -> None:
        new = self.rows[~np.isin(self.rows, draft.fixed)] if len(draft.fixed) else self.rows
        draft.fixed = np.concatenate([draft.fixed, new])


@dataclass(eq=False)
class NoneOf(Term):
    """No new site on these."""

    rows: Int32s

    def add_to(self, draft: Draft) -> None:
        draft.barred = np.concatenate([draft.barred, self.rows]) if len(draft.barred) else self.rows

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        return map(Obstacle, rows[np.isin(rows, self.rows)].tolist())


@dataclass(eq=False)
class OnlyFrom(Term):
    """New sites only from some proposal groups. The others offer nothing to a pool."""

    active: Bools
    members: Csr
    """The candidates of every proposal group."""
    candidates: int

    @cached_property
    def inside(self) -> Bools:
        """Per candidate, whether it is in one of the active groups."""
        inside = np.zeros(self.candidates, bool)
        inside[self.members.take(np.flatnonzero(self.active)).indices] = True
        return inside

    def add_to(self, draft: Draft) -> None:
        if draft.offered is not self:
            draft.offered = replace(self, active=draft.offered.active & self.active)

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        return map(Obstacle, rows[~self.inside[rows]].tolist())


@dataclass(eq=False)
class Apart(Term):
    """No two sites closer than a walk of so many millimetres."""

    near: Distances | Walks
    """A table that holds every pair that is closer, or the streets on which to find them."""
    millimetres: int

    def add_to(self, draft: Draft) -> None:
        if draft.apart is None or self.millimetres > draft.apart.millimetres:
            draft.apart = self

    def listed(self) -> Spacing:
        """This term as resident rollouts take it."""
        if isinstance(self.near, Walks):
            return Spacing(self.millimetres, self.near.streets, on_streets=True)
        return Spacing(self.millimetres, self.near, on_streets=False)

    def rivals(self, city: Instance) -> Rivals:
        """Who rules out whom by this term alone."""
        nobody = _no_rivals(city)._replace(spacing=self.millimetres)
        if isinstance(self.near, Walks):
            return nobody._replace(walks=self.near)
        return nobody._replace(near=self.near)

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        pairs, lengths = too_close(self.rivals(city), rows)
        found = np.flatnonzero(np.isin(pairs.indices, sites))
        found = found[np.argsort(lengths[found], kind="stable")]
        columns = rows[pairs.owners()[found]], pairs.indices[found], lengths[found]
        return map(Obstacle, *(column.tolist() for column in columns))


@dataclass(eq=False)
class OneOfEach(Term):
    """At most one site in each of some sets, which may overlap."""

    sets: Csr
    candidates: int

    @cached_property
    def sets_of(self) -> Csr:
        """Per candidate, the sets that hold it."""
        return Csr.grouping(self.sets.indices, self.candidates, self.sets.owners())

    def add_to(self, draft: Draft) -> None:
        earlier = draft.classes.sets
        draft.classes = replace(self, sets=earlier.followed_by(self.sets)) if earlier.rows else self

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        rivals = self.sets_of.take(rows).through(self.sets)
        found = np.isin(rivals.indices, sites)
        pairs = np.column_stack([rows[rivals.owners()[found]], rivals.indices[found]])
        return (Obstacle(row, site) for row, site in np.unique(pairs, axis=0).tolist())


@dataclass(eq=False)
class AtMostPerGroup(Term):
    """At most so many sites in each accounting group."""

    limits: Int64s
    stated: Bools
    """False for a group whose limit only repeats the budget."""

    def add_to(self, draft: Draft) -> None:
        draft.limits = (
            self.limits if draft.limits is None else np.minimum(draft.limits, self.limits)
        )

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        codes = city.groups.codes
        full = self.stated & (np.bincount(codes[sites], minlength=len(self.limits)) >= self.limits)
        for row in rows[full[codes[rows]]].tolist():
            yield Obstacle(row, group=int(codes[row]), limit=int(self.limits[codes[row]]))


@dataclass(eq=False)
class Minimum(Term):
    """Lower limits. They hold nothing against a candidate, but may leave it no budget."""

    parts: Ints
    """For each limit, the number by which its rule knows it, such as that of its group."""
    least: Int64s
    note: str = field(default="", kw_only=True)
    """For a warning, where the rule asks for less than the user did."""


@dataclass(eq=False)
class AtLeastOfEach(Minimum):
    """At least so many sites, fixed ones included, in each of some sets, which may overlap."""

    sets: Csr

    def add_to(self, draft: Draft) -> None:
        if len(self.parts):
            draft.sets.append(self)


@dataclass(eq=False)
class CoveredPerGroup(Minimum):
    """At least so many covered units of the demand in each accounting group of `parts`."""

    def add_to(self, draft: Draft) -> None:
        if len(self.parts):
            if draft.least_covered is None:
                draft.least_covered = np.zeros(len(draft.city.groups.labels), np.int64)
            np.maximum.at(draft.least_covered, self.parts, self.least)


LISTED_KINDS = (Total, Fixed, NoneOf, OnlyFrom, Apart, OneOfEach, AtMostPerGroup)
"""Those that the GPU applies by itself. For any other, the host applies the rules each round."""

KINDS: tuple[type[Term], ...] = (*LISTED_KINDS, AtLeastOfEach, CoveredPerGroup)
"""As reasons against a candidate, the most specific comes first."""


@per_city
def group_members(city: Instance) -> Csr:
    """The candidates of each accounting group."""
    return city.groups.members()


@per_city
def from_all_groups(city: Instance) -> OnlyFrom:
    """New sites from any proposal group. That still rules out a candidate that is in none."""
    labels, members = city.proposal_groups
    return OnlyFrom(np.ones(len(labels), bool), members, len(city.ids))


@per_city
def _no_classes(city: Instance) -> OneOfEach:
    return OneOfEach(Csr.from_lists([]), len(city.ids))


@per_city
def _no_rivals(city: Instance) -> Rivals:
    nobody = np.empty(0, np.int32)
    no_lists = Csr.grouping(nobody, len(city.ids))
    return Rivals(Csr.from_lists([]), no_lists, Distances(no_lists, nobody), 0)
