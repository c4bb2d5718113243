"""The move of one site that pays most, at a cost that hardly grows with the city.

A site may go near, to a candidate that shares its demand or that only it rules out, or far, where
just the gain counts. Invariant: unless a site is `stale`, no near move of it pays more than `near`
says, and no open candidate of a block gains more than the block's `bounds`. A move marks or raises
all that it may have made better. Whatever leads is worked out afresh before it is taken.

A move is free if it gives up no more standing sites than it takes back.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step, subroutine
from clipper_gpu.kernels.cpu.replan.placement import (
    COUNT,
    RETAINED,
    Field,
    Minimums,
    Placement,
    Whole,
    count_towards,
    distinct_rivals,
    is_spare,
    narrowest_unmet,
    restores,
    toggle,
)

_BLOCK = 256
_ANY, _STANDING = 0, 1
_NONE, _SEVERAL = -1, -2
_UNBOUNDED = 1 << 62


class Blocks(NamedTuple):
    """Candidates of one accounting group, a few hundred at a time. Standing ones have their own."""

    members: Csr
    tops: Int32s
    """Per block, its place in `Moves.tops`."""
    of: Int32s
    """Per candidate, its block."""


class Moves(NamedTuple):
    """Arrays with two entries per item have one for any target, and one for standing targets."""

    blocks: Blocks
    bounds: Int64s
    leaders: Int32s
    """Per block, the candidate that set its bound, or -1."""
    tops: Int32s
    top_gains: Int64s
    """Two per accounting group, and two for all groups with room: the best open candidate."""
    stale: Bools
    best_near: Int64s
    least_losses: Int64s
    """Per block, two and one, over its sites. A stale site makes the first unbounded."""
    near: Int64s
    targets: Int32s
    """Two per candidate."""
    held: Bools
    """Whether a minimum needs the site. Then `near` is for all its moves."""
    waits: Int32s
    """The full group that keeps a site from a near move that pays."""
    stirred: Bools
    rescues: Int64s
    met: Int32s
    """The last three are scratch space. The first two of them are all zero between steps."""


def new_moves(field: Field, need: Minimums, members: Csr) -> Moves:
    """Nothing is known yet. `members` are the candidates of each accounting group."""
    count, groups, standing = len(field.accounts), members.rows, np.flatnonzero(field.standing)
    lists = members.followed_by(Csr.grouping(field.accounts[standing], groups, standing))
    owners = np.repeat(np.arange(lists.rows), -(-lists.lengths() // _BLOCK))
    places = np.arange(len(owners)) - np.searchsorted(owners, owners)
    starts = np.append(lists.indptr[owners] + places * _BLOCK, len(lists.indices))
    cut, of = Csr(starts, lists.indices), np.empty(count, np.int32)
    blocks = cut.owners()
    of[members.indices], of[lists.indices[count:]] = blocks[:count], blocks[count:]
    tops = (2 * (owners % groups) + owners // groups).astype(np.int32)
    return Moves(
        Blocks(cut, tops, of),
        bounds=np.full(cut.rows, _UNBOUNDED),
        leaders=np.full(cut.rows, -1, np.int32),
        tops=np.zeros(2 * groups + 2, np.int32),
        top_gains=np.zeros(2 * groups + 2, np.int64),
        stale=np.ones(count, bool),
        best_near=np.full(2 * cut.rows, _UNBOUNDED),
        least_losses=np.zeros(cut.rows, np.int64),
        near=np.zeros(2 * count, np.int64),
        targets=np.zeros(2 * count, np.int32),
        held=np.zeros(count, bool),
        waits=np.zeros(count, np.int32),
        stirred=np.zeros(len(need.surplus), bool),
        rescues=np.zeros(count, np.int64),
        met=np.empty(count + 1, np.int32),
    )


@kernel
def take_move(
    field: Field, now: Placement, need: Minimums, moves: Moves, standing: int, least: int
) -> tuple[int, int]:
    """Make the best move, and return the site that went and the one that came, each -1 if none.

    With `least` 0 that is a free move: a further site, a swap, or lifting a new site that adds
    nothing. Otherwise it gains at least so much. `standing` counts the standing candidates.
    """
    _find_tops(field, now, moves)
    site = target = np.int64(-1)
    if now.totals[COUNT] < field.budget and moves.top_gains[-2] > 0:
        target = np.int64(moves.tops[-2])
    else:
        site, target = _best_swap(field, now, need, moves, standing > now.totals[RETAINED], least)
    if site < 0 and target < 0 and least == 0:
        for row in now.sites[: now.totals[COUNT]]:
            idle = row > site and not field.standing[row] and now.losses[row] == 0
            if idle and is_spare(need, np.int64(row)):
                site = np.int64(row)
    for row in (target, site):  # in this order, so that few points are uncovered in between
        if row >= 0:
            toggle(field, now, need, row, np.bool_(True))
            _note(field, now, need, moves, row)
    return int(site), int(target)


@step
def _find_tops(field: Field, now: Placement, moves: Moves) -> None:
    blocks, gains, tops = moves.blocks, moves.top_gains, moves.tops
    for top in range(len(tops)):
        gains[top], tops[top] = 0, -1
    for block in range(len(moves.bounds)):
        top, leader = blocks.tops[block], moves.leaders[block]
        if moves.bounds[block] <= gains[top]:
            continue
        if leader < 0 or now.closed[leader] or now.gains[leader] != moves.bounds[block]:
            leader, most = np.int32(-1), 0
            for entry in range(blocks.members.indptr[block], blocks.members.indptr[block + 1]):
                row = np.uint32(blocks.members.indices[np.uint64(entry)])
                if now.gains[row] > most and now.closed[row] == 0 and blocks.of[row] == block:
                    leader, most = np.int32(row), now.gains[row]
            moves.leaders[block], moves.bounds[block] = leader, most
        if moves.bounds[block] > gains[top]:
            gains[top], tops[top] = moves.bounds[block], leader
    for group in range(len(now.room)):
        if gains[2 * group + _STANDING] >= gains[2 * group]:
            gains[2 * group], tops[2 * group] = gains[2 * group + 1], tops[2 * group + 1]
        for kind in range(2):
            if now.room[group] > 0 and gains[2 * group + kind] > gains[kind - 2]:
                gains[kind - 2], tops[kind - 2] = gains[2 * group + kind], tops[2 * group + kind]


@step
def _best_swap(
    field: Field, now: Placement, need: Minimums, moves: Moves, given_up: bool, least: int
) -> tuple[np.int64, np.int64]:
    """A site and its target. Only if a standing site was `given_up` can another move for free."""
    fresh = -1
    while True:
        best, target, most = -1, -1, max(least - 1, 0)
        for block in range(len(moves.bounds)):
            group, standing = divmod(moves.blocks.tops[block], 2)
            kind = _STANDING if standing and least == 0 else _ANY
            if kind == _STANDING and not given_up:
                continue
            # Far away, a site can go to the best of its own group, or of the groups with room.
            far, anywhere = 2 * group + kind, len(moves.tops) - 2 + kind
            far = anywhere if moves.top_gains[anywhere] > moves.top_gains[far] else far
            bound = moves.top_gains[far] - moves.least_losses[block]
            if max(bound, moves.best_near[2 * block + kind]) > most:
                site, row, gain = _best_of_block(field, now, need, moves, block, kind, far)
                if gain > most:
                    best, target, most = site, row, gain
        if best < 0 or best == fresh:
            return np.int64(best), np.int64(target)
        _mark_stale(moves, best)
        fresh = best


@step
def _best_of_block(
    field: Field, now: Placement, need: Minimums, moves: Moves, block: int, kind: int, far: int
) -> tuple[int, int, int]:
    """The site, target and gain of the best move out of a block. Its summaries become exact."""
    members, best, target, most = moves.blocks.members, -1, -1, 0
    moves.best_near[2 * block] = moves.best_near[2 * block + 1] = 0
    moves.least_losses[block] = _UNBOUNDED
    for entry in range(members.indptr[block], members.indptr[block + 1]):
        site = members.indices[np.uint64(entry)]
        if now.slots[np.uint32(site)] < 0 or moves.blocks.of[site] != block:
            continue
        if moves.stale[site]:
            _look_at(field, now, need, moves, np.int64(site))
        for each in range(2):
            near = moves.near[2 * site + each]
            moves.best_near[2 * block + each] = max(moves.best_near[2 * block + each], near)
        gain, row = moves.near[2 * site + kind], moves.targets[2 * site + kind]
        if not moves.held[site]:
            moves.least_losses[block] = min(moves.least_losses[block], now.losses[site])
            if moves.top_gains[far] - now.losses[site] > gain:
                gain, row = moves.top_gains[far] - now.losses[site], moves.tops[far]
        if gain > most:
            best, target, most = site, row, gain
    return best, target, most


@subroutine
def _look_at(field: Field, now: Placement, need: Minimums, moves: Moves, site: Whole) -> None:
    """Work out the best near moves of a site."""
    moves.near[2 * site] = moves.near[2 * site + 1] = 0
    moves.stale[site], moves.waits[site], count = False, _NONE, 0
    covers, covered_by = field.covers, field.covered_by
    for entry in range(covers.indptr[site], covers.indptr[site + 1]):
        point = covers.indices[entry]
        if now.depths[point] == 1 and field.weights[point]:
            for item in range(covered_by.indptr[point], covered_by.indptr[point + 1]):
                row = np.uint32(covered_by.indices[np.uint64(item)])
                moves.met[np.uint64(count)] = row
                count += moves.rescues[row] == 0
                moves.rescues[row] += field.weights[point]
    count_towards(need, site, np.int64(-1))
    unmet = narrowest_unmet(need, site)
    moves.held[site] = unmet >= 0
    if unmet >= 0:
        first, last = need.helpers.indptr[unmet], need.helpers.indptr[unmet + 1]
        for entry in range(first, last):
            _offer(field, now, need, moves, site, need.helpers.indices[np.uint64(entry)])
    else:
        for item in range(count):
            _offer(field, now, need, moves, site, moves.met[np.uint64(item)])
        for item in range(distinct_rivals(field, now, site)):
            _offer(field, now, need, moves, site, now.listed[np.uint64(item)])
    count_towards(need, site, np.int64(1))
    for item in range(count):
        moves.rescues[np.uint32(moves.met[np.uint64(item)])] = 0


@step
def _offer(
    field: Field, now: Placement, need: Minimums, moves: Moves, site: Whole, row: Whole
) -> None:
    gain = now.gains[row] + moves.rescues[row] - now.losses[site]
    if gain <= 0 or gain < moves.near[2 * site + field.standing[row]]:
        return
    if now.closed[row] > 1 or (now.closed[row] == 1 and now.closers[row] != site):
        return
    group = field.accounts[row]
    if now.room[group] <= 0 and group != field.accounts[site]:
        same = moves.waits[site] == _NONE or moves.waits[site] == group
        moves.waits[site] = group if same else _SEVERAL
    elif not moves.held[site] or restores(need, site, np.int64(row)):
        for kind in range(1 + field.standing[row]):
            if _beats(gain, row, moves.near[2 * site + kind], moves.targets[2 * site + kind]):
                moves.near[2 * site + kind], moves.targets[2 * site + kind] = gain, row


@subroutine
def _note(field: Field, now: Placement, need: Minimums, moves: Moves, site: Whole) -> None:
    """Mark or raise all that a site which has just come or gone may have made better."""
    covers, covered_by, gone = field.covers, field.covered_by, now.slots[site] < 0
    count = distinct_rivals(field, now, site) if gone else 0
    for item in range(count):
        moves.met[item], now.marks[now.listed[item]] = now.listed[item], True
    for entry in range(covers.indptr[site], covers.indptr[site + 1]):
        point = covers.indices[entry]
        if field.weights[point] and now.depths[point] == 2 - gone:
            _mark_stale(moves, now.owners[point] ^ (0 if gone else site))
        elif field.weights[point] and now.depths[point] == 0:
            for item in range(covered_by.indptr[point], covered_by.indptr[point + 1]):
                row = covered_by.indices[np.uint64(item)]
                moves.met[np.uint64(count)] = row
                count += not now.marks[np.uint32(row)]
                now.marks[np.uint32(row)] = True
    for item in range(count):
        now.marks[moves.met[item]] = False
        _note_target(field, now, need, moves, moves.met[item])
    group = field.accounts[site]
    _mark_stale(moves, site)
    _stir(need, moves, site)
    opened = gone and now.room[group] == 1
    if opened or len(need.surplus):
        _wake(now, need, moves, group, opened)


@step
def _wake(now: Placement, need: Minimums, moves: Moves, group: int, opened: bool) -> None:
    """Mark the sites that waited for room in a group that has opened, or on a stirred minimum."""
    for other in now.sites[: now.totals[COUNT]]:
        stale = opened & ((moves.waits[other] == group) | (moves.waits[other] == _SEVERAL))
        if moves.held[other]:
            for entry in range(need.helps.indptr[other], need.helps.indptr[other + 1]):
                stale |= moves.stirred[need.helps.indices[entry]]
        if stale:
            _mark_stale(moves, other)
    for minimum in range(len(moves.stirred)):
        moves.stirred[minimum] = False


@step
def _note_target(field: Field, now: Placement, need: Minimums, moves: Moves, row: Whole) -> None:
    """A candidate gains more than it did, or fewer sites rule it out."""
    if now.closed[row] == 1:
        _mark_stale(moves, now.closers[row])
    elif now.closed[row] == 0:
        block = moves.blocks.of[row]
        if _beats(now.gains[row], row, moves.bounds[block], moves.leaders[block]):
            moves.bounds[block], moves.leaders[block] = now.gains[row], row
        for entry in range(field.covers.indptr[row], field.covers.indptr[row + 1]):
            point = np.uint32(field.covers.indices[np.uint64(entry)])
            if now.depths[point] == 1:
                _mark_stale(moves, now.owners[point])
        _stir(need, moves, row)


@step
def _mark_stale(moves: Moves, site: Whole) -> None:
    block = moves.blocks.of[np.uint32(site)]
    moves.stale[np.uint32(site)] = True
    moves.best_near[2 * block] = moves.best_near[2 * block + 1] = _UNBOUNDED


@step
def _beats(gain: int, row: Whole, other_gain: int, other: int) -> bool:
    """The lower row wins a tie, since rivals are listed in no fixed order."""
    return bool(gain > other_gain or (gain == other_gain and row < other))


@step
def _stir(need: Minimums, moves: Moves, row: Whole) -> None:
    if len(need.surplus):
        for entry in range(need.helps.indptr[row], need.helps.indptr[row + 1]):
            moves.stirred[need.helps.indices[entry]] = True
