"""The sites that a later plan dropped: what stood against each, and what took its place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s, Ints
from clipper_gpu.kernels.problem import Constraints
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan

_Nearest = tuple[Label | None, float | None]


class Removal(NamedTuple):
    """A site of the earlier plan that the later one does not hold."""

    id: Label
    status: str
    """"forbidden", "infeasible" or "feasible"."""
    reason: str | None
    """If infeasible: "no candidate", "inactive group", "spacing", "conflict", "cap" or "budget"."""
    replacement: Label | None
    """The nearest added site, if there is one."""
    metres: float | None
    """To it in a straight line; in a city made from arrays, by its `distances`."""


def counterparts(old: Instance, new: Instance) -> Int64s:
    """For each candidate of one city, the row of its id in another, or -1."""
    if old.ids.dtype.kind != new.ids.dtype.kind:
        return np.full(len(old.ids), -1, np.int64)
    if old is new or np.array_equal(old.ids, new.ids):
        return np.arange(len(old.ids), dtype=np.int64)
    order = np.argsort(new.ids)
    rows = order[np.searchsorted(new.ids, old.ids, sorter=order).clip(max=len(order) - 1)]
    return np.where(new.ids[rows] == old.ids, rows, -1).astype(np.int64)


def removals(
    before: Plan, after: Plan, removed: Sequence[Label], added: Sequence[Label]
) -> tuple[Removal, ...]:
    """Judge each removed site on its own, beside the later locks and the retained sites.

    The added sites do not count against it: they are the answer to the edit, not a part of it.
    """
    if not removed:
        return ()
    city, rules = after.city, compile_rules(after.city, after.scenario)
    old_rows, new_rows = before.city.rows_of(removed), city.rows_of(added)
    standing = np.zeros(len(city.ids), bool)
    standing[after.sites] = True
    standing[new_rows] = False
    standing[rules.locks] = True
    obstacles = _obstacles(rules, np.flatnonzero(standing))
    forbidden = set(removed).intersection(after.scenario.forbidden)

    def judged(name: Label, row: int) -> tuple[str, str | None]:
        if name in forbidden:
            return "forbidden", None
        if row < 0:
            return "infeasible", "no candidate"
        reason = next((rule for rule, blocked in obstacles.items() if blocked[row]), None)
        return "infeasible" if reason else "feasible", reason

    rows = counterparts(before.city, city)[old_rows]
    if (places := _places(before.city, old_rows, city)) is not None:
        nearest = _nearest_in_the_plane(places, city, new_rows)
    else:
        nearest = _nearest_by_distances(rows, city, new_rows)
    return tuple(
        Removal(name, *judged(name, row), *near)
        for name, row, near in zip(removed, rows.tolist(), nearest, strict=True)
    )


def _obstacles(rules: Constraints, sites: Ints) -> dict[str, np.ndarray]:
    """For each rule, the most specific first, the candidates that it keeps from joining `sites`."""
    count = len(rules.allowed)
    too_near, rivals = np.zeros(count, bool), np.zeros(count, bool)
    pairs = rules.near.pairs.positions(sites)
    too_near[rules.near.pairs.indices[pairs[rules.near.millimetres[pairs] < rules.spacing]]] = True
    rivals[rules.classes.take(rules.classes_of.take(sites).indices).indices] = True
    budget = rules.rounds + len(rules.locks)
    # A group with no cap has the budget as its cap, and the budget is then the truer reason.
    held = np.bincount(rules.accounts[sites], minlength=len(rules.caps))
    full = (held >= rules.caps) & (rules.caps < budget)
    return {
        "inactive group": ~rules.allowed,
        "spacing": too_near,
        "conflict": rivals,
        "cap": full[rules.accounts],
        "budget": np.full(count, len(sites) >= budget),
    }


def _places(old: Instance, rows: Int32s, new: Instance) -> Floats | None:
    """Candidates of the earlier city in the metres of the later, if both have a geography."""
    if old.geography is None or new.geography is None:
        return None
    if old.geography.crs == new.geography.crs:
        return old.geography.xy[rows] / 1000
    from pyproj import Transformer

    project = Transformer.from_crs("EPSG:4326", new.geography.crs, always_xy=True).transform
    return np.column_stack(project(*old.geography.lonlat[rows].T))


def _nearest_in_the_plane(places: Floats, city: Instance, added: Int32s) -> list[_Nearest]:
    if city.geography is None or not len(added):
        return [(None, None)] * len(places)
    from scipy.spatial import KDTree

    metres, positions = KDTree(city.geography.xy[added] / 1000).query(places)
    return list(zip(city.ids[added[positions]].tolist(), metres.round(1).tolist(), strict=True))


def _nearest_by_distances(rows: Int64s, city: Instance, added: Int32s) -> list[_Nearest]:
    is_added = np.zeros(len(city.ids), bool)
    is_added[added] = True

    def nearest(row: int) -> _Nearest:
        if row < 0 or city.near is None:
            return None, None
        pairs, lengths = city.near
        entries = pairs.positions(np.array([row]))
        entries = entries[is_added[pairs.indices[entries]]]
        if not len(entries):
            return None, None
        best = entries[lengths[entries].argmin()]
        return city.ids[pairs.indices[best]].item(), round(int(lengths[best]) / 1000, 1)

    return [nearest(row) for row in rows.tolist()]
