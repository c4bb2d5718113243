"""The coverage problem with fractions of sites and no rivals, solved step by step.

Its multipliers prove a bound, and its shares and scores show where good sites are.
"""

from collections.abc import Callable, Iterator

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Floats, Int32s, Int64s
from clipper_gpu.kernels.cpu.relaxation import (
    Multipliers,
    Shares,
    add_up,
    move_multipliers,
    move_shares,
)
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.selection.certificate import PARTS, best_total
from clipper_gpu.selection.remainder import Remainder


class Relaxation:
    """
    Attributes
    ----------
    """

    def __init__(
        self, incidence: Csr, accounts: Int32s, left: Remainder, product: Callable[[Int64s], Int64s]
    ) -> None:
        self.incidence, self.product = incidence, product
        rows = np.flatnonzero(left.valid).astype(np.int32)
        count = len(rows)
        points = self.points = len(left.weights)
        budget = min(left.budget, count)
        self.even = budget / max(count, 1)
        self.primal = Shares(
            *read_only((rows, accounts[rows].astype(np.int32), left.caps.copy())),
            budget,
            np.full(count, self.even),
            np.zeros(count),
            np.zeros(len(left.caps)),
        )
        cover = self._cover(self.primal.values)
        ceilings = left.weights * PARTS
        self.start = np.where(cover > 0, np.minimum(ceilings, self._typical(ceilings)), ceilings)
        self.dual = Multipliers(
            ceilings, self.start.astype(float), np.zeros(points), self.start.copy(), cover
        )
        self.shares, self.multipliers = self.primal.values.copy(), self.start.copy()
        self.limit, self.reached = int(left.weights.sum()) + 1, 0.0
        self._offer(np.where(cover > 0, 0, ceilings))
        self._offer(ceilings)

    def _typical(self, ceilings: Int64s) -> int:
        return int(ceilings.sum()) // max(len(ceilings), 1) // 8 + 1

    @property
    def prices(self) -> Int64s:
        return self.primal.prices.astype(np.int64)

    @property
    def solved(self) -> bool:
        return self.reached + 1e-6 * self.reached >= self.limit

    def steps(self) -> Iterator[None]:
        primal, dual, length = self.primal, self.dual, 20
        cover = np.empty(len(dual.values))
        while not self.solved:
            self._set_strides()
            shares, multipliers = np.zeros(len(primal.values)), np.zeros(len(cover))
            for _ in range(length):
                move_shares(primal, self.product(dual.whole))
                add_up(self.incidence, primal.rows, primal.values, cover)
                move_multipliers(dual, cover)
                shares += primal.values
                multipliers += dual.values
                yield
            self.shares = shares / length
            self.multipliers = np.minimum((multipliers / length).astype(np.int64), dual.ceilings)
            self._offer(self.multipliers)
            held = np.minimum(self._cover(self.shares), 1) * dual.ceilings
            self.reached = int(held.astype(np.int64).sum()) / PARTS
            length = min(length + length // 5, 200)

    def _set_strides(self) -> None:
        shares = self.shares + 2 * self.even
        multipliers = self.multipliers + self.start // 3 + 1
        self.primal.strides[:] = (
            2 * shares / np.maximum(self.product(multipliers)[self.primal.rows], 1)
        )
        self.dual.strides[:] = multipliers / 2 / np.maximum(self._cover(shares), 1e-9)

    def _offer(self, multipliers: Int64s) -> None:
        primal = self.primal
        self.scores = self.product(multipliers)[primal.rows]
        best = best_total(self.scores, primal.accounts, primal.caps, primal.budget)
        limit = (int((self.dual.ceilings - multipliers).sum()) + best) // PARTS
        if limit < self.limit:
            self.limit, self.certificate = limit, multipliers

    def _cover(self, values: Floats) -> Floats:
        cover = np.empty(self.points)
        add_up(self.incidence, self.primal.rows, values, cover)
        return cover
