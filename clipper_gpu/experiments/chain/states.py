"""The paper's edit chain: eleven policy states, E0 to E10, derived from one baseline plan."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, Ints
from clipper_gpu.kernels.constraints import rivals_of
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.arguments import expect_city
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.spacing import apart
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.values import whole_number
from clipper_gpu.policy.policy import Policy, resolve_policy
from clipper_gpu.solvers.greedy.ranking import singleton_units
from clipper_gpu.solvers.solve import solve

EXCLUSION_METRES, HALO_METRES = 75, 150


class Edit(NamedTuple):
    """One column of the paper's table. The shares are thousandths of the baseline's sites."""

    excluded: int
    locked: int
    halos: int
    spacing: int


EDITS = {
    "E0": Edit(0, 0, 0, 0),
    "E1": Edit(25, 0, 0, 0),
    "E2": Edit(50, 0, 0, 0),
    "E3": Edit(50, 100, 0, 0),
    "E4": Edit(75, 100, 0, 0),
    "E5": Edit(75, 150, 0, 25),
    "E6": Edit(100, 200, 0, 35),
    "E7": Edit(125, 200, 0, 45),
    "E8": Edit(125, 250, 10, 50),
    "E9": Edit(150, 300, 15, 55),
    "E10": Edit(175, 350, 20, 60),
}
_LAST = EDITS["E10"]


class State(NamedTuple):
    """One state of the chain, and how many circles of each kind its policy has."""

    name: str
    policy: Policy
    exclusions: int
    halos: int


def chain_states(
    city: Instance, budget: int, caps: str | Mapping[Any, int] = "balanced", backend: str = "auto"
) -> list[State]:
    """Derive E0 to E10. The baseline is full-set greedy, so every method meets the same states.

    Parameters
    ----------
    city : Instance
        A prepared city: the zones need positions.
    budget, caps
        As in `Scenario`, for all states.
    backend : str
        Where the baseline is solved.
    """
    if (geography := expect_city(city).geography) is None:
        raise ClipperError(
            "This city was made from arrays and has no positions, but the chain draws zones "
            "around sites. Make the city with clipper prepare."
        )
    start = Scenario(whole_number(budget, "budget", least=1), caps)
    sites = solve(city, start, backend=backend).sites
    by_contribution = sites[np.argsort(-singleton_units(city)[sites], kind="stable")]
    targets = by_contribution[: _share(_LAST.excluded, len(sites))]
    locks = city.ids[_lock_order(city, geography, by_contribution, len(targets))].tolist()
    centres = _dense_places(city, geography)
    circles = _circles(geography, targets, EXCLUSION_METRES, "baseline site")
    halos = _circles(geography, centres, HALO_METRES, "halo")

    states = []
    for name, edit in EDITS.items():
        zones = circles[: _share(edit.excluded, len(sites))], halos[: edit.halos]
        locked = locks[: _share(edit.locked, len(sites))]
        document = {
            "version": 1,
            "budget": start.budget,
            "caps": start.caps,
            "spacing": edit.spacing,
            "exclude": [*zones[0], *zones[1]] or None,
            "lock": [{"name": "baseline sites", "ids": locked}] if locked else None,
        }
        states.append(State(name, resolve_policy(document, city), *map(len, zones)))
    return states


def _share(thousandths: int, count: int) -> int:
    """To the nearest whole site, a half upwards."""
    return (thousandths * count + 500) // 1000


def _lock_order(city: Instance, geography: Geography, sites: Int64s, targeted: int) -> list[int]:
    """Again and again, the site with the most contribution × distance to its nearest lock.

    No two are closer on foot than the chain's widest spacing, so every prefix is feasible in every
    state. The first `targeted` sites come last, since a lock would undo their exclusion.
    """
    rivals = apart(city, round(1000 * _LAST.spacing)).rivals(city)
    contribution, xy = singleton_units(city)[sites], geography.xy[sites].astype(float)
    free, untargeted = np.ones(len(sites), bool), np.arange(len(sites)) >= targeted
    distance, wanted = np.ones(len(sites)), _share(_LAST.locked, len(sites))
    locks: list[int] = []
    while len(locks) < wanted and free.any():
        eligible = free & untargeted if (free & untargeted).any() else free
        best = int(np.argmax(np.where(eligible, contribution * distance, -1)))
        to_best = np.sqrt(np.square(xy - xy[best]).sum(axis=1))
        distance = np.minimum(distance, to_best) if locks else to_best
        locks.append(int(sites[best]))
        clashing = rivals_of(rivals, sites[best : best + 1]).indices
        free &= ~np.isin(sites, [locks[-1], *clashing])
    if len(locks) < wanted:
        warn(
            f"The chain asks for up to {wanted:,} locks, but only {len(locks):,} baseline sites "
            f"were found {_LAST.spacing} m apart. The last states lock those."
        )
    return locks


def _dense_places(city: Instance, geography: Geography) -> Ints:
    """The heaviest demand point of each of the heaviest cells, which are a halo's radius wide."""
    corners = geography.xy[geography.demand_rows] // (1000 * HALO_METRES)
    cells = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    falling = np.argsort(-city.units, kind="stable")
    heaviest = falling[np.unique(cells[falling], return_index=True)[1]]
    weights = np.bincount(cells, city.units)
    densest = np.argsort(-weights, kind="stable")[: min(_LAST.halos, np.count_nonzero(weights))]
    if len(densest) < _LAST.halos:
        warn(
            f"The chain asks for up to {_LAST.halos} halos, but only {len(densest)} cells of "
            f"{HALO_METRES} m hold demand. The last states have a halo on each."
        )
    return geography.demand_rows[heaviest[densest]]


def _circles(geography: Geography, rows: Ints, radius: int, name: str) -> list[dict[str, object]]:
    return [
        {"name": f"{name} {number}", "circle": {"lon": lon, "lat": lat, "radius": radius}}
        for number, (lon, lat) in enumerate(geography.lonlat[rows].tolist(), 1)
    ]
