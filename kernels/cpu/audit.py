"""The audit on the CPU: a quick bound for every candidate, and an exact scan of the few that pass.

What the sites add, and a scan of a sample of rows, give a floor under each round's best gain. A
candidate matters only if it reaches the floor in some round. The rounds are cut into 16 spans,
and one vector sum over a candidate's row bounds its gain over the floor in all of them. The bound
errs only upwards, and whole numbers decide the rest, so the result is that of scanning every row.

This is another algorithm than the rollout's, and uses none of the rollout's state. Both read the
same incidence, weights, compiled rules and tie keys, so a mistake in those is not one that the
audit can find.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import arrays_kernel, kernel, step
from clipper_gpu.kernels.cpu.simd import FULL, LANES, first_full_lane, scale_up
from clipper_gpu.kernels.keys import TIE_BITS
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.threads import spans, thread_count, thread_map
from clipper_gpu.kernels.timeline import Finished, Outline, Scan, outline_of

_SAMPLED = 64
"""One row in so many raises the floor. The sites alone give a low one if the pool omitted much."""
_ENTRIES_PER_TASK = 2**21
_FEW_STEPS = 64


class _Timeline(NamedTuple):
    covered_in: Int32s
    """Per demand point, the round that covers it, or the number of selections if none does."""
    valid_until: Int32s
    ties: Int32s


class _Screen(NamedTuple):
    """Invariant: a row that reaches the floor in a round of span k sums to `FULL` in lane k."""

    floor: Int64s
    """By round. It is at least 1, since a row without a gain is of no account."""
    first_rounds: Int32s
    """Of each span, and then one that no candidate lives to see."""
    shares: NDArray[np.uint16]
    """Per demand point, a lane for each span."""


_NO_SCREEN = _Screen(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.uint16))


def audits(incidence: Csr, units: Int64s, totals: Int64s, plans: Sequence[Finished]) -> list[Scan]:
    """Scan each plan. The threads share the plans, or the rows if there is only one.

    `totals` are those of `row_totals`.
    """
    tasks = 1
    if len(plans) == 1 and thread_count() > 1:
        tasks += len(incidence.indices) // _ENTRIES_PER_TASK
    parts = spans(incidence.rows, -(-incidence.rows // tasks))

    def scan(plan: Finished) -> Scan:
        outline, accounts = outline_of(plan), plan.rules.at_most.accounts
        covered_in, valid_until, added = _timeline(incidence, units, accounts, outline)
        timeline = read_only(_Timeline(covered_in, valid_until, plan.ties))
        steps = partial(_step_maxima, incidence, units, totals, timeline, plan.rounds)
        sampled = np.maximum(
            steps(_NO_SCREEN, 0, incidence.rows, _SAMPLED), _taken(plan, timeline, added)
        )
        screen = _screen(units, timeline.covered_in, sampled)
        found = thread_map(lambda part: steps(screen, *part, 1), parts)
        return Scan(np.max([sampled, *found], axis=0), added)

    return thread_map(scan, plans)


@kernel
def row_totals(incidence: Csr, units: Int64s) -> Int64s:
    """What each row covers on its own. The rollout starts from another count of the same."""
    totals = np.empty(len(incidence.indptr) - 1, np.int64)
    for row in range(len(totals)):
        total = 0
        for entry in range(incidence.indptr[row], incidence.indptr[row + 1]):
            total += units[np.uint32(incidence.indices[np.uint64(entry)])]
        totals[row] = total
    return totals


@arrays_kernel
def _timeline(
    incidence: Csr, units: Int64s, accounts: Int32s, plan: Outline
) -> tuple[Int32s, Int32s, Int64s]:
    """Return `covered_in`, `valid_until`, and what each round added."""
    valid_until = np.empty(len(accounts), np.int32)
    for row in range(len(accounts)):
        until = plan.groups_until[np.uint32(accounts[row])]
        valid_until[row] = until if plan.allowed[row] else -1
    for item in range(len(plan.closed)):
        row = plan.closed[item]
        valid_until[row] = min(valid_until[row], plan.closed_after[item])

    never = len(plan.sites) - plan.locks
    covered_in, added = np.empty(len(units), np.int32), np.zeros(plan.rounds, np.int64)
    for point in range(len(units)):
        covered_in[point] = never
    for position in range(len(plan.sites)):
        row, now, gain = plan.sites[position], max(position - plan.locks, -1), 0
        valid_until[row] = min(valid_until[row], now)
        for entry in range(incidence.indptr[row], incidence.indptr[row + 1]):
            column = np.uint32(incidence.indices[np.uint64(entry)])
            gain += units[column] * (covered_in[column] == never)
            covered_in[column] = min(covered_in[column], now)
        if now >= 0:
            added[now] = gain
    return covered_in, valid_until, added


def _taken(plan: Finished, timeline: _Timeline, added: Int64s) -> Int64s:
    """The key of each site in its own round, if it was valid then."""
    rows, keys = plan.sites[len(plan.rules.fixed) :], np.zeros(plan.rounds, np.int64)
    valid = timeline.valid_until[rows] == np.arange(len(rows))
    keys[: len(rows)] = (added[: len(rows)] << TIE_BITS | plan.ties[rows]) * valid
    return keys


def _screen(units: Int64s, covered_in: Int32s, sampled: Int64s) -> _Screen:
    """Price each demand point as a share of the floor, for each span.

    The floor never rises. So in a round of a span in which a point still counts, the floor is at
    least that of the span's last round, and at least that of the round that covers the point.
    """
    rounds = len(sampled)
    floor = np.maximum(np.maximum.accumulate(sampled[::-1])[::-1] >> TIE_BITS, 1)
    # Within each span, the floor falls by about the same factor.
    fallen = np.log(floor[0] / floor)
    first_rounds = np.searchsorted(fallen, np.arange(LANES + 1) * (fallen[-1] / LANES))
    first_rounds[0], first_rounds[-1] = 0, rounds
    # A span without rounds takes one of the next, which does no harm.
    last_rounds = np.maximum(first_rounds[1:] - 1, first_rounds[:-1])
    covering = np.arange(-1, rounds + 1)[:, None]
    rates = (FULL / floor).astype(np.float32)[np.minimum(covering, last_rounds)]
    rates *= covering >= first_rounds[:-1]
    shares = _shares(units, covered_in, rates.ravel())
    return _Screen(floor, first_rounds.astype(np.int32), shares)


@kernel
def _shares(units: Int64s, covered_in: Int32s, rates: NDArray[np.float32]) -> NDArray[np.uint16]:
    shares = np.empty(len(units) * LANES, np.uint16)
    for point in range(len(units)):
        scale_up(shares, point, rates, covered_in[point] + 1, units[point])
    return shares


@kernel
def _step_maxima(
    incidence: Csr,
    units: Int64s,
    totals: Int64s,
    timeline: _Timeline,
    rounds: int,
    screen: _Screen,
    first: int,
    last: int,
    stride: int,
) -> Int64s:
    """For each round, the best key among the gain steps that end in it and pass the screen."""
    maxima, drops = np.zeros(rounds, np.int64), np.zeros(rounds, np.int64)
    seen_by = np.zeros(rounds, np.int64)
    ends, points = np.empty(rounds + 1, np.int32), np.empty(len(units) + 1, np.int32)
    for row in range(first, last, stride):
        since, until = 0, timeline.valid_until[row]
        start, stop = incidence.indptr[row], incidence.indptr[row + 1]
        if until >= 0 and len(screen.floor):
            if totals[row] < screen.floor[until]:
                continue
            since = screen.first_rounds[
                first_full_lane(screen.shares, incidence.indices, start, stop)
            ]
        if since > until:
            continue
        # Most of a row is covered before the first round in which it can matter.
        count = steps = 0
        for entry in range(start, stop):
            point = np.uint32(incidence.indices[np.uint64(entry)])
            points[np.uint32(count)] = point
            count += timeline.covered_in[point] >= since
        for item in range(count):
            point = np.uint32(points[item])
            end = np.uint32(min(timeline.covered_in[point], until))
            drops[end] += units[point]
            if seen_by[end] != row + 1:
                seen_by[end], ends[steps] = row + 1, end
                steps += 1
        _sort_falling(ends, steps, seen_by, row + 1)
        height = 0
        for item in range(steps):
            end = np.uint32(ends[item])
            height += drops[end]
            drops[end] = 0
            maxima[end] = max(maxima[end], height << TIE_BITS | timeline.ties[row])
    return maxima


@step
def _sort_falling(ends: Int32s, steps: int, seen_by: Int64s, mark: int) -> None:
    """Sort a few steps by insertion. Many are read off in order, which is linear in the rounds."""
    if steps > _FEW_STEPS and steps * steps > len(seen_by):
        item = 0
        for end in range(len(seen_by) - 1, -1, -1):
            ends[item] = end
            item += seen_by[end] == mark
        return
    for item in range(1, steps):
        end, place = ends[item], item
        while place and ends[place - 1] < end:
            ends[place] = ends[place - 1]
            place -= 1
        ends[place] = end
