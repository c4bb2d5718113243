"""What the minimums per accounting group have in common: one number, or a table by group."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.kernels.errors import ClipperError, listing, naming
from clipper_gpu.kernels.minimums import OUTSIDE
from clipper_gpu.model.group_demand import has_demand
from clipper_gpu.model.groups import find_label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.group_tables import table_by_group, without_candidates
from clipper_gpu.model.rules.rule import PolicyChange, Relaxation, changed_value, shown
from clipper_gpu.model.terms import Draft
from clipper_gpu.model.values import FrozenTable
from clipper_gpu.model.wording import group_noun

Number = TypeVar("Number", int, float)


def parsed(
    value: object, key: str, check: Callable[[object, str], Number]
) -> Number | Mapping[str, Number]:
    """One checked number, or a table of them. An empty table asks for nothing, as 0 does."""
    if not hasattr(value, "items"):
        return check(0 if value is None else value, f"{key}, unless it is a table by group,")
    table = {str(k): check(v, f"The {key} of group {k!r}") for k, v in value.items()}
    return FrozenTable(table) if table else check(0, key)


def spelled(value: Number | Mapping[str, Number], city: Instance, key: str) -> object:
    """The value with its groups as the city spells them."""
    if not isinstance(value, Mapping):
        return value
    with naming(key):
        if empty := [name for name in without_candidates(value, city) if value[name]]:
            raise ClipperError(
                f"No candidate lies in {listing(empty)}, so no minimum can be kept there. "
                "Take it out of the table."
            )
        return table_by_group(value, city, key, "a minimum")


def by_group(value: Number | Mapping[str, Number], city: Instance) -> list[Number]:
    """What is asked of each group, in group order, before any is lowered."""
    labels = city.groups.labels
    if not isinstance(value, Mapping):
        pairs = zip(labels, has_demand(city).tolist(), strict=True)
        return [value if demand and label != OUTSIDE else 0 for label, demand in pairs]
    asked: list[Number] = [0] * len(labels)
    for label, least in value.items():
        asked[find_label(label, labels, "accounting group")] = least
    return asked


def usable(draft: Draft) -> Bools:
    """The candidates that are allowed or locked."""
    marks = draft.allowed.copy()
    marks[draft.fixed] = True
    return marks


def lowered_words(city: Instance, lowered: Bools, values: list[str]) -> str:
    """The groups whose minimum was lowered, each with what is asked of it instead."""
    names = [f"{city.groups.labels[g]} ({values[g]})" for g in np.flatnonzero(lowered)]
    return ", ".join(names[:6]) + (f" and {len(names) - 6:,} more" if len(names) > 6 else "")


def table_words(city: Instance, table: Mapping[str, Number], unit: str) -> str:
    """A table for the report."""
    kind = "group " if group_noun(city) == "group" else ""  # a cluster's name is a bare number
    return "; ".join(f"{shown(least)}{unit} in {kind}{group}" for group, least in table.items())


def changes(key: str, old: object, new: object, unit: str = "") -> Iterator[PolicyChange]:
    """The change of the number, or of each line of the table."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for group in sorted({*old, *new}):
            if (before := old.get(group, 0)) != (after := new.get(group, 0)):
                text = f"{key} of {group}: {shown(before)} to {shown(after)}{unit}"
                yield PolicyChange(key, {group: before}, {group: after}, text)
    else:
        was, now = (dict(value) if isinstance(value, Mapping) else value for value in (old, new))
        yield from changed_value(key, was, now, "" if isinstance(new, Mapping) else unit)


def relaxations(
    value: Number | Mapping[str, Number], city: Instance, key: str, unit: str
) -> Iterator[Relaxation]:
    """The one number, or each line of the table."""
    if isinstance(value, Mapping):
        for group, least in value.items():
            if least:
                others = {name: kept for name, kept in value.items() if name != group}
                yield Relaxation(table_words(city, {group: least}, unit), {key: others})
    elif value:
        yield Relaxation(f"{shown(value)}{unit} in each {group_noun(city)}", {key: 0})
