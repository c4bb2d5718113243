"""The coverage problem with fractions of sites and no rivals, solved step by step.

Its multipliers prove a bound, and its shares and scores show where good sites are. `improve`
replays through it, so its arithmetic is part of that step's version.
"""

from collections.abc import Callable, Iterator

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.cpu.lp import (
    Multipliers,
    Shares,
    add_up,
    move_multipliers,
    move_shares,
)
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.bounds.certificate import PARTS, best_total

_FIRST_STAGE, _LONGEST_STAGE = 10, 200


class Relaxation:
    """Steps come in stages, and the averages of a stage are what it reports.

    Attributes
    ----------
    limit : int
        The most units that sites can add, and `certificate` the multipliers that prove it.
    shares, scores : numpy.ndarray
        Per valid candidate.
    multipliers : numpy.ndarray
        Per demand point. They, the scores and the prices count `PARTS` to the unit.
    """

    def __init__(self, left: Residual, product: Callable[[Int64s], Int64s]) -> None:
        self.incidence, self.product, self.ceilings = left.covers, product, left.weights * PARTS
        rows = np.flatnonzero(left.valid).astype(np.int32)
        self.primal = Shares(
            *read_only((rows, left.accounts[rows].astype(np.int32), left.caps.copy())),
            budget=min(left.budget, len(rows)),
            values=np.zeros(len(rows)),
            strides=np.zeros(len(rows)),
            prices=np.zeros(len(left.caps)),
        )
        degrees = self._cover(np.ones(len(rows)))
        # The two plain bounds: all that anyone covers, and the best candidates with no overlap.
        self.certificate = np.where(degrees > 0, 0, self.ceilings)
        self.limit, self.reached = int(left.weights[degrees > 0].sum()), 0
        self._offer(self.ceilings)
        self.shares, self.multipliers = self._first_guess(degrees)
        self.least_shares = 2 * self.shares + self.primal.budget / max(3 * len(rows), 1)
        self.least_multipliers = self.multipliers // 3 * 2 + 1

    @property
    def prices(self) -> Int64s:
        """Per accounting group, the score that a candidate needs in order to get a share."""
        return np.minimum(self.primal.prices, 2.0**59).astype(np.int64)

    def steps(self) -> Iterator[None]:
        """Yield after each step, until the shares cover so much that the limit cannot fall."""
        primal, length = self.primal, _FIRST_STAGE
        primal.values[:] = self.shares
        cover, start = self._cover(self.shares), self.multipliers
        dual = Multipliers(
            self.ceilings, start.astype(float), np.zeros(len(cover)), start.copy(), cover.copy()
        )
        while self.reached + self.reached // 10**6 < self.limit:
            self._set_strides(dual)
            shares, multipliers = np.zeros(len(primal.values)), np.zeros(len(cover))
            for _ in range(length):
                move_shares(primal, self.product(dual.whole))
                add_up(self.incidence, primal.rows, primal.values, cover)
                move_multipliers(dual, cover)
                shares += primal.values
                multipliers += dual.values
                yield
            self.shares = shares / length
            self.multipliers = np.minimum((multipliers / length).astype(np.int64), self.ceilings)
            self._offer(self.multipliers)
            held = (np.minimum(self._cover(self.shares), 1) * self.ceilings).astype(np.int64)
            self.reached = (int(held.sum()) + PARTS // 100) // PARTS
            length = min(length + length // 5, _LONGEST_STAGE)

    def _first_guess(self, degrees: Floats) -> tuple[Floats, Int64s]:
        """Shares that cover all points alike, and multipliers that score all candidates alike."""
        budget, degrees = self.primal.budget, np.maximum(degrees, 1)
        typical = self._cover(self.scores.astype(float)) / degrees
        price = 0.4 * self.limit * PARTS / max(budget, 1)
        part = np.where(typical > price, price / np.maximum(typical, 1), 1)
        wanted = np.where(self.ceilings > 0, part / degrees * PARTS, 0).astype(np.int64)
        claims = self.product(wanted)[self.primal.rows]
        multipliers = np.minimum((self.ceilings * part).astype(np.int64), self.ceilings)
        return claims.astype(np.float64) * (budget / max(int(claims.sum()), 1)), multipliers

    def _set_strides(self, dual: Multipliers) -> None:
        """Let large values take long steps, as long as is stable (Pock and Chambolle, 2011)."""
        shares = self.shares + self.least_shares
        multipliers = self.multipliers + self.least_multipliers
        scores = np.maximum(self.product(multipliers)[self.primal.rows], PARTS // 100)
        self.primal.strides[:] = 2 * shares / scores
        dual.strides[:] = multipliers / 2 / np.maximum(self._cover(shares), 1e-9)

    def _offer(self, multipliers: Int64s) -> None:
        primal = self.primal
        self.scores = self.product(multipliers)[primal.rows]
        best = best_total(self.scores, primal.accounts, primal.caps, primal.budget)
        limit = (int((self.ceilings - multipliers).sum()) + best) // PARTS
        if limit < self.limit:
            self.limit, self.certificate = limit, multipliers

    def _cover(self, values: Floats) -> Floats:
        cover = np.empty(len(self.ceilings))
        add_up(self.incidence, self.primal.rows, values, cover)
        return cover
