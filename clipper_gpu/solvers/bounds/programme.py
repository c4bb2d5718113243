"""The linear programme behind a bound with rules, solved among a core of the candidates.

Its variables are the candidates' shares, and under a minimum coverage how far each demand point is
covered. Every row reads `factors · x ≥ need`, and has a price in units of the objective.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from clipper_gpu.kernels.arrays import Csr, Floats, Int64s
from clipper_gpu.kernels.cpu.lp_rows import Programme, Side, take_steps
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.bounds.lp_relaxation import Relaxation
from clipper_gpu.solvers.bounds.prices import MOST_PARTS, PARTS, Prices
from clipper_gpu.solvers.bounds.rival_search import Asked, Found

_STEPS, _STEPS_AT_ONCE = 200, 25
_PRIMAL_WEIGHT = 4.0
"""How much longer the strides of the shares are, and how much shorter those of the prices."""
_SHARE_FLOOR, _PRICE_FLOOR = 0.1, 0.1
"""A stride grows with its value. These keep one at 0 moving."""
_IDLE_ROUNDS = 4
_COARSE, _CLOSE = (0.015, 1.05), (0.001, 1.001)
"""The least share that counts towards a set of rivals, and the shares that the set must pass."""
_SETS_PER_SITE = 2
"""In one round."""
_NEARLY = 0.05
"""A set is grown towards the candidates that lack no more of their score to earn a share."""


@dataclass
class _Rows:
    """One kind of row. A candidate has the factor `sign` in the rows that its list names."""

    lists: Csr | None
    sign: int
    needs: Floats
    prices: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.prices = np.zeros(len(self.needs))

    def among(self, core: Int64s) -> sparse.csr_array:
        if self.lists is None:
            return sparse.csr_array((len(core), len(self.needs)), dtype=np.float32)
        return _matrix(self.lists.take(core), len(self.needs), self.sign)


class CoreProgramme:
    """The shares and prices so far, and the sets of rivals that have been added."""

    def __init__(self, left: Residual, start: Relaxation) -> None:
        count, self.left = len(left.rows), left
        self.asked = asked = left.at_least or AtLeast.of_nothing(count)
        self.shares = np.zeros(count)
        self.shares[start.primal.rows] = np.minimum(start.shares, 1)
        self.covered = np.zeros(len(asked.weights))
        self.demand = np.bincount(asked.homes, asked.weights, len(asked.units))
        # Row 0 of the limits is the budget. The row of a cap that is no lower stays empty.
        limits = np.append(left.budget, left.caps)
        pairs = np.stack([np.zeros(count, np.int32), left.accounts + 1], axis=1).reshape(-1)
        counted = Csr.from_lengths(np.full(count, 2), pairs)
        counted = counted.where((pairs == 0) | (limits[pairs] < left.budget))

        self.points = _Rows(left.covers, 1, np.ones(len(left.weights)))
        self.limits = _Rows(counted, -1, -limits.astype(float))
        self.sets = _Rows(asked.sets_of, 1, asked.sites.astype(float))
        self.plain_points = _Rows(asked.covers, 1, np.zeros(len(asked.weights)))
        self.groups = _Rows(None, 1, asked.units / np.maximum(self.demand, 1))
        self.rivals = _Rows(None, -1, np.empty(0))
        self.found: list[Found] = []
        self.idle = np.empty(0, int)

        self.points.prices = start.multipliers / PARTS
        least = (
            start.prices[left.accounts[left.valid]].min(initial=2**62) if left.valid.any() else 0
        )
        self.limits.prices = np.append(least, np.maximum(start.prices - least, 0)) / PARTS
        self.stakes, self.worth = np.ones(count), np.zeros(count)
        self.value, self.violation = 0.0, 1.0

    def question(self, *, closely: bool) -> Asked:
        """What to look for among the rivals. `closely` is for when little else helps."""
        least, load = _CLOSE if closely else _COARSE
        rows = np.flatnonzero(self.shares > least)
        rows = rows[np.argsort(-self.shares[rows], kind="stable")]
        most = max(int(_SETS_PER_SITE * self.shares.sum()), 50)
        return Asked(self.shares, rows, load, most, self.stakes, self.worth + _NEARLY)

    def add(self, found: list[Found]) -> int:
        """Add rows for those of the sets that have none yet, and count them."""
        known = {each.proof for each in self.found} if found else set()
        new = list({each.proof: each for each in found if each.proof not in known}.values())
        self.found += new
        self.rivals.prices = np.append(self.rivals.prices, np.zeros(len(new)))
        self.idle = np.append(self.idle, np.zeros(len(new), int))
        return len(new)

    def drop_idle_sets(self) -> None:
        """Forget the sets that have had no price for some rounds."""
        self.idle = np.where(self.rivals.prices > 0, 0, self.idle + 1)
        kept = np.flatnonzero(self.idle < _IDLE_ROUNDS)
        self.found = [self.found[number] for number in kept]
        self.rivals.prices, self.idle = self.rivals.prices[kept], self.idle[kept]

    def steps(self) -> Iterator[None]:
        """One round among the core. The shares and prices become its averages."""
        core, kinds = self._core(), self._kinds()
        self.rivals.needs = np.full(len(self.found), -1.0)
        matrix, needs = self._matrix(core), np.concatenate([kind.needs for kind in kinds])
        ceilings, points = np.full(len(needs), np.inf), len(self.left.weights)
        ceilings[:points] = self.left.weights
        primal, dual = self._sides(matrix, core, needs)
        columns = Csr(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))
        for _ in range(_STEPS // _STEPS_AT_ONCE):
            take_steps(
                Programme(columns, matrix.data, needs, ceilings), primal, dual, _STEPS_AT_ONCE
            )
            yield
        values = primal.sums / _STEPS
        self.shares[:] = 0
        self.shares[core], self.covered = values[: len(core)], values[len(core) :]
        for kind, prices in zip(kinds, self._by_kind(dual.sums / _STEPS), strict=True):
            kind.prices = prices
        lack = np.maximum(needs - matrix.T @ values, 0)
        self.value = float(((1 - lack[:points]) * self.left.weights).sum())
        self.violation = float(lack[points:].max())

    def reaches(self, limit: int) -> bool:
        """Whether the shares keep every row, and cover so much that the limit cannot fall."""
        return self.violation < 1e-4 and self.value * (1 + 1e-5) + 0.01 >= limit

    def certificate(self) -> tuple[Int64s, Prices, Csr]:
        """The multipliers and prices in whole parts, and the members of the priced sets."""
        multipliers = (self.points.prices * PARTS).astype(np.int64)
        priced = [
            (each, price)
            for each, price in zip(self.found, _whole(self.rivals.prices).tolist(), strict=True)
            if price
        ]
        sets = _whole(self.sets.prices)
        groups = _whole(self.groups.prices) // np.maximum(self.demand, 1).astype(np.int64)
        most = groups[self.asked.homes] * self.asked.weights
        points = np.minimum(_whole(self.plain_points.prices), most)
        prices = Prices(
            tuple(each.proof._replace(price=price) for each, price in priced),
            tuple(sets.tolist()) if sets.any() else (),
            *((tuple(groups.tolist()), tuple(points.tolist())) if groups.any() else ()),
        )
        members = Csr.from_lists(each.members for each, _ in priced)
        return np.minimum(multipliers, self.left.weights * PARTS), prices, members

    def note(self, covering: Floats, scores: Floats) -> None:
        """Take each candidate's score, without the prices of the rules and with them."""
        limits = self.limits.prices[0] + self.limits.prices[1:][self.left.accounts]
        self.stakes = np.maximum(np.maximum(covering, scores), 1e-9)
        self.worth = np.where(self.left.valid, (scores - limits) / self.stakes, -np.inf)

    def _kinds(self) -> list[_Rows]:
        return [self.points, self.limits, self.sets, self.plain_points, self.groups, self.rivals]

    def _core(self) -> Int64s:
        """The candidates with a share, and as many again of those that come nearest to one."""
        held = self.shares > 1e-3
        size = min(int(held.sum()) + max(int(held.sum()), 1000), int(self.left.valid.sum()))
        return np.sort(np.argsort(np.where(held, -np.inf, -self.worth), kind="stable")[:size])

    def _matrix(self, core: Int64s) -> sparse.csr_array:
        """Variables by rows."""
        members = Csr.from_lists(each.members for each in self.found)
        blocks = [kind.among(core) for kind in self._kinds()[:-1]]
        blocks.append(_matrix(members, len(self.shares), -1)[:, core].T.tocsr())
        matrix = sparse.hstack(blocks, format="csr")
        if not len(self.covered):
            return matrix
        # A point counts for its group as far as it is covered, and that is no further than its row.
        first, asked = sum(block.shape[1] for block in blocks[:3]), self.asked
        points = np.arange(len(self.covered))
        rows = first + np.stack([points, len(points) + asked.homes], axis=1)
        parts = asked.weights / np.maximum(self.demand, 1)[asked.homes]
        factors = np.stack([-np.ones(len(points)), parts], axis=1).astype(np.float32)
        starts, shape = np.arange(len(points) + 1) * 2, (len(points), matrix.shape[1])
        covered = sparse.csr_array((factors.reshape(-1), rows.reshape(-1), starts), shape)
        return sparse.vstack([matrix, covered], format="csr")

    def _sides(self, matrix: sparse.csr_array, core: Int64s, needs: Floats) -> tuple[Side, Side]:
        """Let large values take long steps, as long as is stable (Pock and Chambolle, 2011)."""
        values, sizes = np.append(self.shares[core], self.covered), abs(matrix)
        prices = np.concatenate([kind.prices for kind in self._kinds()])
        scales = values + np.repeat([_SHARE_FLOOR, 0.5], [len(core), len(self.covered)])
        loads = np.maximum(sizes.T @ scales, 1e-9)
        stakes = np.maximum(self.stakes[core], self.limits.prices[0])
        at_stake = sizes.T @ (scales * np.append(stakes, np.zeros(len(self.covered)))) / loads
        weights = prices + _PRICE_FLOOR * self._typical_prices(at_stake)
        # The core may hold nobody for a minimum, whose price must then not leap.
        points = len(self.left.weights)
        loads[points:] = np.maximum(loads[points:], needs[points:])
        primal = _PRIMAL_WEIGHT * scales / np.maximum(sizes @ weights, 1e-9)
        dual = weights / _PRIMAL_WEIGHT / loads
        return Side(values, primal, 0 * values), Side(prices, dual, 0 * prices)

    def _typical_prices(self, at_stake: Floats) -> Floats:
        """Per row, about how high its price may go. `at_stake` is the mean score in each row."""
        _, limits, sets, _, _, rivals = self._by_kind(at_stake)
        rates = 1 + self.groups.prices / np.maximum(self.demand, 1)
        plain_points = self.asked.weights * rates[self.asked.homes]
        sets = np.maximum(sets, max(limits[0], 1))
        return np.concatenate([self.left.weights, limits, sets, plain_points, self.demand, rivals])

    def _by_kind(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum([len(kind.prices) for kind in self._kinds()[:-1]]))


def _matrix(lists: Csr, width: int, factor: int) -> sparse.csr_array:
    factors = np.full(len(lists.indices), factor, np.float32)
    offsets = lists.indptr.astype(np.int32 if len(factors) < 2**31 else np.int64)
    return sparse.csr_array((factors, lists.indices, offsets), (lists.rows, width))


def _whole(prices: Floats) -> Int64s:
    """In whole parts, and scaled down if their sum is more than a certificate may hold."""
    parts = np.minimum(PARTS, 0.99 * MOST_PARTS / max(float(prices.sum()), 1.0))
    whole: Int64s = (prices * parts).astype(np.int64)
    return whole
