"""Local search: exchange one site for the best valid candidate until no exchange gains anything.

Invariant: `gains` is exact for the sites now seated, and `blocked` counts, for each candidate, the
sites that rule it out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.cpu.constraints import list_rivals, rivals_buffer
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.rng import below, new_stream
from clipper_gpu.kernels.cpu.spatial import dijkstra
from clipper_gpu.kernels.problem import Job
from clipper_gpu.kernels.threads import spans

_SEATS_PER_CALL = 256


class _Search(NamedTuple):
    incidence: Csr
    columns: Csr
    units: Int64s
    gains: Int64s
    covers: Int32s
    """Per demand point, the sites that cover it."""
    blocked: Int32s
    room: Int64s
    rivals: Int32s
    walking: dijkstra.Search
    """Scratch space."""


def exchange(
    incidence: Csr, columns: Csr, units: Int64s, job: Job, start: Int64s, seed: int
) -> Int64s:
    """Improve on the selections in `start`. Each pass visits the sites in a new random order."""
    rules, stream = job.constraints, new_stream(seed)
    search = _Search(
        incidence,
        columns,
        units,
        job.order.singleton.copy(),
        np.zeros(len(units), np.int32),
        (~rules.allowed).astype(np.int32),
        rules.at_most.limits.copy(),
        rivals_buffer(rules),
        dijkstra.new_search(rules.rivals.walks.streets),
    )
    seats = np.full(min(rules.rounds, incidence.rows), -1, np.int64)
    seats[: len(start)] = start
    _seat_all(search, rules, np.concatenate([rules.fixed, start]))
    changes = 1
    while changes:
        _shuffle(seats, stream)
        parts = spans(len(seats), _SEATS_PER_CALL)
        changes = sum(_visit(search, rules, seats[first:last]) for first, last in parts)
    chosen: Int64s = seats[seats >= 0]
    return chosen


@kernel
def _shuffle(seats: Int64s, stream: NDArray[np.uint64]) -> None:
    for item in range(len(seats)):
        other = item + below(stream, len(seats) - item)
        seats[item], seats[other] = seats[other], seats[item]


@kernel
def _seat_all(search: _Search, rules: Constraints, rows: Int64s) -> None:
    for row in rows:
        _move(search, rules, row, 1)


@kernel
def _visit(search: _Search, rules: Constraints, seats: Int64s) -> int:
    """Vacate each seat and give it to the best candidate. Its holder wins a tie."""
    changes, nothing_to_add = 0, False
    for seat in range(len(seats)):
        holder, least = seats[seat], 0
        if holder >= 0:
            _move(search, rules, holder, -1)
            least = search.gains[holder]
        elif nothing_to_add:
            continue
        row = _best_above(search, rules, least)
        seats[seat] = holder if row < 0 and least else row
        if seats[seat] >= 0:
            _move(search, rules, seats[seat], 1)
        changes += seats[seat] != holder
        nothing_to_add = seats[seat] < 0 or (nothing_to_add and seats[seat] == holder)
    return changes


@step
def _best_above(search: _Search, rules: Constraints, least: int) -> int:
    best = -1
    for account in range(len(search.room)):
        if search.room[account] > 0:
            for entry in range(
                rules.at_most.members.indptr[account], rules.at_most.members.indptr[account + 1]
            ):
                row = np.uint32(rules.at_most.members.indices[np.uint64(entry)])
                if search.gains[row] > least and search.blocked[row] == 0:
                    best, least = int(row), search.gains[row]
    return best


@step
def _move(search: _Search, rules: Constraints, row: int, change: int) -> None:
    """Seat a site with a change of 1, or remove it with -1."""
    for entry in range(search.incidence.indptr[row], search.incidence.indptr[row + 1]):
        point = search.incidence.indices[entry]
        search.covers[point] += change
        if search.covers[point] == max(change, 0):
            weight = change * search.units[point]
            for item in range(search.columns.indptr[point], search.columns.indptr[point + 1]):
                search.gains[np.uint32(search.columns.indices[np.uint64(item)])] -= weight
    search.room[rules.at_most.accounts[row]] -= change
    for item in range(list_rivals(rules.rivals, row, search.rivals, search.walking)):
        search.blocked[search.rivals[item]] += change
