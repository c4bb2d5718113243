"""A scenario resolved against a city: from ids and labels to the arrays that selectors read."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Distances
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.problem import Constraints, read_only
from clipper_gpu.model.checker import lock_violations
from clipper_gpu.model.groups import find_label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.caps import resolve_caps
from clipper_gpu.model.scenario import Scenario


def compile_rules(city: Instance, scenario: Scenario) -> Constraints:
    """Look everything up, and refuse locks that break the scenario's own rules."""
    locks = city.rows_of(scenario.locks, "locked")
    active, allowed = _active(city, scenario)
    allowed[city.rows_of(scenario.forbidden, "forbidden")] = False
    spacing = round(scenario.spacing * 1000)
    classes, classes_of = _conflict_classes(city, scenario)
    constraints = Constraints(
        rounds=scenario.budget - len(locks),
        locks=locks,
        allowed=allowed,
        active=active,
        accounts=city.groups.codes,
        members=city.derived("accounting members", city.groups.members),
        caps=resolve_caps(scenario, city.groups, locks, allowed),
        classes=classes,
        classes_of=classes_of,
        near=_near(city, spacing),
        spacing=spacing,
    )
    if broken := lock_violations(city, scenario, locks):
        rest = [f"There are {len(broken) - 5:,} more."] if len(broken) > 5 else []
        raise ClipperError("\n  ".join(["The locks break the policy.", *broken[:5], *rest]))
    return read_only(constraints)


def _active(city: Instance, scenario: Scenario) -> tuple[Bools, Bools]:
    """Which proposal groups are active, and which candidates stand in one of them."""
    labels, members = city.proposal_groups

    def candidates_of(active: Bools) -> Bools:
        inside = np.zeros(len(city.ids), bool)
        inside[members.take(np.flatnonzero(active)).indices] = True
        return inside

    active = np.full(len(labels), scenario.active_groups is None)
    if scenario.active_groups is None:
        return active, city.derived("proposed", lambda: candidates_of(active)).copy()
    for label in scenario.active_groups:
        active[find_label(label, labels, "proposal group")] = True
    return active, candidates_of(active)


def _conflict_classes(city: Instance, scenario: Scenario) -> tuple[Csr, Csr]:
    """The city's classes and then the scenario's, and the classes of each candidate."""

    def both_ways(classes: Csr) -> tuple[Csr, Csr]:
        return classes, Csr.grouping(classes.indices, len(city.ids), classes.owners())

    if not scenario.conflicts:
        return city.derived("conflict classes", lambda: both_ways(city.conflicts))
    rows = city.rows_of([name for members in scenario.conflicts for name in members], "conflict")
    lengths = [*city.conflicts.lengths(), *map(len, scenario.conflicts)]
    return both_ways(Csr.from_lengths(lengths, np.concatenate([city.conflicts.indices, rows])))


def _near(city: Instance, spacing: int) -> Distances:
    """Distances that hold every pair closer than the spacing."""
    count = len(city.ids)
    if spacing == 0:
        nobody = np.empty(0, np.int32)
        return city.derived("far", lambda: Distances(Csr.grouping(nobody, count), nobody))
    if city.near is not None and (city.near_limit is None or spacing <= city.near_limit):
        return city.near
    if city.geography is not None:
        # Only the widest walk so far is kept: it serves every narrower spacing too.
        kept: list[tuple[int, Distances]] = city.derived("wider walks", list)
        for limit, walks in tuple(kept):
            if limit >= spacing:
                return walks
        walks = city.geography.walks(np.arange(count, dtype=np.int32), spacing)
        kept[:] = [(spacing, walks)]
        return walks
    known = "none" if city.near is None else f"them only up to {(city.near_limit or 0) / 1000:g} m"
    raise ClipperError(
        f"A spacing of {spacing / 1000:g} m needs distances between candidates, and this city has "
        f"{known}. Lower the spacing, or pass `distances` that reach that far to from_arrays."
    )
