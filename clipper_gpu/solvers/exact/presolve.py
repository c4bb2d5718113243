"""Rule out the candidates that no better plan can hold, so that small budgets solve exactly.

Put a price between 0 and its weight on each demand point, and score a candidate by the prices that
it covers. No plan gains more than the unpriced weight plus the best scores within budget and caps.
If that bound, with one candidate forced in, does not pass a known plan, the candidate can go. All
sums are whole numbers, so nothing is lost to rounding and every machine keeps the same candidates.
"""

from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s

_ROUNDS, _ENTRIES = 400, 10**9  # the most steps, and the most matrix entries read in all
_FINEST = 1024  # parts of a unit that a price tells apart


class Residual(NamedTuple):
    """What is left to decide once the locks are placed."""

    rows: Int64s
    """The valid candidates, ascending."""
    coverage: Any
    """Those rows × the demand points that they cover and no lock does."""
    units: Int64s
    accounts: Int32s
    room: Int64s
    budget: int

    def reached_by(self, kept: Bools) -> Int64s:
        """The demand points of some weight that the candidates of a mask cover."""
        return np.flatnonzero((kept @ self.coverage > 0) & (self.units > 0))

    def only(self, kept: Bools) -> "Residual":
        """The same on the candidates of a mask, without the demand that none of them covers."""
        points = self.reached_by(kept)
        return self._replace(
            rows=self.rows[kept],
            coverage=self.coverage[np.flatnonzero(kept)][:, points],
            units=self.units[points],
            accounts=self.accounts[kept],
        )


def narrow(problem: Residual, known: Int64s, gain: int) -> tuple[Residual, int]:
    """Keep the rows `known`, which add `gain`, and all that might add more. Also bound the gain."""
    fine = min(_FINEST, max(1, 2**62 // (int(problem.units.sum()) * (problem.budget + 2) + 1)))
    bound = int(problem.units.sum())
    hopeful = np.ones(len(problem.rows), bool)
    shares, drift = np.ones(len(problem.units)), np.zeros(len(problem.units))
    stride, read = 0.1, 0
    for _ in range(min(_ROUNDS, len(problem.rows))):
        if bound <= gain or (read := read + problem.coverage.nnz) > _ENTRIES:
            break
        prices = (shares * problem.units * fine).astype(np.int64)
        scores = problem.coverage @ prices
        best, displaced = _best_scores(problem, scores)
        total = int(problem.units.sum() * fine - prices.sum() + scores[best].sum())
        bound = min(bound, total // fine)
        hopeful &= (total + np.minimum(scores - displaced, 0)) // fine > gain
        # A smoothed subgradient: cheaper where the best overlap, dearer where none reaches.
        excess = np.bincount(problem.coverage[best].indices, minlength=len(shares)) - 1
        drift, stride = 0.8 * drift + 0.2 * np.minimum(excess, 4), 0.99 * stride
        shares = np.clip(shares - stride * drift, 0, 1)
        kept = hopeful | np.isin(problem.rows, known)
        if 10 * np.count_nonzero(kept) < 9 * len(kept):
            points = problem.reached_by(kept)
            shares, drift = shares[points], drift[points]
            problem, hopeful = problem.only(kept), hopeful[kept]
    return problem.only(hopeful | np.isin(problem.rows, known)), max(bound, gain)


def _best_scores(problem: Residual, scores: Int64s) -> tuple[Int64s, Int64s]:
    """The best candidates within budget and caps, and the score that each other would push out."""
    falling = np.argsort(-scores, kind="stable")
    accounts = problem.accounts[falling]
    by_account = np.argsort(accounts, kind="stable")
    sizes = np.bincount(accounts, minlength=len(problem.room))
    places = np.empty(len(scores), np.int64)
    places[by_account] = np.arange(len(scores)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    best = falling[places < problem.room[accounts]][: problem.budget]

    weakest = np.full(len(problem.room), np.iinfo(np.int64).max)
    np.minimum.at(weakest, problem.accounts[best], scores[best])
    full = np.bincount(problem.accounts[best], minlength=len(weakest)) >= problem.room
    weakest[~full] = scores[best[-1]] if len(best) == problem.budget else 0
    return best, weakest[problem.accounts]
