"""The linear relaxation of a coverage problem, by primal-dual steps.

Each candidate has a share of a site, and each demand point a multiplier between 0 and its weight.
A step moves the shares towards the candidates whose multipliers add up to most, and then raises
the multipliers of points that the shares cover less than once (Chambolle and Pock, 2011).

Only + − × ÷ touch the floats, one at a time and in a fixed order. IEEE 754 defines each of them
to the last bit, so every machine takes the same steps.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Floats, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.simd import prefetch

_NEWTON_ROUNDS = 12
_HALVINGS = 48
_AHEAD = 3


class Shares(NamedTuple):
    """The primal side. All arrays but `caps` and `prices` have one entry per open candidate."""

    rows: Int32s
    accounts: Int32s
    caps: Int64s
    budget: int
    values: Floats
    strides: Floats
    prices: Floats
    """Per accounting group, the score at which a share neither grows nor shrinks."""


@kernel
def move_shares(shares: Shares, scores: Int64s) -> None:
    """Step along the scores, and project onto the budget and the caps."""
    values, strides = shares.values, shares.strides
    for item in range(len(values)):
        values[item] += strides[item] * scores[np.uint32(shares.rows[item])]
    masses, slopes = np.empty(len(shares.caps)), np.empty(len(shares.caps))
    for _ in range(_NEWTON_ROUNDS):
        if _settle_prices(shares, masses, slopes):
            break
    for item in range(len(values)):
        price = shares.prices[np.uint32(shares.accounts[item])]
        values[item] = max(values[item] - strides[item] * price, 0.0)


@kernel
def add_up(incidence: Csr, rows: Int32s, values: Floats, cover: Floats) -> None:
    """For each demand point, the sum of the values of the candidates that cover it."""
    indptr, indices = incidence
    held, size = np.empty(len(values) + 1, np.int64), 0
    for item in range(len(values)):
        held[size] = item
        size += values[item] > 0
    cover[:] = 0
    for place in range(size):
        # Few candidates hold a share, so each list lies somewhere else in memory.
        ahead = indptr[rows[held[min(place + _AHEAD, size - 1)]]]
        for line in range(8):
            prefetch(indices, ahead + 16 * line)
        value, row = values[held[place]], rows[held[place]]
        for entry in range(indptr[row], indptr[row + 1]):
            cover[np.uint32(indices[np.uint64(entry)])] += value


@step
def _settle_prices(shares: Shares, masses: Floats, slopes: Floats) -> bool:
    """One Newton step. At a price p, a group holds `mass - slope * p` sites."""
    for account in range(len(masses)):
        masses[account] = slopes[account] = 0.0
    for item in range(len(shares.values)):
        group = np.uint32(shares.accounts[item])
        if shares.values[item] > shares.strides[item] * shares.prices[group]:
            masses[group] += shares.values[item]
            slopes[group] += shares.strides[item]
    common, settled = _common_price(shares, masses, slopes), True
    for account in range(len(masses)):
        price = common
        if slopes[account] > 0:
            price = max(price, (masses[account] - shares.caps[account]) / slopes[account])
        settled &= abs(price - shares.prices[account]) <= 1e-4 * price
        shares.prices[account] = price
    return settled


@step
def _common_price(shares: Shares, masses: Floats, slopes: Floats) -> float:
    """The lowest price at which all groups together keep the budget."""
    low = high = 0.0
    for account in range(len(masses)):
        if slopes[account] > 0:
            high = max(high, masses[account] / slopes[account])
    for _ in range(_HALVINGS):
        price, held = (low + high) / 2, 0.0
        for account in range(len(masses)):
            held += min(max(masses[account] - slopes[account] * price, 0.0), shares.caps[account])
        low, high = (price, high) if held > shares.budget else (low, price)
    return low


class Multipliers(NamedTuple):
    """The dual side. All arrays have one entry per demand point."""

    ceilings: Int64s
    values: Floats
    strides: Floats
    whole: Int64s
    """The values rounded down, which is what the sparse product reads."""
    cover: Floats
    """What the shares covered one step ago."""


@kernel
def move_multipliers(multipliers: Multipliers, cover: Floats) -> None:
    """Step against the cover, taken one step further along its last move."""
    for point in range(len(cover)):
        lack = 1 - 2 * cover[point] + multipliers.cover[point]
        value = multipliers.values[point] + multipliers.strides[point] * lack
        value = min(max(value, 0.0), np.float64(multipliers.ceilings[point]))
        multipliers.values[point], multipliers.cover[point] = value, cover[point]
        multipliers.whole[point] = min(np.int64(value), multipliers.ceilings[point])
