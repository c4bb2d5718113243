"""A set of sites, with every gain and loss kept current as sites are placed and lifted.

Invariant: `gains` is the uncovered weight of each candidate, `losses` the weight that each site
alone covers, and `owners` the exclusive or of each point's sites: the site itself, if it has one.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.spatial.dijkstra import Search, new_search
from clipper_gpu.kernels.cpu.spatial.kept_walks import list_within
from clipper_gpu.kernels.residual import Residual


class Solution(NamedTuple):
    chosen: Bools
    gains: Int64s
    losses: Int64s
    closed: Int32s
    """Per candidate, how many sites rule it out, its own included."""
    room: Int64s
    depths: Int32s
    """Per demand point, how many sites cover it."""
    owners: Int32s
    walking: Search


def empty_solution(problem: Residual) -> Solution:
    """No sites yet."""
    count, points = len(problem.rows), len(problem.weights)
    return Solution(
        np.zeros(count, bool),
        gains_of(problem, problem.weights),
        np.zeros(count, np.int64),
        np.zeros(count, np.int32),
        problem.caps.copy(),
        np.zeros(points, np.int32),
        np.zeros(points, np.int32),
        new_search(problem.walks.streets),
    )


def gains_of(problem: Residual, weights: Int64s) -> Int64s:
    """What each candidate covers of these weights."""
    gains = np.zeros(len(problem.rows), np.int64)
    _add_rows(problem.covers, weights.copy(), gains)  # a copy is writable: one specialisation
    return gains


@kernel
def _add_rows(covers: Csr, weights: Int64s, gains: Int64s) -> None:
    for row in range(len(gains)):
        for entry in range(covers.indptr[row], covers.indptr[row + 1]):
            gains[row] += weights[np.uint32(covers.indices[np.uint64(entry)])]


@step
def close_rivals(problem: Residual, closed: Int32s, site: int, sign: int) -> None:
    """Count a site for (1) or no longer for (-1) itself and all that the lists rule out."""
    closes, rivals = problem.closes, problem.rivals
    closed[site] += sign
    for place in range(closes.indptr[site], closes.indptr[site + 1]):
        rival = closes.indices[place]
        for entry in range(rivals.indptr[rival], rivals.indptr[rival + 1]):
            closed[np.uint32(rivals.indices[np.uint64(entry)])] += sign


@step
def _close_walked(problem: Residual, solution: Solution, site: int, sign: int) -> None:
    """The same for a spacing that is walked."""
    for item in range(list_within(problem.walks, solution.walking, np.int64(problem.rows[site]))):
        rival = problem.numbers[np.uint32(solution.walking.reached[np.uint64(item)])]
        if rival >= 0:
            solution.closed[np.uint32(rival)] += sign


@kernel
def toggle(problem: Residual, solution: Solution, site: int) -> int:
    """Place a site, or lift it if it stands. Return the change in coverage."""
    covers, covered_by = problem.covers, problem.covered_by
    sign, change = -1 if solution.chosen[site] else 1, 0
    solution.chosen[site] = sign > 0
    solution.room[problem.accounts[site]] -= sign
    close_rivals(problem, solution.closed, site, sign)
    if problem.walks.limit >= 0:
        _close_walked(problem, solution, site, sign)
    for entry in range(covers.indptr[site], covers.indptr[site + 1]):
        point = np.uint32(covers.indices[np.uint64(entry)])
        weight, others = sign * problem.weights[point], solution.depths[point] - (sign < 0)
        if others == 0:
            change += weight
            for item in range(covered_by.indptr[point], covered_by.indptr[point + 1]):
                solution.gains[np.uint32(covered_by.indices[np.uint64(item)])] -= weight
        elif others == 1:
            solution.losses[solution.owners[point] ^ (site if sign < 0 else 0)] -= weight
        solution.depths[point] += sign
        solution.owners[point] ^= site
    solution.losses[site] += change
    return change


@kernel
def toggle_all(problem: Residual, solution: Solution, sites: Int64s) -> int:
    """`toggle` each site in turn. A call from Python costs about as much as a site does."""
    change = 0
    for site in sites:
        change += toggle(problem, solution, site)
    return change


@kernel
def best_valid(problem: Residual, solution: Solution, among: Bools, above: int) -> int:
    """The first of the valid candidates with the largest gain, or -1 if none gains over `above`."""
    best = -1
    for row in range(len(among)):
        if solution.gains[row] > above:  # noqa: SIM102 (the rare case reads the other arrays)
            if (
                among[row]
                and solution.closed[row] == 0
                and solution.room[problem.accounts[row]] > 0
            ):
                best, above = row, solution.gains[row]
    return best


@kernel
def best_swap(problem: Residual, solution: Solution, among: Bools, site: int) -> tuple[int, int]:
    """What a site would gain in its best place, and that place: 0 and -1 if no move pays."""
    loss = -toggle(problem, solution, site)
    best = best_valid(problem, solution, among, loss)
    gain = solution.gains[best] - loss if best >= 0 else 0
    toggle(problem, solution, site)
    return gain, best
