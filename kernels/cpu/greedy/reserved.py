"""The rounds in which only the candidates that lessen the shortfall the most are valid.

Sets that lack sites come first, and then groups that lack coverage. Neither a gain nor a
candidate's progress ever rises, so an old value is a bound, and is renewed only where it could win.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.constraints import Validity, close_full_groups, new_validity, place
from clipper_gpu.kernels.cpu.greedy.pools import Lists, count_live, doubled, new_lists, share_slots
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import ADAPTIVE, WHOLE, Job, Trace, read_only

MOST_URGENCY = 1 << 20
"""Times the largest total weight, it still fits 64 bits."""


class Start(NamedTuple):
    """The state beside the job's fixed sites."""

    covers: Csr
    uncovered: Int64s
    """Per column of `covers`, the units that a site would still gain."""
    need: AtLeast
    reach: Int64s
    """Per candidate, no less than the units that it covers in `need`."""
    urgency: Int64s
    """Per set and then per group, the factor with which progress there counts."""


class _State(NamedTuple):
    uncovered: Int64s
    sites: Int64s
    weights: Int64s
    units: Int64s
    """These three are those of `AtLeast`, kept current."""
    validity: Validity
    lists: Lists
    gains: Int64s
    progress: Int64s
    hopeful: Int32s
    """In pool order, the candidates that may still make progress."""
    front: Int32s
    """Those of them that may reach a floor. Only when none does are the others looked at again."""
    leaders: Int32s
    """Those of the front that make the most progress in this round."""
    leading: Bools
    pool: Int32s
    by_group: Int64s
    """All 0 between steps."""


class _ReservedLog(NamedTuple):
    rows: Int64s
    gains: Int64s
    screening: Int64s
    enlarged: Int64s


def reserved_rounds(job: Job, start: Start) -> Trace:
    """Select until the minimums are met or no valid candidate helps, whatever the budget."""
    order, need, count = job.order, start.need, len(job.constraints.allowed)
    state = _State(
        uncovered=start.uncovered.copy(),
        sites=need.sites.copy(),
        weights=need.weights.copy(),
        units=need.units.copy(),
        validity=new_validity(job.constraints),
        lists=new_lists(order),
        gains=order.singleton.copy(),
        progress=np.zeros(count, np.int64),
        hopeful=np.empty(len(order.rows), np.int32),
        front=np.empty(len(order.rows), np.int32),
        leaders=np.empty(len(order.rows), np.int32),
        leading=np.zeros(count, bool),
        pool=np.empty(len(order.rows), np.int32),
        by_group=np.zeros(len(need.units), np.int64),
    )
    log = _ReservedLog(*(np.empty(size, np.int64) for size in (count, count, count, 33)))
    start = read_only(start._replace(urgency=start.urgency.copy()))
    done, doublings = _rounds(job, start, state, log)
    rows, gains, screening = (column[:done].copy() for column in log[:3])
    return Trace(rows, gains, screening, log.enlarged[:doublings], 0, False)


@kernel
def _rounds(job: Job, start: Start, state: _State, log: _ReservedLog) -> tuple[int, int]:
    close_full_groups(job.constraints, state.validity)
    for row in job.constraints.fixed:
        place(job.constraints, state.validity, int(np.int64(row)))
    done = doublings = 0
    for stage in range(2):
        covering = stage == 1
        hopeful = _begin(job, start, state, covering)
        hopeful, front, floor = _advance(state, hopeful)
        while _any(state.units if covering else state.sites):
            front, leaders, ceiling = _lead(job, start, state, front, floor, covering)
            if leaders == 0:
                if floor == 1:
                    return done, doublings
                hopeful, front, floor = _advance(state, hopeful)
                continue
            size, cut = _form_pool(job, state, leaders, doublings)
            row, gain = _best(start, state, size)
            if job.pooling.enlarge and cut and (gain == 0 or ceiling - gain > job.pooling.trigger):
                log.enlarged[doublings] = done
                doublings += 1
                continue
            log.rows[done], log.screening[done] = row, ceiling - gain
            log.gains[done] = _place(job, start, state, row)
            done += 1
    return done, doublings


@step
def _any(values: Int64s) -> bool:
    found = False
    for value in values:
        found |= value > 0
    return found


@step
def _begin(job: Job, start: Start, state: _State, covering: bool) -> int:
    """Set every candidate's progress, exact for sets and a bound for coverage, and list them."""
    order, sets = job.order, start.need.sets
    if covering:
        most = 0
        for group in range(len(state.units)):
            most = max(most, start.urgency[len(state.sites) + group] * (state.units[group] > 0))
        for row in range(len(state.progress)):
            state.progress[row] = most * start.reach[row]
    else:
        for which in range(len(state.sites)):
            if state.sites[which] > 0:
                _credit(sets, which, start.urgency[which], state.progress)
    count = 0
    for slot in range(len(order.rows)):
        state.hopeful[count] = order.rows[slot]
        count += job.constraints.active[order.groups[slot]] and state.progress[order.rows[slot]] > 0
    return count


@step
def _credit(sets: Csr, which: int, amount: int, progress: Int64s) -> None:
    for entry in range(sets.indptr[which], sets.indptr[which + 1]):
        progress[np.uint32(sets.indices[np.uint64(entry)])] += amount


