"""Two plans, district by district."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Ints
from clipper_gpu.model.groups import Label
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.sequence import first_cover
from clipper_gpu.records.compare_sites import counterparts


class DistrictChange(NamedTuple):
    """A district of the later city, or an accounting group if it has no districts.

    Coverage is in percent of the demand that stands in the district, whichever site covers it.
    It is None where there is no demand, and in a city made from arrays, whose demand has no place.
    """

    district: Label
    sites_before: int
    sites_after: int
    removed: int
    added: int
    coverage_before: float | None
    coverage_after: float | None
    coverage_change: float | None


def district_changes(before: Plan, after: Plan) -> tuple[DistrictChange, ...]:
    """Count both plans within the later city's districts, each on its own demand."""
    city = after.city
    labels, codes = (city.geography and city.geography.districts) or city.groups
    rows = counterparts(before.city, city)
    # What the later city lacks is counted one past its last district, and dropped.
    old_codes = np.where(rows >= 0, codes[rows], len(labels))
    old_sites = rows[before.sites]

    def count(sites: Ints) -> list[int]:
        return list(np.bincount(codes[sites[sites >= 0]], minlength=len(labels)).tolist())

    was, now = _coverage(before, old_codes, len(labels)), _coverage(after, codes, len(labels))
    columns = zip(
        labels,
        count(old_sites),
        count(after.sites),
        count(np.setdiff1d(old_sites, after.sites)),
        count(np.setdiff1d(after.sites, old_sites)),
        was,
        now,
        [None if a is None or b is None else b - a for a, b in zip(was, now, strict=True)],
        strict=True,
    )
    return tuple(map(DistrictChange._make, columns))


def _coverage(plan: Plan, codes: Ints, count: int) -> list[float | None]:
    city = plan.city
    if city.geography is None:
        return [None] * count
    homes = codes[city.geography.demand_rows]
    total, covered = np.zeros((2, count + 1), np.int64)
    np.add.at(total, homes, city.units)
    np.add.at(covered, homes, city.units * (first_cover(city, plan.sites) < len(plan.sites)))
    pairs = zip(covered[:count].tolist(), total[:count].tolist(), strict=True)
    return [100 * part / whole if whole else None for part, whole in pairs]
