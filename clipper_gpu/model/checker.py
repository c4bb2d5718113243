"""The feasibility checker: a second reading of the rules, which every plan must pass.

It starts again from the scenario's ids and shares no code with the selectors, the resolved
constraints or the resolved caps, so that one mistake cannot both make a plan and approve it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from clipper_gpu.kernels.arrays import Bools, Ints
from clipper_gpu.kernels.errors import ClipperError, Message, listing
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.scenario import Scenario


def violations(city: Instance, scenario: Scenario, sites: ArrayLike) -> list[str]:
    """Every way in which the sites, given as rows, break the scenario. Empty means feasible."""
    rows = np.asarray(sites, np.int64)
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(city.ids):
        return ["A site is not a candidate of this city."]
    return list(map(str, _Check(city, scenario, rows).faults(locks_only=False)))


def lock_violations(city: Instance, scenario: Scenario, locks: Ints) -> list[Message]:
    """Every way in which the locks alone break the scenario, whatever sites join them."""
    return _Check(city, scenario, locks).faults(locks_only=True) if len(locks) else []


class _Check:
    def __init__(self, city: Instance, scenario: Scenario, rows: Ints) -> None:
        self.city, self.scenario, self.rows = city, scenario, rows
        self.ids = city.ids[rows].tolist()
        self.named, self.locks = set(self.ids), set(scenario.locks)
        self.chosen = np.zeros(len(city.ids), bool)
        self.chosen[rows] = True

    def faults(self, *, locks_only: bool) -> list[Message]:
        """Run each check once. A rule that is set and has no check must not pass as kept."""
        for item in fields(self.scenario):
            known = item.name in _CHECKS or item.name in _OBJECTIVE
            if not known and getattr(self.scenario, item.name) != item.default:
                raise ClipperError(
                    f"The checker does not know the rule {item.name}, so it can pass no plan "
                    "under it. Drop that rule."
                )
        checks = dict.fromkeys([_Check._distinct, *_CHECKS.values()])
        skipped = _OF_FINISHED_PLANS if locks_only else ()
        return [fault for check in checks if check not in skipped for fault in check(self)]

    def _distinct(self) -> Iterator[Message]:
        if len(self.named) < len(self.ids):
            twice = [name for name, count in Counter(self.ids).items() if count > 1]
            yield Message(f"Sites {listing(twice)} are in the plan more than once.")

    def _locks(self) -> Iterator[Message]:
        if missing := self.locks - self.named:
            yield Message(f"The locks {listing(sorted(missing, key=str))} are not in the plan.")

    def _forbidden(self) -> Iterator[Message]:
        if banned := self.named.intersection(self.scenario.forbidden) - self.locks:
            yield Message(f"Sites {listing(sorted(banned))} are forbidden and not locked.")

    def _active_groups(self) -> Iterator[Message]:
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
        held = np.bincount(codes[self.rows], minlength=len(labels)).tolist()
        for group, (count, cap) in enumerate(zip(held, self._limits(), strict=True)):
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
        locks = self.city.rows_of(self.scenario.locks)
        locked = np.bincount(codes[locks], minlength=len(labels)).tolist()
        if policy == "balanced":
            return [max(math.ceil(budget / len(labels)), count) for count in locked]
        free = self._in_active_group().copy()
        free[locks] = free[self.city.rows_of(self.scenario.forbidden)] = False
        sizes = np.bincount(codes[free], minlength=len(labels)).tolist()
        rest, total = max(0, budget - len(locks)) * any(sizes), max(1, sum(sizes))
        shares = [rest * size // total for size in sizes]
        by_remainder = np.argsort([-(rest * size % total) for size in sizes], kind="stable")
        for group in by_remainder[: rest - sum(shares)]:
            shares[group] += 1
        factor = Fraction(3, 2)
        return [own + math.ceil(factor * share) for own, share in zip(locked, shares, strict=True)]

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
            pairs, lengths = city.geography.walks(self.rows, spacing)
            sources = np.arange(len(self.rows))
        else:
            yield Message(
                "The spacing cannot be checked: the city's distances do not reach that far."
            )
            return
        entries = pairs.positions(sources)
        starts = np.repeat(self.rows, pairs.indptr[sources + 1] - pairs.indptr[sources])
        ends = pairs.indices[entries]
        close = self.chosen[ends] & (starts < ends) & (lengths[entries] < spacing)
        for entry in np.flatnonzero(close):
            one, other = city.ids[[starts[entry], ends[entry]]].tolist()
            both_locked = one in self.locks and other in self.locks
            if not (both_locked and self.scenario.exempt_locks):
                metres = float(lengths[entries[entry]] / 1000)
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


def _in_groups(city: Instance, wanted: Iterable[object]) -> Bools:
    labels, members = city.proposal_groups
    inside, names = np.zeros(len(city.ids), bool), set(map(str, wanted))
    for position, label in enumerate(labels):
        inside[members.row(position)] |= str(label) in names
    return inside


@per_city
def _in_any_group(city: Instance) -> Bools:
    return _in_groups(city, city.proposal_groups.labels)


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
