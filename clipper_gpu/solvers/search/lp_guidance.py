"""What the linear relaxation tells a search: where good sites are, and what demand is worth."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.cpu.rng import RandomStream
from clipper_gpu.kernels.cpu.search.anneal import FINE_BITS
from clipper_gpu.kernels.cpu.search.dominance import mark_dominated
from clipper_gpu.kernels.cpu.search.solution import Solution, gains_of
from clipper_gpu.kernels.cpu.search.subproblem import per_piece
from clipper_gpu.kernels.cpu.tiles import build_tiles, row_sums
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.kernels.threads import spans
from clipper_gpu.solvers.bounds.certificate import PARTS
from clipper_gpu.solvers.bounds.lp_relaxation import Relaxation


class LpGuidance:
    """The relaxation over the candidates that nobody dominates.

    It knows no rivals, so leaving the others out does not lower its bound.
    """

    dominated: Bools
    useful: Int64s
    relaxation: Relaxation
    steps: Iterator[None]

    def __init__(self, problem: Residual, rng: RandomStream) -> None:
        self.problem, self.rng, self.dominated = problem, rng, np.zeros(0, bool)

    def find_dominated(self) -> Iterator[None]:
        """Set `dominated` and `useful` once, and yield after each piece of that work."""
        if len(self.dominated):
            return
        self.dominated = np.zeros(len(self.problem.rows), bool)
        for first, last in spans(len(self.dominated), per_piece(self.problem, placings=0.25)):
            mark_dominated(self.problem, self.dominated, first, last)
            yield
        self.useful = np.flatnonzero(~self.dominated)

    def prepare(self) -> Iterator[None]:
        """After that, set the other attributes in the same way."""
        problem = self.problem
        covers = read_only(problem.covers.take(self.useful))
        yield
        singleton = gains_of(problem, problem.weights)[self.useful]
        product = partial(row_sums, build_tiles(covers, problem.weights, singleton))
        yield
        left = Residual(
            problem.rows[self.useful],
            problem.valid[self.useful],
            covers,
            problem.weights,
            problem.accounts[self.useful],
            problem.caps,
            problem.budget,
        )
        self.relaxation = Relaxation(left, product)
        self.steps = self.relaxation.steps()

    def scales(self, solution: Solution) -> Int64s:
        """Per group, the units that one more site is worth: its price, or its widest gap."""
        scales = np.maximum(self.relaxation.prices // PARTS, 1)
        np.maximum.at(
            scales, self.problem.accounts, np.where(solution.closed == 0, solution.gains, 0)
        )
        return scales

    def promising(self, scales: Int64s, count: int) -> Bools:
        """Mark `count` candidates that the relaxation uses or nearly would, blurred at random."""
        problem, relaxation, rng = self.problem, self.relaxation, self.rng
        accounts = problem.accounts[self.useful]
        shortfall = (relaxation.prices[accounts] - relaxation.scores) / (scales[accounts] * PARTS)
        blur = rng.numbers(len(accounts), 1024) / (1024 * rng.choice((8, 16, 32)))
        ranks = np.argsort(shortfall - 4 * relaxation.shares + blur, kind="stable")
        among = np.zeros(len(problem.rows), bool)
        among[self.useful[ranks[:count]]] = True
        if problem.has_rivals():
            # A rival may block a good candidate and spare one that it dominates.
            among[rng.numbers(count // 3, len(among))] = True
        return among

    def floors(self, core: Residual, points: Int32s, heaviest: int | None = None) -> Int64s:
        """The lowest working weights of a core: a part of the way from multiplier to weight.

        `points` holds each demand point's number in the core, or -1. No point counts for more
        than `heaviest` units, if that is given.
        """
        summed = np.zeros(len(core.weights) + 1, np.int64)
        np.add.at(summed, points, self.relaxation.multipliers // (PARTS >> FINE_BITS))
        full = core.weights << FINE_BITS
        multipliers = np.minimum(summed[:-1], full)
        if heaviest is not None:
            full = np.clip(heaviest << FINE_BITS, multipliers, full)
        floors: Int64s = multipliers - (multipliers - full) // self.rng.choice((4, 6, 10))
        return floors
