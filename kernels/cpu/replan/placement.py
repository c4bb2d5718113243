"""Sites with their gains, losses, rivals and minimums kept current. They may break any rule.

Invariant: `gains` is the uncovered weight of each candidate, and `losses` the weight that each site
alone covers. `owners` and `closers` are exclusive ors of sites: the site itself, if there is one.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.constraints import Rivals
from clipper_gpu.kernels.cpu.constraints import list_rivals
from clipper_gpu.kernels.cpu.jit import kernel, step, subroutine
from clipper_gpu.kernels.cpu.spatial.dijkstra import Search

Whole = int | np.int64
"""A constant is passed as `np.int64`, or Numba would compile the callee once for each value."""
COVERED, COUNT, RETAINED = range(3)
BARRED = 2
"""In `closed`, for a candidate that no move of one site can open."""


class Minimums(NamedTuple):
    """They are numbered by set, and then by group."""

    helps: Csr
    """Per candidate, the minimums that a site there may count for."""
    helpers: Csr
    sets: int
    covers: Csr
    weights: Int64s
    homes: Int32s
    """Per demand point, the minimum of its group."""
    depths: Int32s
    surplus: Int64s
    """Per minimum, the sites or units beyond it. It is negative while that is not met."""


class Field(NamedTuple):
    """What does not change."""

    covers: Csr
    covered_by: Csr
    weights: Int64s
    accounts: Int32s
    rivals: Rivals
    standing: Bools
    """The candidates on which the earlier plan has a site."""
    budget: int


class Placement(NamedTuple):
    totals: Int64s
    sites: Int32s
    """The first `totals[COUNT]` count, in no order."""
    slots: Int32s
    """Per candidate, its place in `sites`, or -1."""
    gains: Int64s
    losses: Int64s
    closed: Int32s
    """Per candidate, how many sites rule it out, its own included."""
    closers: Int32s
    room: Int64s
    depths: Int32s
    owners: Int32s
    listed: Int32s
    marks: Bools
    search: Search
    """The last three are scratch space. `marks` is all false between steps."""


@kernel
def toggle_all(field: Field, now: Placement, need: Minimums, sites: Int64s, first: bool) -> None:
    """Place each site, or lift it if it stands. With the `first` sites, count the gains afresh."""
    for site in sites:
        toggle(field, now, need, site, not first)
    if first:
        for point in range(len(field.weights)):
            if now.depths[point] == 0:
                _add_gain(field, now, np.uint32(point), field.weights[point])


@subroutine
def toggle(
    field: Field, now: Placement, need: Minimums, site: Whole, with_gains: bool | np.bool_
) -> None:
    """Place a site, or lift it if it stands."""
    sign, change = -1 if now.slots[site] >= 0 else 1, 0
    if sign > 0:
        now.sites[now.totals[COUNT]], now.slots[site] = site, now.totals[COUNT]
    else:
        last = now.sites[now.totals[COUNT] - 1]
        now.sites[now.slots[site]], now.slots[last] = last, now.slots[site]
        now.slots[site] = -1
    now.room[field.accounts[site]] -= sign
    for item in range(distinct_rivals(field, now, site)):
        rival = np.uint32(now.listed[np.uint64(item)])
        now.closed[rival] += sign
        now.closers[rival] ^= site
    for entry in range(field.covers.indptr[site], field.covers.indptr[site + 1]):
        point = np.uint32(field.covers.indices[np.uint64(entry)])
        weight, others = sign * field.weights[point], now.depths[point] - (sign < 0)
        if others == 0:
            change += weight
            if with_gains:
                _add_gain(field, now, point, -weight)
        elif others == 1:
            now.losses[now.owners[point] ^ (site if sign < 0 else 0)] -= weight
        now.depths[point] += sign
        now.owners[point] ^= site
    now.losses[site] += change
    now.totals[COVERED] += change
    now.totals[COUNT] += sign
    now.totals[RETAINED] += sign * field.standing[site]
    count_towards(need, site, sign)


@step
def _add_gain(field: Field, now: Placement, point: np.uint32, weight: int) -> None:
    indptr, indices = field.covered_by
    if weight:
        for entry in range(indptr[point], indptr[point + 1]):
            now.gains[np.uint32(indices[np.uint64(entry)])] += weight


@subroutine
def distinct_rivals(field: Field, now: Placement, site: Whole) -> int:
    """List in `now.listed` a candidate and all that a site there rules out, each once."""
    count = 0
    for item in range(list_rivals(field.rivals, int(site), now.listed, now.search)):
        row = now.listed[np.uint64(item)]
        now.listed[np.uint64(count)] = row
        count += not now.marks[np.uint32(row)]
        now.marks[np.uint32(row)] = True
    for item in range(count):
        now.marks[np.uint32(now.listed[np.uint64(item)])] = False
    return count


@subroutine
def count_towards(need: Minimums, site: Whole, sign: Whole) -> None:
    """Count a site for (1) or no longer for (-1) the minimums."""
    if len(need.surplus) == 0:
        return
    for entry in range(need.helps.indptr[site], need.helps.indptr[site + 1]):
        if need.helps.indices[entry] < need.sets:
            need.surplus[need.helps.indices[entry]] += sign
    for entry in range(need.covers.indptr[site], need.covers.indptr[site + 1]):
        point = need.covers.indices[entry]
        if need.depths[point] == (sign < 0):
            need.surplus[need.homes[point]] += sign * need.weights[point]
        need.depths[point] += sign


@step
def narrowest_unmet(need: Minimums, site: Whole) -> int:
    """Of a site's minimums that are not met, the one with the fewest helpers, or -1."""
    narrowest, fewest = -1, 1 << 62
    if len(need.surplus):
        for entry in range(need.helps.indptr[site], need.helps.indptr[site + 1]):
            minimum = need.helps.indices[entry]
            helpers = need.helpers.indptr[minimum + 1] - need.helpers.indptr[minimum]
            if need.surplus[minimum] < 0 and helpers < fewest:
                narrowest, fewest = minimum, helpers
    return narrowest


@subroutine
def restores(need: Minimums, site: Whole, row: Whole) -> bool:
    """Whether a site on `row` would meet all of a lifted site's minimums."""
    count_towards(need, row, np.int64(1))
    met = narrowest_unmet(need, site) < 0
    count_towards(need, row, np.int64(-1))
    return met


@kernel
def is_spare(need: Minimums, site: Whole) -> bool:
    """Whether all of a site's minimums are met without it."""
    count_towards(need, site, np.int64(-1))
    met = narrowest_unmet(need, site) < 0
    count_towards(need, site, np.int64(1))
    return met
