"""A residual problem narrowed to some candidates. Demand points covered alike are merged."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import arrays_kernel, kernel
from clipper_gpu.kernels.cpu.rng import mixed
from clipper_gpu.kernels.cpu.tiles import transposed
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual

_PIECE = 8_000_000
"""About the array entries that one piece of work touches."""


def narrowed(problem: Residual, keep: Bools) -> tuple[Residual, Int32s]:
    """The problem with only the candidates in `keep`, and each point's number there, or -1."""
    kept = np.flatnonzero(keep)
    signatures = _signatures(problem.covers, kept, read_only(problem.weights))
    points, numbers, weights = _merged(signatures, problem.weights)
    covers = read_only(Csr(*renumbered(problem.covers, kept, numbers)))

    closes = problem.closes.take(kept)
    used, lists = np.unique(closes.indices, return_inverse=True)
    places = np.where(keep, np.cumsum(keep) - 1, -1).astype(np.int32)
    rivals = Csr(*renumbered(problem.rivals, used.astype(np.int64), places))
    closes = Csr(closes.indptr, lists.astype(np.int32))
    closes = closes.where(_binding(closes, rivals))
    core = Residual(
        rows=problem.rows[kept],
        valid=problem.valid[kept],
        covers=covers,
        covered_by=transposed(covers, len(weights)),
        weights=weights,
        accounts=problem.accounts[kept].astype(np.int32),
        caps=problem.caps,
        budget=min(problem.budget, len(kept)),
        closes=closes,
        rivals=rivals,
        walks=problem.walks,
        numbers=np.append(places, np.int32(-1))[problem.numbers],
    )
    return read_only(core), points


def per_piece(problem: Residual, *, placings: float, more: int = 0) -> int:
    """How many tasks take some milliseconds, if each is like placing so many sites and `more`."""
    placing = len(problem.covers.indices) ** 2 // max(len(problem.rows) * len(problem.weights), 1)
    return max(_PIECE // (int(placing * placings) + more + 1), 1)


def _binding(closes: Csr, rivals: Csr) -> Bools:
    """Which entries of `closes` name a list with someone in it but the candidate itself."""
    lengths = rivals.lengths()[closes.indices]
    first = np.append(rivals.indices, -1)[rivals.indptr[closes.indices]]
    binding: Bools = (lengths > 1) | ((lengths == 1) & (first != closes.owners()))
    return binding


def _merged(signatures: Int64s, weights: Int64s) -> tuple[Int32s, Int32s, Int64s]:
    """Number the sets of equal points: on all members, on the first only, and the sets' weights."""
    live = np.flatnonzero(signatures)
    _, first, sets = np.unique(signatures[live], return_index=True, return_inverse=True)
    summed = np.zeros(len(first), np.int64)
    np.add.at(summed, sets, weights[live])
    order = np.argsort(first)
    numbers = np.full(len(weights), -1, np.int32)
    numbers[live[first[order]]] = np.arange(len(first))
    points = numbers.copy()
    points[live] = numbers[live[first]][sets]
    return points, numbers, summed[order]


@kernel
def _signatures(covers: Csr, kept: Int64s, weights: Int64s) -> Int64s:
    """A 64-bit hash of each point's candidates: 0 if it has none, or no weight."""
    signatures = np.zeros(len(weights), np.int64)
    for row in kept:
        mark = mixed(row + 1)
        for entry in range(covers.indptr[row], covers.indptr[row + 1]):
            signatures[np.uint32(covers.indices[np.uint64(entry)])] ^= mark
    for point in range(len(weights)):
        signatures[point] *= weights[point] > 0
    return signatures


@arrays_kernel
def renumbered(lists: Csr, kept: Int64s, numbers: Int32s) -> tuple[Int64s, Int32s]:
    """The kept lists with each entry's new number, and without those whose number is -1."""
    size = 0
    for row in kept:
        size += lists.indptr[row + 1] - lists.indptr[row]
    indptr, indices = np.zeros(len(kept) + 1, np.int64), np.empty(size + 1, np.int32)
    size = 0
    for place, row in enumerate(kept):
        for entry in range(lists.indptr[row], lists.indptr[row + 1]):
            number = numbers[np.uint32(lists.indices[np.uint64(entry)])]
            indices[np.uint64(size)] = number
            size += number >= 0
        indptr[place + 1] = size
    return indptr, indices[:size]
