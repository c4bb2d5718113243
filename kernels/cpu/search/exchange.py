"""Annealing in which a new site evicts the sites that are in its way, and minimums are priced.

Each turn offers one candidate. It takes the place of all its rivals, or else fills a free slot, or
else replaces another site. So one site can give way to two, and two to one. A chain may fall short
of a minimum at a fine, which rises for as long as it does. Only what meets them all is recorded.
The schedule and the working weights are those of `anneal`, with a turn per candidate in a sweep.

Invariant: bit `s` of `blockers` marks the candidates that the site in slot `s` rules out, and that
site itself. All arithmetic is in integers.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step, subroutine
from clipper_gpu.kernels.cpu.rng import draw
from clipper_gpu.kernels.cpu.search.anneal import (
    COLD_SWEEPS,
    FINE_BITS,
    NOISE,
    Record,
    Schedule,
    noisy,
    reweigh,
    temperature_in,
)
from clipper_gpu.kernels.cpu.search.swap_table import SwapTable, cover_from, new_table
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual

MOST_SLOTS = 62
"""A set of slots is the bits of one integer."""

_WHOLE_LACK, _ANY_LACK = 1024, 16
"""A fine is due so many times for lacking all of a minimum, and on top for lacking any of it."""
_wide = cast(Callable[[object], int], np.int64)
"""Numba would compile a subroutine again for each narrower type, and for each constant."""
_NO_LISTS, _NO_UNITS = Csr.from_lists([]), np.empty(0, np.int64)
_NOTHING_ASKED = AtLeast(
    _NO_LISTS, _NO_LISTS, _NO_UNITS, _NO_LISTS, _NO_UNITS, _NO_LISTS.indices, _NO_UNITS
)


class Chain(NamedTuple):
    """A table of swaps, with who is in whose way and what the minimums lack."""

    table: SwapTable
    at_least: AtLeast
    blockers: Int64s
    slots_of: Int64s
    """Per accounting group the slots of its sites, and then those of all sites."""
    asked: Int64s
    """Per minimum: the sites of each set, and then the units of each group."""
    lacking: Int64s
    fines: Int64s
    binding: Int64s
    """The minimums that ask for anything."""
    depths: Int32s
    """Per demand point of the minimums, how many sites cover it."""


def new_chain(problem: Residual, at_least: AtLeast | None, slots: int) -> Chain:
    """Empty slots. Each array has one type with and without minimums, so as to compile once."""
    at_least = read_only(at_least or _NOTHING_ASKED)
    asked = np.concatenate([at_least.sites, at_least.units])
    return Chain(
        table=new_table(problem, problem.weights << FINE_BITS, slots),
        at_least=at_least,
        blockers=np.zeros(len(problem.rows), np.int64),
        slots_of=np.zeros(len(problem.caps) + 1, np.int64),
        asked=asked,
        lacking=asked.copy(),
        fines=np.zeros(len(asked), np.int64),
        binding=np.flatnonzero(asked),
        depths=np.zeros(len(at_least.weights), np.int32),
    )


@kernel
def exchange(
    problem: Residual, chain: Chain, plan: Schedule, record: Record, first: int, last: int
) -> None:
    """Take the turns from `first` up to `last` of a cooling."""
    table, count = chain.table, plan.turns
    sweep, row = first // count, first % count
    heat, place, due = -1, 0, 0
    for _ in range(first, last):
        if row == count:
            sweep, row, heat = sweep + 1, 0, -1
        if heat < 0:
            if row == 0:
                _adjust_fines(chain, plan, sweep)
                if sweep > 0:
                    reweigh(problem, table, plan, sweep)
            heat, place = _heat(plan, sweep), draw(plan.counter, NOISE)
            due = _due(chain)
        target, leaving = row, -1
        if sweep > 0:
            temperature = temperature_in(plan, heat, problem.accounts[np.uint64(row)])
            allowance = noisy(plan, due, temperature, place + row)
            leaving = _offer(problem, chain, plan, row, allowance)
        elif row < len(plan.start):
            target, leaving = plan.start[row], 0
            if len(chain.binding):
                _count_change(chain, _wide(0), _wide(target), _wide(1))
        if leaving >= 0:
            record.covered[0] += _replace(problem, chain, leaving, _wide(target))
            due = _due(chain)
        # Early on the chain is still where it started, which is no news.
        if record.covered[0] > record.covered[1] and due == 0 and 8 * sweep > plan.sweeps:
            record.covered[1] = record.covered[0]
            for slot in range(len(table.sites)):
                record.sites[slot] = table.sites[slot]
        row += 1


@step
def _heat(plan: Schedule, sweep: int) -> int:
    """It falls more slowly towards the end, where the light sites settle."""
    left = max(plan.sweeps - COLD_SWEEPS - sweep, 0)
    return plan.heat * left * (left + plan.sweeps) // (2 * plan.sweeps**2)


@step
def _offer(problem: Residual, chain: Chain, plan: Schedule, row: int, allowance: int) -> int:
    """The slots that make way for a candidate, or -1 if that costs more than the allowance.

    The minimums then count the change already.
    """
    table, leaving = chain.table, chain.blockers[np.uint64(row)]
    worth, rest = allowance + table.gains[np.uint64(row)], leaving
    while rest:
        slot = trailing_zeros(rest)
        if table.sites[slot] == row:
            return -1
        worth, rest = worth + _swap_worth(table, slot, row), rest & rest - 1
    if worth <= 0:
        return -1
    account, liable = problem.accounts[np.uint64(row)], 0
    if table.room[account] <= 0 and not leaving & chain.slots_of[account]:
        liable = chain.slots_of[account]
    elif not leaving and chain.slots_of[-1] + 1 >> len(table.sites):
        liable = chain.slots_of[-1]
    if liable:
        slot = _victim(problem, table, plan, row, liable)
        worth, leaving = worth + _swap_worth(table, slot, row), leaving | 1 << slot
    if worth <= 0:
        return -1
    if len(chain.binding):
        for sign in (1, -1):
            _count_change(chain, leaving, row, sign)
            if sign > 0 and worth > _due(chain):
                break
        else:
            return -1
    return int(leaving)


@step
def _swap_worth(table: SwapTable, slot: int, row: int) -> int:
    return int(table.rescues[np.uint64(slot * len(table.gains) + row)] - table.losses[slot])


@step
def _victim(problem: Residual, table: SwapTable, plan: Schedule, row: int, liable: int) -> int:
    """The cheaper of two among the liable slots: any one, and one that covers the same demand."""
    skipped = draw(plan.counter, len(table.sites))
    later = liable >> skipped << skipped
    slot = trailing_zeros(later if later else liable)
    first, last = problem.covers.indptr[row], problem.covers.indptr[row + 1]
    if first < last:
        point = problem.covers.indices[first + draw(plan.counter, last - first)]
        owner = _wide(table.owners[point])
        if table.depths[point] == 1 and liable >> owner & 1:  # noqa: SIM102 (owner may be no slot)
            if _swap_worth(table, owner, row) > _swap_worth(table, slot, row):
                slot = owner
    return int(slot)


@subroutine
def _replace(problem: Residual, chain: Chain, leaving: int, row: int) -> int:
    """Empty some slots, and put a site in the last of them. Return the change in coverage."""
    table, change = chain.table, 0
    rest = leaving if leaving else chain.slots_of[-1] + 1 & ~chain.slots_of[-1]
    while rest:
        slot, rest = trailing_zeros(rest), rest & rest - 1
        target = -1 if rest else row
        change += cover_from(problem, table, slot, target)
        for site, sign in ((_wide(table.sites[slot]), -1), (_wide(target), 1)):
            if site >= 0:
                _mark(problem, chain, site, slot, sign)
        table.sites[slot] = target
    return change


@subroutine
def _mark(problem: Residual, chain: Chain, site: int, slot: int, sign: int) -> None:
    """Set (1) or clear (-1) a slot's bit wherever its site counts."""
    closes, rivals, account = problem.closes, problem.rivals, problem.accounts[site]
    others, bit = ~(1 << slot), (sign > 0) << slot
    chain.table.room[account] -= sign
    chain.slots_of[account] ^= ~others
    chain.slots_of[-1] ^= ~others
    chain.blockers[site] = chain.blockers[site] & others | bit
    for place in range(closes.indptr[site], closes.indptr[site + 1]):
        which = closes.indices[place]
        for entry in range(rivals.indptr[which], rivals.indptr[which + 1]):
            rival = np.uint32(rivals.indices[np.uint64(entry)])
            chain.blockers[rival] = chain.blockers[rival] & others | bit


