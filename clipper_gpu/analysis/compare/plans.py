"""Two plans side by side. Sites are matched by id, so the plans may rest on different trips."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.analysis.compare.settings import policy_changes
from clipper_gpu.analysis.compare.sites import Removal, counterparts, removals
from clipper_gpu.analysis.score import score_values
from clipper_gpu.kernels.arrays import Ints
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.arguments import expect_plan
from clipper_gpu.model.coverage import added_units, first_cover
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.rule import PolicyChange

_SAME_PLACE = 0.001  # degrees: about a block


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


def _district_changes(before: Plan, after: Plan) -> tuple[DistrictChange, ...]:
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


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What changed from one plan to another. All but the lists of ids is worked out on first use.

    Attributes
    ----------
    before, after : Plan
    retained, removed, added : tuple of ids
        In the order of the plan that holds them; `retained` in that of `after`.
    removed_forbidden, removed_infeasible, removed_feasible : tuple of ids
        The removed sites that the later policy forbids; that another of its rules keeps from
        standing beside its locks and the retained sites; and the rest.
    removals : tuple of Removal
        For each removed site, the reason and the nearest added site.
    coverage_change : float
        In percentage points. It is the sum of `change_from_data` and `change_from_plan`.
    districts : tuple of DistrictChange
    policy_changes : tuple of PolicyChange
    """

    before: Plan
    after: Plan
    retained: tuple[Label, ...]
    removed: tuple[Label, ...]
    added: tuple[Label, ...]

    @property
    def coverage_change(self) -> float:
        return self.after.coverage - self.before.coverage

    @cached_property
    def removed_forbidden(self) -> tuple[Label, ...]:
        forbidden = set(self.removed).intersection(self.after.scenario.forbidden)
        return tuple(name for name in self.removed if name in forbidden)

    @property
    def removed_infeasible(self) -> tuple[Label, ...]:
        return tuple(site.id for site in self.removals if site.status == "infeasible")

    @property
    def removed_feasible(self) -> tuple[Label, ...]:
        return tuple(site.id for site in self.removals if site.status == "feasible")

    @cached_property
    def removals(self) -> tuple[Removal, ...]:
        return removals(self.before, self.after, self.removed, self.added)

    @property
    def same_data(self) -> bool:
        """Whether both plans were made on one city: the same streets, trips and settings."""
        one, other = self.before.city, self.after.city
        return one is other or one.checksum == other.checksum

    @property
    def decayed(self) -> bool:
        """Whether either plan was made for short walks."""
        return self.before.scenario.decay is not None or self.after.scenario.decay is not None

    @cached_property
    def change_from_data(self) -> float:
        """The points that the earlier plan, left as it was, gains or loses in the later city."""
        if self.same_data:
            return 0.0
        city, rows = self.after.city, counterparts(self.before.city, self.after.city)
        sites = rows[self.before.sites]
        covered = int(added_units(city, sites[sites >= 0]).sum())
        return city.percent_of(covered) - self.before.coverage

    @property
    def change_from_plan(self) -> float:
        """The points by which the later plan differs from the earlier, both in the later city."""
        return self.coverage_change - self.change_from_data

    @cached_property
    def districts(self) -> tuple[DistrictChange, ...]:
        return _district_changes(self.before, self.after)

    @cached_property
    def policy_changes(self) -> tuple[PolicyChange, ...]:
        return policy_changes(self.before, self.after)

    @property
    def median_move(self) -> float | None:
        """The median metres from a removed site to the nearest added one, if any is known."""
        metres = [site.metres for site in self.removals if site.metres is not None]
        return round(float(np.median(metres)), 2) if metres else None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON: the counts first, then the ids and details."""
        return {
            "retained": len(self.retained),
            "removed": len(self.removed),
            "added": len(self.added),
            "removed_forbidden": len(self.removed_forbidden),
            "removed_infeasible": len(self.removed_infeasible),
            "removed_feasible": len(self.removed_feasible),
            "coverage_change": self.coverage_change,
            "change_from_data": self.change_from_data,
            "change_from_plan": self.change_from_plan,
            "same_data": self.same_data,
            "median_move": self.median_move,
            "before": _summary(self.before) | score_values(self.before, with_walk=self.decayed),
            "after": _summary(self.after) | score_values(self.after, with_walk=self.decayed),
            "policy_changes": [change._asdict() for change in self.policy_changes],
            "districts": [district._asdict() for district in self.districts],
            "retained_ids": list(self.retained),
            "removed_ids": list(self.removed),
            "added_ids": list(self.added),
            "removals": [site._asdict() for site in self.removals],
        }

    def __repr__(self) -> str:
        return (
            f"<Comparison: {len(self.retained):,} sites retained, {len(self.removed):,} removed, "
            f"{len(self.added):,} added, coverage {self.coverage_change:+.2f} points>"
        )


def compare(before: Plan, after: Plan) -> Comparison:
    """Find the sites that were retained, removed and added, and what that did to coverage.

    Parameters
    ----------
    before, after : Plan
        Plans on one city, or on two cities prepared for the same place.

    Raises
    ------
    ClipperError
        If the two cities have fewer than half of their candidates in common.
    """
    for plan in (before, after):
        expect_plan(getattr(plan, "city", None), plan)
    if before.city is not after.city:
        _check_same_place(before.city, after.city)
    old, new = before.ids.tolist(), after.ids.tolist()
    kept = set(old).intersection(new)
    return Comparison(
        before,
        after,
        retained=tuple(name for name in new if name in kept),
        removed=tuple(name for name in old if name not in kept),
        added=tuple(name for name in new if name not in kept),
    )


def _check_same_place(old: Instance, new: Instance) -> None:
    rows = counterparts(old, new)
    shared = rows >= 0
    count, sizes = int(shared.sum()), f"{len(old.ids):,} and {len(new.ids):,} candidates"
    cure = (
        "Prepare both cities from the same streets and grid. To judge one plan's sites in the "
        "other city, use clipper evaluate."
    )
    if 2 * count < min(len(old.ids), len(new.ids)):
        raise ClipperError(
            f"The plans were made on different streets: their cities have {sizes}, and "
            f"{count:,} in common, so their sites cannot be matched by id. {cure}"
        )
    if old.lonlat is not None and new.lonlat is not None:
        shifts = np.abs(old.lonlat[shared] - new.lonlat[rows[shared]]).max(axis=1)
        if np.median(shifts) > _SAME_PLACE:
            raise ClipperError(
                f"The plans were made on different streets: one id names different places. {cure}"
            )
    if count < max(len(old.ids), len(new.ids)):
        warn(
            f"The plans were made on different streets or grids: their cities have {sizes}, and "
            f"{count:,} in common. A site that the later city lacks counts as removed."
        )


def _summary(plan: Plan) -> dict[str, object]:
    return {
        "sites": len(plan.sites),
        "covered": plan.covered,
        "total": plan.city.weight_of(plan.city.total_units),
        "coverage": plan.coverage,
        "stop": plan.stop,
    }
