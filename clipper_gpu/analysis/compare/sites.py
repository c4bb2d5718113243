"""The sites that a later plan dropped: what stood against each, and what took its place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s, Ints
from clipper_gpu.model.compile import obstacles
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.exclusions import Exclusions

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
    city = after.city
    old_rows, new_rows = before.city.rows_of(removed), city.rows_of(added)
    standing = np.zeros(len(city.ids), bool)
    standing[after.sites] = True
    standing[new_rows] = False
    standing[city.rows_of(after.scenario.locks)] = True
    rows = counterparts(before.city, city)[old_rows]
    if (places := _places(before.city, old_rows, city)) is not None:
        nearest = _nearest_in_the_plane(places, city, new_rows)
    else:
        nearest = _nearest_by_distances(rows, city, new_rows)
    verdicts = _judged(after, np.flatnonzero(standing), rows.tolist())
    return tuple(
        Removal(name, *verdict, *near)
        for name, verdict, near in zip(removed, verdicts, nearest, strict=True)
    )


def _judged(plan: Plan, standing: Ints, rows: list[int]) -> list[tuple[str, str | None]]:
    """The status and the reason of each row, or of -1 for no candidate, beside standing sites."""
    budget = plan.scenario.budget
    found = obstacles(plan.city, plan.scenario, standing, [row for row in rows if row >= 0])

    def judged(row: int) -> tuple[str, str | None]:
        if row < 0:
            return "infeasible", "no candidate"
        for rule, obstacle in found[row]:
            if isinstance(rule, Exclusions):
                return "forbidden", None
            # A cap of the whole budget binds no sooner than the budget, which is the truer reason.
            if rule.removal and obstacle.limit < budget:
                return "infeasible", rule.removal[0]
        return ("infeasible", "budget") if len(standing) >= budget else ("feasible", None)

    return list(map(judged, rows))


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