@subroutine
def _count_change(chain: Chain, leaving: int, row: int, sign: int) -> None:
    """Count (1), or take back (-1), that a candidate replaces the sites of some slots."""
    _count_site(chain, row, sign)
    while leaving:
        _count_site(chain, _wide(chain.table.sites[trailing_zeros(leaving)]), -sign)
        leaving &= leaving - 1


@subroutine
def _count_site(chain: Chain, site: int, sign: int) -> None:
    at_least = chain.at_least
    sets_of, covers, sets = at_least.sets_of, at_least.covers, len(at_least.sites)
    for entry in range(sets_of.indptr[site], sets_of.indptr[site + 1]):
        chain.lacking[sets_of.indices[entry]] -= sign
    for entry in range(covers.indptr[site], covers.indptr[site + 1]):
        point = np.uint32(covers.indices[np.uint64(entry)])
        if chain.depths[point] == (sign < 0):
            chain.lacking[sets + at_least.homes[point]] -= sign * at_least.weights[point]
        chain.depths[point] += sign


@subroutine
def _due(chain: Chain) -> int:
    """The fines for all that is lacking. It is 0 only if nothing is."""
    due = 0
    for need in chain.binding:
        if chain.lacking[need] > 0:
            times = _ANY_LACK + _WHOLE_LACK * chain.lacking[need] // chain.asked[need]
            due += chain.fines[need] * times
    return due


@subroutine
def _adjust_fines(chain: Chain, plan: Schedule, sweep: int) -> None:
    """Raise the fine of what is lacking, and lower the others until the end is near."""
    for need in chain.binding:
        fine = chain.fines[need]
        if sweep == 0:
            fine = 1 + plan.scales[0] // 256
        elif chain.lacking[need] > 0:
            fine += 1 + fine // 4
        elif 4 * sweep < 3 * plan.sweeps:
            fine -= fine // 32
        chain.fines[need] = min(fine, 2**50 // len(chain.binding))
