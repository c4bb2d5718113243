"""Rule out the candidates that no better plan can hold, so that small budgets solve exactly.

Put a price between 0 and its weight on each demand point, and score a candidate by the prices that
it covers. No plan gains more than the unpriced weight plus the best scores within budget and caps.
If that bound, with one candidate forced in, does not pass a known plan, the candidate can go. All
sums are whole numbers, so nothing is lost to rounding and every machine keeps the same candidates.
"""

from typing import Any

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Bools, Csr, Int64s
from clipper_gpu.kernels.residual import Residual

_ROUNDS, _ENTRIES = 400, 10**9  # the most steps, and the most matrix entries read in all
_FINEST = 1024  # parts of a unit that a price tells apart


def only(problem: Residual, kept: Bools) -> tuple[Residual, Int64s]:
    """The problem on the candidates of a mask, and the demand points of some weight that stay."""
    covers = problem.covers.take(np.flatnonzero(kept))
    staying = np.zeros(len(problem.weights), bool)
    staying[covers.indices] = True
    staying &= problem.weights > 0
    covers = covers.where(staying[covers.indices])
    numbers = (np.cumsum(staying) - 1).astype(np.int32)
    smaller = problem._replace(
        rows=problem.rows[kept],
        valid=problem.valid[kept],
        covers=Csr(covers.indptr, numbers[covers.indices]),
        weights=problem.weights[staying],
        accounts=problem.accounts[kept],
        at_least=problem.at_least and problem.at_least.among(np.flatnonzero(kept)),
    )
    return smaller, np.flatnonzero(staying)


def as_matrix(lists: Csr, columns: int) -> Any:
    """Lists as a SciPy matrix of zeros and ones."""
    ones = np.ones(len(lists.indices), np.int64)
    return sparse.csr_array((ones, lists.indices, lists.indptr), (lists.rows, columns))


def narrow(problem: Residual, known: Int64s, gain: int) -> tuple[Residual, int]:
    """Keep the rows `known`, which add `gain`, and all that might add more. Also bound the gain."""
    fine = min(_FINEST, max(1, 2**62 // (int(problem.weights.sum()) * (problem.budget + 2) + 1)))
    bound = int(problem.weights.sum())
    hopeful = np.ones(len(problem.rows), bool)
    shares, drift = np.ones(len(problem.weights)), np.zeros(len(problem.weights))
    stride, read, coverage = 0.1, 0, as_matrix(problem.covers, len(problem.weights))
    for _ in range(min(_ROUNDS, len(problem.rows))):
        if bound <= gain or (read := read + coverage.nnz) > _ENTRIES:
            break
        prices = (shares * problem.weights * fine).astype(np.int64)
        scores = coverage @ prices
        best, displaced = _best_scores(problem, scores)
        total = int(problem.weights.sum() * fine - prices.sum() + scores[best].sum())
        bound = min(bound, total // fine)
        hopeful &= (total + np.minimum(scores - displaced, 0)) // fine > gain
        # A smoothed subgradient: cheaper where the best overlap, dearer where none reaches.
        excess = np.bincount(coverage[best].indices, minlength=len(shares)) - 1
        drift, stride = 0.8 * drift + 0.2 * np.minimum(excess, 4), 0.99 * stride
        shares = np.clip(shares - stride * drift, 0, 1)
        kept = hopeful | np.isin(problem.rows, known)
        if 10 * np.count_nonzero(kept) < 9 * len(kept):
            problem, points = only(problem, kept)
            shares, drift = shares[points], drift[points]
            coverage, hopeful = as_matrix(problem.covers, len(points)), hopeful[kept]
    return only(problem, hopeful | np.isin(problem.rows, known))[0], max(bound, gain)


def _best_scores(problem: Residual, scores: Int64s) -> tuple[Int64s, Int64s]:
    """The best candidates within budget and caps, and the score that each other would push out."""
    falling = np.argsort(-scores, kind="stable")
    accounts = problem.accounts[falling]
    by_account = np.argsort(accounts, kind="stable")
    sizes = np.bincount(accounts, minlength=len(problem.caps))
    places = np.empty(len(scores), np.int64)
    places[by_account] = np.arange(len(scores)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    best = falling[places < problem.caps[accounts]][: problem.budget]

    weakest = np.full(len(problem.caps), np.iinfo(np.int64).max)
    np.minimum.at(weakest, problem.accounts[best], scores[best])
    full = np.bincount(problem.accounts[best], minlength=len(weakest)) >= problem.caps
    weakest[~full] = scores[best[-1]] if len(best) == problem.budget else 0
    return best, weakest[problem.accounts]
