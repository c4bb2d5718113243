"""Sites that wander, with the worth of every swap kept current under weights that change.

Invariant, in the working `weights`: `gains` is the uncovered weight of each candidate, `losses`
the weight that each slot alone covers, and `rescues` the part of that which a candidate covers
too. Moving a slot's site to a candidate is thus worth `gain + rescue - loss`.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import step
from clipper_gpu.kernels.cpu.search.solution import close_rivals, gains_of
from clipper_gpu.kernels.residual import Residual

NEIGHBOURS = 40


class SwapTable(NamedTuple):
    sites: Int32s
    """Per slot, its candidate or -1."""
    weights: Int64s
    gains: Int64s
    losses: Int64s
    rescues: Int64s
    """Slot after slot, an entry per candidate."""
    depths: Int32s
    owners: Int32s
    """Per demand point, the exclusive or of the slots that cover it."""
    closed: Int32s
    room: Int64s
    neighbours: Int32s
    """Candidate after candidate, the NEIGHBOURS most like it. They are found when first needed."""
    listed: Int32s
    """Per candidate, the number of its neighbours, or -1 until they are found."""
    marks: Bools
    shared: Int64s
    met: Int32s
    """The last three are scratch space. `marks` and `shared` are all zero between steps."""


def new_table(problem: Residual, weights: Int64s, slots: int) -> SwapTable:
    """Empty slots."""
    if problem.walks.needed:
        raise ValueError("a swap table reads only lists of rivals: pass `problem.tabulated()`")
    count, points = len(problem.rows), len(weights)
    return SwapTable(
        sites=np.full(slots, -1, np.int32),
        weights=weights.copy(),
        gains=gains_of(problem, weights),
        losses=np.zeros(slots, np.int64),
        rescues=np.zeros(slots * count, np.int64),
        depths=np.zeros(points, np.int32),
        owners=np.zeros(points, np.int32),
        closed=np.zeros(count, np.int32),
        room=problem.caps.copy(),
        neighbours=np.zeros(count * NEIGHBOURS, np.int32),
        listed=np.full(count, -1, np.int32),
        marks=np.zeros(points, bool),
        shared=np.zeros(count, np.int64),
        met=np.zeros(count + 1, np.int32),
    )


@step
def move(problem: Residual, table: SwapTable, slot: int, target: int) -> int:
    """Put a slot's site on a candidate. Return the change in coverage, in the true weights."""
    site, change = table.sites[slot], cover_from(problem, table, slot, target)
    if site >= 0:
        table.room[problem.accounts[site]] += 1
        close_rivals(problem, table.closed, site, -1)
    table.room[problem.accounts[target]] -= 1
    close_rivals(problem, table.closed, target, 1)
    table.sites[slot] = target
    return change


@step
def cover_from(problem: Residual, table: SwapTable, slot: int, target: int) -> int:
    """The part of a move that concerns demand. With a target of -1, the slot covers nothing."""
    indptr, indices = problem.covers
    site, change = table.sites[slot], 0
    first, last = (indptr[site], indptr[site + 1]) if site >= 0 else (0, 0)
    # The points that both cover keep their slot, so a short move touches few.
    for entry in range(first, last):
        table.marks[np.uint32(indices[np.uint64(entry)])] = True
    for entry in range(indptr[max(target, 0)], indptr[target + 1]):
        point = np.uint32(indices[np.uint64(entry)])
        if table.marks[point]:
            table.marks[point] = False
        else:
            change += _count(problem, table, point, slot, 1)
    for entry in range(first, last):
        point = np.uint32(indices[np.uint64(entry)])
        if table.marks[point]:
            table.marks[point] = False
            change += _count(problem, table, point, slot, -1)
    return change


@step
def _count(problem: Residual, table: SwapTable, point: np.uint32, slot: int, sign: int) -> int:
    """Let a slot start (1) or cease (-1) to cover a point."""
    others, owners = table.depths[point] - (sign < 0), table.owners[point]
    table.depths[point] += sign
    table.owners[point] ^= slot
    weight = sign * table.weights[point]
    if others == 0:
        indptr, indices = problem.covered_by
        table.losses[slot] += weight
        start = np.uint64(slot * len(table.gains))
        for entry in range(indptr[point], indptr[point + 1]):
            row = np.uint32(indices[np.uint64(entry)])
            table.gains[row] -= weight
            table.rescues[start + row] += weight
        return int(sign * problem.weights[point])
    if others == 1:
        _credit(problem, table, point, owners ^ (slot if sign < 0 else 0), -weight)
    return 0


@step
def add_weight(problem: Residual, table: SwapTable, point: int, weight: int) -> None:
    """Raise or lower a point's working weight."""
    table.weights[point] += weight
    if table.depths[point] == 0:
        _spread(problem, table.gains, 0, point, weight)
    elif table.depths[point] == 1:
        _credit(problem, table, point, table.owners[point], weight)


@step
def _credit(
    problem: Residual, table: SwapTable, point: int | np.uint32, slot: int, weight: int
) -> None:
    table.losses[slot] += weight
    _spread(problem, table.rescues, slot * len(table.gains), point, weight)


@step
def _spread(
    problem: Residual, sums: Int64s, start: int, point: int | np.uint32, weight: int
) -> None:
    indptr, indices = problem.covered_by
    for entry in range(indptr[point], indptr[point + 1]):
        sums[np.uint64(start + indices[np.uint64(entry)])] += weight


@step
def list_neighbours(problem: Residual, table: SwapTable, site: int, weights: Int64s) -> None:
    """Find the candidates that share most of these weights, all positive, with a site."""
    covers, covered_by, shared, met = problem.covers, problem.covered_by, table.shared, 0
    for entry in range(covers.indptr[site], covers.indptr[site + 1]):
        point = covers.indices[entry]
        for item in range(covered_by.indptr[point], covered_by.indptr[point + 1]):
            row = np.uint32(covered_by.indices[np.uint64(item)])
            table.met[np.uint64(met)] = row
            met += shared[row] == 0
            shared[row] += weights[point]
    first, size, best = site * NEIGHBOURS, 0, table.neighbours
    for item in range(met):
        other, place = table.met[item], size
        if other == site:
            continue
        while place > 0 and shared[best[first + place - 1]] < shared[other]:
            if place < NEIGHBOURS:
                best[first + place] = best[first + place - 1]
            place -= 1
        if place < NEIGHBOURS:
            best[first + place] = other
            size = min(size + 1, NEIGHBOURS)
    for item in range(met):
        shared[table.met[item]] = 0
    table.listed[site] = size