@step
def _advance(state: _State, hopeful: int) -> tuple[int, int, int]:
    """Form a new front. Count the hopeful and the front, and give its floor."""
    kept = front = top = 0
    for item in range(hopeful):
        row = np.uint32(state.hopeful[np.uint64(item)])
        progress = state.progress[row] * state.validity.valid[row]
        state.hopeful[np.uint64(kept)] = row
        kept, top = kept + (progress > 0), max(top, progress)
    floor = max(top - top // 2, 1)
    for item in range(kept):
        state.front[np.uint64(front)] = state.hopeful[np.uint64(item)]
        front += state.progress[np.uint32(state.hopeful[np.uint64(item)])] >= floor
    return kept, front, floor


@step
def _lead(
    job: Job, start: Start, state: _State, front: int, floor: int, covering: bool
) -> tuple[int, int, int]:
    """Count the front and the leaders, and give the leaders' largest singleton coverage."""
    kept = leaders = ceiling = 0
    most = floor
    for item in range(front):
        row = np.uint32(state.front[np.uint64(item)])
        if not state.validity.valid[row] or state.progress[row] < floor:
            continue
        state.front[np.uint64(kept)] = row
        kept += 1
        if covering and state.progress[row] >= most:
            state.progress[row] = _covering_progress(start, state, int(np.int64(row)))
        if state.progress[row] > most:
            most, leaders, ceiling = state.progress[row], 0, 0
        if state.progress[row] == most:
            state.leaders[np.uint64(leaders)] = row
            leaders, ceiling = leaders + 1, max(ceiling, job.order.singleton[row])
    return kept, leaders, ceiling


@step
def _covering_progress(start: Start, state: _State, row: int) -> int:
    """What a site would cover of the units that the groups still lack."""
    covers, homes, total = start.need.covers, start.need.homes, 0
    for entry in range(covers.indptr[row], covers.indptr[row + 1]):
        point = np.uint32(covers.indices[np.uint64(entry)])
        if state.weights[point] > 0:
            home = np.int64(homes[point])
            useful = min(state.weights[point], state.units[home] - state.by_group[home])
            state.by_group[home] += useful
            total += useful * start.urgency[len(state.sites) + home]
    if total:
        for group in range(len(state.by_group)):
            state.by_group[group] = 0
    return total


@step
def _form_pool(job: Job, state: _State, leaders: int, doublings: int) -> tuple[int, bool]:
    """List the pool as if only the leaders were valid. Give its size, and whether it is cut."""
    order, pooling, lists = job.order, job.pooling, state.lists
    if pooling.kind == WHOLE:
        for item in range(leaders):
            state.pool[np.uint64(item)] = state.leaders[np.uint64(item)]
        return leaders, False
    _mark(state, leaders, True)
    count_live(lists, order, state.leading, job.constraints.active)
    for group in range(len(lists.live)):
        lists.top[group] = order.starts[group]
        lists.widths[group] = doubled(pooling.width, doublings)
    if pooling.kind == ADAPTIVE:
        slots, least = doubled(pooling.slots, doublings), doubled(pooling.min_slots, doublings)
        share_slots(lists, order, state.leading, slots, least)
    size = 0
    for group in range(len(lists.live)):
        end, slot = size + min(lists.widths[group], lists.live[group]), order.starts[group]
        while size < end:
            state.pool[size] = order.rows[slot]
            size += state.leading[order.rows[slot]]
            slot += 1
    _mark(state, leaders, False)
    return size, size < leaders


@step
def _mark(state: _State, leaders: int, value: bool) -> None:
    for item in range(leaders):
        state.leading[np.uint32(state.leaders[np.uint64(item)])] = value


@step
def _best(start: Start, state: _State, size: int) -> tuple[int, int]:
    """The pool's first candidate with its largest gain. If that is 0, the first of all leaders."""
    winner, best = int(np.int64(state.leaders[0])), 0
    for item in range(size):
        row = np.uint32(state.pool[np.uint64(item)])
        if state.gains[row] > best:
            gain = 0
            for entry in range(start.covers.indptr[row], start.covers.indptr[row + 1]):
                gain += state.uncovered[np.uint32(start.covers.indices[np.uint64(entry)])]
            state.gains[row] = gain
            if gain > best:
                winner, best = int(np.int64(row)), gain
    return winner, best


@step
def _place(job: Job, start: Start, state: _State, row: int) -> int:
    """Make a candidate a site, count it towards the minimums, and return its gain."""
    need, gain = start.need, 0
    place(job.constraints, state.validity, row)
    for entry in range(need.sets_of.indptr[row], need.sets_of.indptr[row + 1]):
        which = int(np.int64(need.sets_of.indices[entry]))
        if state.sites[which] > 0:
            state.sites[which] -= 1
            if state.sites[which] == 0:
                _credit(need.sets, which, -start.urgency[which], state.progress)
    for entry in range(need.covers.indptr[row], need.covers.indptr[row + 1]):
        point = need.covers.indices[entry]
        home = need.homes[point]
        state.units[home] = max(state.units[home] - state.weights[point], 0)
        state.weights[point] = 0
    for entry in range(start.covers.indptr[row], start.covers.indptr[row + 1]):
        gain += state.uncovered[start.covers.indices[entry]]
        state.uncovered[start.covers.indices[entry]] = 0
    return gain
