"""Annealing under working weights that rise on the demand points that stay uncovered.

Under the true weights, a heavy point pins its site at any useful temperature. So each point starts
at a floor near its multiplier, climbs towards its true weight while it is uncovered, and sinks
back while it is covered. All arithmetic is in integers.

A sweep is a turn for each slot, in which its site may move to a neighbour, and then a few turns
in which a cheap site may leap to a gap anywhere.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.rng import NOISE_BITS, draw
from clipper_gpu.kernels.cpu.search.solution import close_rivals
from clipper_gpu.kernels.cpu.search.swap_table import (
    NEIGHBOURS,
    SwapTable,
    add_weight,
    list_neighbours,
    move,
)
from clipper_gpu.kernels.residual import Residual

FINE_BITS = 8
"""Working weights count 2**-8 units. They stay under 2**47, and their noise under 2**60."""
HEAT_BITS = 12
NOISE = 8192
"""The length of the noise table. It is read in runs from random places."""

_GAPS_SEEN = 256
COLD_SWEEPS = 4
_NOTHING = -(2**62)


class Schedule(NamedTuple):
    """One cooling, from `heat` down to nothing."""

    sweeps: int
    turns: int
    """In each sweep. Here that is one per slot, and then the leaps."""
    heat: int
    """The first temperature, in 2**-HEAT_BITS of each group's scale."""
    climb: int
    """An uncovered point's weight grows by 2**-climb of itself in each sweep."""
    sink: int
    """A covered point loses 2**-sink of its height above the floor in every 16th sweep."""
    scales: Int64s
    """Per accounting group, about what one more site would be worth there."""
    floors: Int64s
    noise: Int64s
    counter: Int64s
    start: Int32s
    """The sites that the first sweep puts into empty slots."""


class Record(NamedTuple):
    """The best sites of a cooling, by the true weights."""

    sites: Int32s
    covered: Int64s
    """What the chain covers now, and what the best sites cover."""


@kernel
def anneal(
    problem: Residual, table: SwapTable, plan: Schedule, record: Record, first: int, last: int
) -> None:
    """Take the turns from `first` up to `last` of a cooling."""
    slots, turns = len(table.sites), plan.turns
    sweep, slot, heat = first // turns, first % turns, -1
    for _ in range(first, last):
        if slot == turns:
            sweep, slot, heat = sweep + 1, 0, -1
        if heat < 0:
            heat = plan.heat * max(plan.sweeps - COLD_SWEEPS - sweep, 0) // plan.sweeps
        if slot == 0 and sweep > 0:
            reweigh(problem, table, plan, sweep)
        mover, target = slot, -1
        if slot >= slots:
            mover, target = _leap(problem, table, plan, heat)
        elif sweep == 0 and slot < len(plan.start):
            target = plan.start[slot]
        elif table.sites[slot] >= 0:
            target = _stride(problem, table, plan, heat, slot)
        if target >= 0:
            record.covered[0] += move(problem, table, mover, target)
        # Early on the chain is still where it started, which is no news.
        if record.covered[0] > record.covered[1] and 8 * sweep > plan.sweeps:
            record.covered[1] = record.covered[0]
            for place in range(slots):
                record.sites[place] = table.sites[place]
        slot += 1


@step
def reweigh(problem: Residual, table: SwapTable, plan: Schedule, sweep: int) -> None:
    """Before a sweep, let the uncovered points climb and the covered ones sink."""
    for point in range(len(table.weights)):
        weight, change = table.weights[point], 0
        if table.depths[point] == 0:
            change = min(1 + (weight >> plan.climb), (problem.weights[point] << FINE_BITS) - weight)
        elif sweep % 16 == 1:
            height = weight - plan.floors[point]
            change = -height if sweep == 1 else -(height >> plan.sink)
        if change:
            add_weight(problem, table, point, change)


@step
def temperature_in(plan: Schedule, heat: int, account: int) -> int:
    """The temperature in an accounting group, in working weights."""
    return int(plan.scales[np.uint32(account)] * heat >> HEAT_BITS)


@step
def noisy(plan: Schedule, value: int, temperature: int, place: int) -> int:
    """A value with the noise at this place of the table."""
    return int(value + (temperature * plan.noise[np.uint64(place & NOISE - 1)] >> NOISE_BITS))


@step
def _stride(problem: Residual, table: SwapTable, plan: Schedule, heat: int, slot: int) -> int:
    """Draw a site's next place from its neighbours, or -1 if it stays."""
    site = table.sites[slot]
    if table.listed[site] < 0:
        list_neighbours(problem, table, site, plan.floors)
    account, place = problem.accounts[site], draw(plan.counter, NOISE)
    temperature, rescues = temperature_in(plan, heat, account), np.uint64(slot * len(table.gains))
    best, most = -1, noisy(plan, table.losses[slot], temperature, place - 1)
    close_rivals(problem, table.closed, site, -1)
    for item in range(table.listed[site]):
        row = np.uint32(table.neighbours[np.uint64(site * NEIGHBOURS + item)])
        worth = table.gains[row] + table.rescues[rescues + row]
        worth = noisy(plan, worth, temperature, place + item)
        if worth > most and table.closed[row] == 0:
            other = problem.accounts[row]
            if other == account or table.room[other] > 0:
                best, most = np.int64(row), worth  # type: ignore[assignment]
    close_rivals(problem, table.closed, site, 1)
    return best


@step
def _leap(problem: Residual, table: SwapTable, plan: Schedule, heat: int) -> tuple[int, int]:
    """Draw a wide gap and a cheap slot. Return them, with -1 for the gap if the leap is refused."""
    gap = _draw_gap(problem, table, plan, heat)
    if gap < 0:
        return 0, -1
    account, place = problem.accounts[gap], draw(plan.counter, NOISE)
    temperature, cheapest, most = temperature_in(plan, heat, account), -1, _NOTHING
    for slot in range(len(table.sites)):
        site = table.sites[slot]
        if table.room[account] > 0 or (site >= 0 and problem.accounts[site] == account):
            worth = noisy(plan, -table.losses[slot], temperature, place + slot)
            if worth > most:
                cheapest, most = slot, worth
    if cheapest < 0:
        return 0, -1
    worth = table.gains[gap] + table.rescues[cheapest * len(table.gains) + gap]
    worth = noisy(plan, worth, 2 * temperature, draw(plan.counter, NOISE))
    stay = noisy(plan, table.losses[cheapest], 2 * temperature, draw(plan.counter, NOISE))
    return cheapest, gap if worth > stay else -1


@step
def _draw_gap(problem: Residual, table: SwapTable, plan: Schedule, heat: int) -> int:
    """Among a run of candidates, one that gains much for its group."""
    count = len(table.gains)
    row, place = draw(plan.counter, count), draw(plan.counter, NOISE)
    gap, most = -1, _NOTHING
    for item in range(min(count, _GAPS_SEEN)):
        row = row + 1 if row + 1 < count else 0
        account = problem.accounts[np.uint64(row)]
        worth = table.gains[np.uint64(row)] - plan.scales[np.uint32(account)]
        worth = noisy(plan, worth, temperature_in(plan, heat, account), place + item)
        if worth > most and table.closed[row] == 0:
            gap, most = row, worth
    return gap
