"""Caps: the most sites in each accounting group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import naming
from clipper_gpu.model.groups import find_label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.budget import Budget
from clipper_gpu.model.rules.group_tables import table_by_group
from clipper_gpu.model.rules.locks import Locks
from clipper_gpu.model.rules.rule import (
    Context,
    PolicyChange,
    Reason,
    Relaxation,
    Rule,
    changed_value,
    shown,
)
from clipper_gpu.model.terms import (
    AtMostPerGroup,
    Draft,
    Obstacle,
    Term,
)
from clipper_gpu.model.values import (
    FrozenTable,
    one_of,
    whole_number,
)
from clipper_gpu.model.wording import group_noun
from clipper_gpu.text.numbers import counted

CAP_POLICIES = ("none", "balanced", "prioritized")


@dataclass
class Caps(Rule):
    caps: str | Mapping[str, int]

    kind, label, topic = "caps", "Caps", "Caps"
    removal, compiles_last = ("cap", "Over the cap"), True

    @classmethod
    def parse(cls, caps: object) -> Self:
        if not hasattr(caps, "items"):
            return cls(one_of(caps, CAP_POLICIES, "caps, unless it is a table by group,"))
        table = {str(k): whole_number(v, f"The cap of group {k!r}") for k, v in caps.items()}
        return cls(FrozenTable(table))

    def spelled_as_in(self, city: Instance) -> Self:
        if isinstance(self.caps, str):
            return self
        with naming("caps"):
            return self.parse(table_by_group(self.caps, city, "caps", "a cap"))

    @property
    def grows_with_budget(self) -> bool:
        """If so, the first sites of a large plan are not the plan for a small budget."""
        return self.caps in ("balanced", "prioritized")

    def limits(self, draft: Draft, budget: int) -> Int64s:
        """The cap of each group, in group order. A group with no cap gets the whole budget."""
        (labels, codes), locks = draft.city.groups, draft.fixed
        if not self.grows_with_budget:
            limits = np.full(len(labels), budget, np.int64)
            for label, cap in () if isinstance(self.caps, str) else self.caps.items():
                limits[find_label(label, labels, "accounting group")] = cap
            return limits
        locked = np.bincount(codes.take(locks), minlength=len(labels))
        if self.caps == "balanced":
            return np.maximum(locked, -(-budget // len(labels)))
        shares = largest_remainder(budget - len(locks), draft.free_per_group().tolist())
        return np.add(locked, [(3 * share + 1) // 2 for share in shares])  # 1.5 times, rounded up

    def terms(self, draft: Draft) -> Iterator[Term]:
        if self.caps == "none":
            return
        groups = draft.city.groups
        limits = self.limits(draft, draft.budget)
        if isinstance(self.caps, str):
            yield AtMostPerGroup(limits, limits < draft.budget)
        else:
            yield AtMostPerGroup(limits, np.array([str(g) in self.caps for g in groups.labels]))

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        group, cap = context.city.groups.labels[obstacle.group], obstacle.limit
        text = f"Its group, {group!r}, has reached its cap of {counted(cap, 'site')}."
        return Reason("cap", text, {"group": group, "cap": cap})

    def describe(self, context: Context) -> Iterator[str]:
        noun, locks = group_noun(context.city), context.rule(Locks).locks
        if not isinstance(self.caps, str):
            if self.caps:
                kind = "group " if noun == "group" else ""  # a cluster's name is a bare number
                limits = "; ".join(f"{cap:,} in {kind}{group}" for group, cap in self.caps.items())
                yield f"The most sites per {noun}: {limits}."
        elif self.caps == "balanced":
            share = -(-context.rule(Budget).budget // len(context.city.groups.labels))
            unless = ", unless it has more locked ones" if locks else ""
            most = counted(share, "site")
            yield f"No {noun} gets more than an equal share of the budget, {most}{unless}."
        elif self.caps == "prioritized":
            besides = ", besides its locked sites" if locks else ""
            yield (
                f"The budget is shared out by each {noun}’s permitted candidates, and none gets "
                f"more than one and a half times its share, rounded up{besides}."
            )

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        old, new = self.caps, later.caps
        if isinstance(old, str) or isinstance(new, str):
            was, now = (caps if isinstance(caps, str) else dict(caps) for caps in (old, new))
            yield from changed_value("caps", was, now)
            return
        for group in sorted({*old, *new}):
            if (before := old.get(group)) != (after := new.get(group)):
                text = f"cap of {group}: {shown(before)} to {shown(after)}"
                yield PolicyChange("caps", {group: before}, {group: after}, text)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if self.caps and self.caps != "none":
            yield Relaxation(
                self.caps if isinstance(self.caps, str) else "by table", {"caps": "none"}
            )


def largest_remainder(amount: int, claims: Sequence[int]) -> list[int]:
    """Split `amount` in proportion to the claims, ties by position. No claims, no shares."""
    total = sum(claims)
    if amount <= 0 or total == 0:
        return [0] * len(claims)
    parts = [divmod(amount * claim, total) for claim in claims]
    shares = [whole for whole, _ in parts]
    for position in sorted(range(len(parts)), key=lambda i: -parts[i][1])[: amount - sum(shares)]:
        shares[position] += 1
    return shares
