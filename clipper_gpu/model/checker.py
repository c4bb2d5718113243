"""The feasibility checker: a second reading of the rules, which every plan must pass.

It starts again from the scenario's ids and shares no code with the selectors, the resolved
constraints or the resolved caps, so that one mistake cannot both make a plan and approve it.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clipper_gpu.kernels.arrays import Bools, Int64s, Ints
from clipper_gpu.kernels.errors import ClipperError, Message, listing
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.scenario import Scenario


def violations(city: Instance, scenario: Scenario, sites: ArrayLike) -> list[str]:
    """Every way in which the sites, given as rows, break the scenario. Empty means feasible."""
    rows = np.asarray(sites, np.int64)
    if len(rows) and rows.view(np.uint64).max() >= len(city.ids):  # so is a negative row
        return ["A site is not a candidate of this city."]
    return list(map(str, _Check(city, scenario, rows).faults(locks_only=False)))


def lock_violations(city: Instance, scenario: Scenario, locks: Ints) -> list[Message]:
    """Every way in which the locks alone break the scenario, whatever sites join them."""
    return _Check(city, scenario, locks).faults(locks_only=True) if len(locks) else []


class _Check:
    """A batch makes thousands of these, so a check touches only what its rule needs."""

    def __init__(self, city: Instance, scenario: Scenario, rows: Ints) -> None:
        self.city, self.scenario, self.rows = city, scenario, rows
        self.locks = set(scenario.locks)
        self.chosen = np.zeros(len(city.ids), bool)
        self.chosen[rows] = True

    @property
    def ids(self) -> list[Any]:
        ids: list[Any] = self.city.ids.take(self.rows).tolist()
        return ids

    @cached_property
    def named(self) -> set[Any]:
        return set(self.ids)

    def faults(self, *, locks_only: bool) -> list[Message]:
        """Run each check once. A rule that is set and has no check must not pass as kept."""
        for item in () if type(self.scenario) is Scenario and _KNOWS_ALL else fields(self.scenario):
            if item.name not in _KNOWN and getattr(self.scenario, item.name) != item.default:
                raise ClipperError(
                    f"The checker does not know the rule {item.name}, so it can pass no plan "
                    "under it. Drop that rule."
                )
        checks = _OF_LOCKS if locks_only else _EACH_ONCE
        return [fault for check in checks for fault in check(self)]

    def _distinct(self) -> Iterator[Message]:
        if np.count_nonzero(self.chosen) < len(self.rows):
            twice = [name for name, count in Counter(self.ids).items() if count > 1]
            yield Message(f"Sites {listing(twice)} are in the plan more than once.")

    def _locks(self) -> Iterator[Message]:
        if self.locks and (missing := self.locks - self.named):
            yield Message(f"The locks {listing(sorted(missing, key=str))} are not in the plan.")

    def _forbidden(self) -> Iterator[Message]:
        forbidden = self.scenario.forbidden
        if forbidden and (banned := self.named.intersection(forbidden) - self.locks):
            yield Message(f"Sites {listing(sorted(banned))} are forbidden and not locked.")

    def _active_groups(self) -> Iterator[Message]:
        if self.scenario.active_groups is None and _is_all_grouped(self.city):
            return
        outside = self.city.ids[self.rows[~self._in_active_group()[self.rows]]].tolist()
        if outside := sorted(set(outside) - self.locks):
            yield Message(
                f"Sites {listing(outside)} are in no active proposal group and not locked."
            )

    def _budget(self) -> Iterator[Message]:
        if len(self.rows) > self.scenario.budget:
            yield Message(
                f"The sites ({listing(self.ids)}) number {len(self.rows):,}, more than the budget "
                f"of {self.scenario.budget:,}. Raise the budget or drop some.",
                code="over_budget",
                fields={"sites": self.ids, "budget": self.scenario.budget},
            )

    def _in_active_group(self) -> Bools:
        wanted = self.scenario.active_groups
        return _in_any_group(self.city) if wanted is None else _in_groups(self.city, wanted)

    def _caps(self) -> Iterator[Message]:
        if self.scenario.caps == "none":
            return
        labels, codes = self.city.groups
        held = np.bincount(codes.take(self.rows), minlength=len(labels)).tolist()
        limits = self._limits()
        if all(map(operator.le, held, limits)):
            return
        for group, (count, cap) in enumerate(zip(held, limits, strict=True)):
            if count > cap:
                names = self.city.ids[self.rows[codes[self.rows] == group]].tolist()
                yield Message(
                    f"Group {labels[group]!r} holds {count:,} sites ({listing(names)}), more than "
                    f"its cap of {cap:,}. Raise the cap or drop some.",
                    code="over_cap",
                    fields={"sites": names, "group": labels[group], "cap": cap},
                )

    def _limits(self) -> list[float]:
        (labels, codes), policy, budget = self.city.groups, self.scenario.caps, self.scenario.budget
        if isinstance(policy, Mapping):
            return [policy.get(str(label), math.inf) for label in labels]
        share = math.ceil(budget / len(labels))
        if policy == "balanced" and not self.locks:
            return [share] * len(labels)
        locks = self.city.rows_of(self.scenario.locks)
        locked = np.bincount(codes.take(locks), minlength=len(labels)).tolist()
        if policy == "balanced":
            return [max(share, count) for count in locked]
        sizes = self._free_per_group(locks).tolist()
        rest, total = max(0, budget - len(locks)) * any(sizes), max(1, sum(sizes))
        shares = [rest * size // total for size in sizes]
        by_remainder = np.argsort([-(rest * size % total) for size in sizes], kind="stable")
        for group in by_remainder[: rest - sum(shares)]:
            shares[group] += 1
        return [own + math.ceil(1.5 * part) for own, part in zip(locked, shares, strict=True)]

    def _free_per_group(self, locks: Ints) -> Int64s:
        """The candidates in an active group that are neither locked nor forbidden."""
        (labels, codes), free = self.city.groups, self._in_active_group().copy()
        if self.scenario.active_groups is None:
            sizes = _grouped_per_group(self.city)
        else:
            sizes = np.bincount(codes[free], minlength=len(labels))
        for rows in (locks, self.city.rows_of(self.scenario.forbidden)):
            sizes = sizes - np.bincount(codes[rows[free[rows]]], minlength=len(labels))
            free[rows] = False
        return sizes

    def _usable(self) -> Bools:
        usable = self._in_active_group().copy()
        usable[self.city.rows_of(self.scenario.forbidden)] = False
        usable[self.city.rows_of(self.scenario.locks)] = True
        return usable

    def _asked(self, rule: float | Mapping[str, float]) -> list[float]:
        labels = self.city.groups.labels
        if isinstance(rule, Mapping):
            return [rule.get(str(label), 0) for label in labels]
        groups = zip(labels, _demand_of_groups(self.city), strict=True)
        return [rule if len(points) and label != "(outside)" else 0 for label, points in groups]

    def _min_sites(self) -> Iterator[Message]:
        if not (rule := self.scenario.min_sites):
            return
        (labels, codes), asked = self.city.groups, self._asked(rule)
        held = np.bincount(codes[self.rows], minlength=len(labels))
        if not isinstance(rule, Mapping) and np.any(held < asked):
            asked = list(map(min, asked, np.bincount(codes[self._usable()], minlength=len(labels))))
        for label, count, least in zip(labels, held.tolist(), asked, strict=True):
            if count < least:
                yield Message(
                    f"Group {label!r} holds {count:,} sites, fewer than its min_sites of {least:,}."
                )

    def _min_coverage(self) -> Iterator[Message]:
        if not (rule := self.scenario.min_coverage):
            return
        city, asked = self.city, self._asked(rule)

        def covered_by(rows: Ints) -> list[int]:
            reached = np.zeros(len(city.units), bool)
            reached[city.incidence.take(rows).indices] = True
            return [int(city.units[own[reached[own]]].sum()) for own in _demand_of_groups(city)]

        covered = covered_by(self.rows)
        totals = [int(city.units[own].sum()) for own in _demand_of_groups(city)]
        short = [g for g, p in enumerate(asked) if 100 * covered[g] < Fraction(str(p)) * totals[g]]
        if short and not isinstance(rule, Mapping):
            # A group may fall short if no usable candidate would add to it.
            most = covered_by(np.flatnonzero(self._usable()))
            short = [group for group in short if covered[group] < most[group]]
        for group in short:
            yield Message(
                f"Of the demand in group {city.groups.labels[group]!r}, "
                f"{100 * covered[group] / totals[group]:.6g} % is covered, less than its "
                f"min_coverage of {asked[group]:g} %."
            )

    def _serve(self) -> Iterator[Message]:
        for ids in self.scenario.serve:
            if self.named.isdisjoint(ids):
                yield Message(f"None of {listing(ids)} is a site, though serve asks for one.")

    def _conflicts(self) -> Iterator[Message]:
        classes = self.city.conflicts
        together = [self.named.intersection(members) for members in self.scenario.conflicts]
        if classes.rows:
            held = np.flatnonzero(self.chosen[classes.indices])
            owners = np.searchsorted(classes.indptr, held, side="right") - 1
            for crowded in np.unique(owners[1:][owners[1:] == owners[:-1]]):
                members = self.city.ids[classes.row(crowded)].tolist()
                together.append(self.named.intersection(members))
        for names in together:
            if len(names) > 1:
                sites = sorted(names)
                text = f"Sites {listing(sites)} are in one conflict class. Keep one of them."
                yield Message(text, code="in_conflict", fields={"sites": sites})

    def _spacing(self) -> Iterator[Message]:
        city, spacing = self.city, round(self.scenario.spacing * 1000)
        if spacing == 0 or len(self.rows) < 2:
            return
        if city.near is not None and (city.near_limit is None or spacing <= city.near_limit):
            (pairs, lengths), sources = city.near, self.rows
        elif city.geography is not None:
            exempt = city.rows_of(self.locks if self.scenario.exempt_locks else ())
            if city.geography.are_apart(self.rows, spacing, exempt):
                return
            pairs, lengths = city.geography.walks(self.rows, spacing)
            sources = np.arange(len(self.rows))
        else:
            yield Message(
                "The spacing cannot be checked: the city's distances do not reach that far."
            )
            return
        entries = pairs.positions(sources)
        close = entries[self.chosen.take(pairs.indices.take(entries))]
        close = close[lengths.take(close) < spacing]
        if not len(close):
            return
        starts = np.searchsorted(pairs.indptr, close, side="right") - 1
        starts, ends = starts if sources is self.rows else self.rows[starts], pairs.indices[close]
        for entry in np.flatnonzero(starts < ends):
            one, other = city.ids[[starts[entry], ends[entry]]].tolist()
            both_locked = one in self.locks and other in self.locks
            if not (both_locked and self.scenario.exempt_locks):
                metres = float(lengths[close[entry]] / 1000)
                yield Message(
                    f"Sites {one!r} and {other!r} are {metres:g} m apart, "
                    f"less than the spacing of {self.scenario.spacing:g} m. Drop one, "
                    f"{'set exempt_locks, ' if both_locked else ''}or lower the spacing.",
                    code="locks_too_close" if both_locked else "too_close",
                    fields={
                        "sites": [one, other],
                        "metres": metres,
                        "spacing": self.scenario.spacing,
                    },
                )


_CHECKS: dict[str, Callable[[_Check], Iterator[Message]]] = {
    "locks": _Check._locks,
    "forbidden": _Check._forbidden,
    "active_groups": _Check._active_groups,
    "budget": _Check._budget,
    "caps": _Check._caps,
    "conflicts": _Check._conflicts,
    "spacing": _Check._spacing,
    "exempt_locks": _Check._spacing,
    "min_sites": _Check._min_sites,
    "min_coverage": _Check._min_coverage,
    "serve": _Check._serve,
}
"""The check of each field of `Scenario`."""

_OBJECTIVE = ("decay",)
"""The fields that say what is maximised. They forbid no plan."""

_OF_FINISHED_PLANS = (
    *(_Check._locks, _Check._forbidden, _Check._active_groups),
    *(_Check._min_sites, _Check._min_coverage, _Check._serve),
)
"""The checks that say nothing about the locks alone."""

_EACH_ONCE = tuple(dict.fromkeys([_Check._distinct, *_CHECKS.values()]))
_OF_LOCKS = tuple(check for check in _EACH_ONCE if check not in _OF_FINISHED_PLANS)
_KNOWN = {*_CHECKS, *_OBJECTIVE}
_KNOWS_ALL = _KNOWN.issuperset(item.name for item in fields(Scenario))


def _in_groups(city: Instance, wanted: Iterable[object]) -> Bools:
    labels, members = city.proposal_groups
    inside, names = np.zeros(len(city.ids), bool), set(map(str, wanted))
    for position, label in enumerate(labels):
        if str(label) in names:
            inside[members.row(position)] = True
    return inside


@per_city
def _in_any_group(city: Instance) -> Bools:
    return _in_groups(city, city.proposal_groups.labels)


@per_city
def _grouped_per_group(city: Instance) -> Int64s:
    """Per accounting group, its candidates that are in a proposal group."""
    return np.bincount(city.groups.codes[_in_any_group(city)], minlength=len(city.groups.labels))


@per_city
def _is_all_grouped(city: Instance) -> bool:
    return bool(_in_any_group(city).all())


@per_city
def _demand_of_groups(city: Instance) -> list[Ints]:
    """Per accounting group, its demand points of some weight.

    Without positions, those are the ones that its candidates cover, or all if it is the only group.
    """
    labels, codes = city.groups
    if city.geography is not None:
        homes = codes[city.geography.demand_rows]
        lists = [np.flatnonzero(homes == group) for group in range(len(labels))]
    elif len(labels) == 1:
        lists = [np.arange(len(city.units))]
    else:
        members = (np.flatnonzero(codes == group) for group in range(len(labels)))
        lists = [np.unique(city.incidence.take(rows).indices) for rows in members]
    return [points[city.units[points] > 0] for points in lists]
