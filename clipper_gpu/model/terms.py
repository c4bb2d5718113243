"""The terms to which every rule compiles, and how they add up to what the solvers read.

A term is a set of candidates and a limit on them. It knows nothing of the rule that stated it, so
a new rule that needs only these terms works in every solver as it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Distances, Int32s, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints, GroupLimits, Rivals, too_close
from clipper_gpu.kernels.listed import Listed, Spacing
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.walks import Walks
from clipper_gpu.model.cache import Recent
from clipper_gpu.model.group_demand import demand_homes
from clipper_gpu.model.instance import Instance, per_city

_NO_SETS = read_only(Csr.from_lists([]))


class Obstacle(NamedTuple):
    """What keeps one candidate from joining some sites. A field that does not apply is -1."""

    row: int
    site: int = -1
    millimetres: int = -1
    group: int = -1
    limit: int = -1


class Draft:
    """The lists and limits to which terms add up. At first nothing is limited.

    It holds no array over all candidates. `allowed`, `rivals` and `constraints` make those.
    """

    def __init__(self, city: Instance) -> None:
        self.city = city
        self.budget = len(city.ids)
        self.fixed = self.barred = _NO_SETS.indices
        """`barred` lists the candidates on which no new site may stand, each once."""
        self.active = all_groups(city)
        self.apart: Apart | None = None
        self.classes = OneOfEach(_NO_SETS, len(city.ids))
        self.limits: Int64s | None = None
        self.sets: list[AtLeastOfEach] = []
        self.least_covered: Int64s | None = None

    @property
    def rounds(self) -> int:
        """The most selections: the budget less the fixed sites."""
        return self.budget - len(self.fixed)

    @property
    def has_minimums(self) -> bool:
        return bool(self.sets) or self.least_covered is not None

    @property
    def at_most(self) -> GroupLimits:
        """A group without a limit gets the budget as one."""
        labels, codes = self.city.groups
        limits = np.full(len(labels), self.budget, np.int64) if self.limits is None else self.limits
        return GroupLimits(codes, group_members(self.city), read_only(limits))

    @property
    def allowed(self) -> Bools:
        """Per candidate, whether it is in an active group and not barred. Copy it to change it."""
        allowed = _inside(self.city, self.active).marks
        if len(self.barred):
            allowed = allowed.copy()
            allowed[self.barred] = False
        return allowed

    @property
    def rivals(self) -> Rivals:
        rivals = _no_rivals(self.city) if self.apart is None else self.apart.rivals(self.city)
        if not self.classes.sets.rows:
            return rivals
        classes, classes_of = read_only((self.classes.sets, self.classes.sets_of))
        return rivals._replace(classes=classes, classes_of=classes_of)

    def free_per_group(self) -> Int64s:
        """Per accounting group, how many candidates are allowed and not fixed."""
        marks, counts = _inside(self.city, self.active)
        taken = _union(self.barred, self.fixed)
        codes = self.city.groups.codes.take(taken[marks.take(taken)])
        return counts - np.bincount(codes, minlength=len(counts))

    def constraints(self) -> Constraints:
        """The sum of the terms, as the solvers on the host read it."""
        return Constraints(
            rounds=self.rounds,
            fixed=read_only(self.fixed),
            allowed=read_only(self.allowed),
            active=read_only(self.active),
            rivals=self.rivals,
            at_most=self.at_most,
            at_least=read_only(self._at_least()) if self.has_minimums else None,
        )

    def listed(self) -> Listed:
        """The sum of the terms whose kinds are in `LISTED_KINDS`."""
        lists = self.fixed, self.barred, self.active, self.classes.sets
        spacing = self.apart.listed() if self.apart else None
        return Listed(self.rounds, *lists, spacing, self.at_most)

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
        draft.fixed = _union(draft.fixed, self.rows)


@dataclass(eq=False)
class NoneOf(Term):
    """No new site on these, which are distinct."""

    rows: Int32s

    def add_to(self, draft: Draft) -> None:
        draft.barred = _union(draft.barred, self.rows)

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        return map(Obstacle, rows[np.isin(rows, self.rows)].tolist())


@dataclass(eq=False)
class OnlyFrom(Term):
    """New sites only from some proposal groups. The others offer nothing to a pool."""

    active: Bools

    def add_to(self, draft: Draft) -> None:
        if self.active is not draft.active:
            draft.active = draft.active & self.active

    def obstacles(self, city: Instance, sites: Ints, rows: Ints) -> Iterator[Obstacle]:
        return map(Obstacle, rows[~_inside(city, self.active).marks[rows]].tolist())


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
        return nobody._replace(near=read_only(self.near))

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
        draft.classes = (
            OneOfEach(earlier.followed_by(self.sets), self.candidates) if earlier.rows else self
        )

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
    return read_only(city.groups.members())


@per_city
def all_groups(city: Instance) -> Bools:
    """A mark for every proposal group."""
    return read_only(np.ones(len(city.proposal_groups.labels), bool))


class _Inside(NamedTuple):
    """The candidates in some proposal groups."""

    marks: Bools
    counts: Int64s
    """Per accounting group."""


def _inside(city: Instance, active: Bools) -> _Inside:
    def build() -> _Inside:
        marks, (labels, codes) = np.zeros(len(city.ids), bool), city.groups
        marks[city.proposal_groups.members.take(np.flatnonzero(active)).indices] = True
        return read_only(_Inside(marks, np.bincount(codes[marks], minlength=len(labels))))

    return _recent_insides(city).get(active.tobytes(), build)


@per_city
def _recent_insides(city: Instance) -> Recent[bytes, _Inside]:
    return Recent(16)


def _union(first: Int32s, second: Int32s) -> Int32s:
    """Two lists of distinct rows as one, in their order."""
    if not len(first) or not len(second):
        return first if len(first) else second
    return np.concatenate([first, second[~np.isin(second, first, kind="table")]])


@per_city
def _no_rivals(city: Instance) -> Rivals:
    nobody = np.empty(0, np.int32)
    no_lists = Csr.grouping(nobody, len(city.ids))
    return read_only(Rivals(_NO_SETS, no_lists, Distances(no_lists, nobody), 0))
