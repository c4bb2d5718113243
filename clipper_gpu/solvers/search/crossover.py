"""The best of two plans, place by place.

Where two plans differ, their sites fall into patches that share no demand point and no rule but
budget, caps and minimums. Each can be taken from either plan, and its worth depends on no other.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int64s, Ints
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.residual import Residual


class _Difference(NamedTuple):
    """The demand that two plans cover with sites that they do not share."""

    links: Ints
    """Pairs of those sites that share a point, as two rows."""
    points: Int64s
    """The points that only one plan covers."""
    leaders: Int64s
    """For each of them, one of those sites that covers it."""
    units: Int64s
    """And its weight: negative if the first plan covers it."""


def crossover(
    problem: Residual, one: Int64s, other: Int64s, at_least: AtLeast | None = None
) -> Int64s:
    """Feasible sites, ascending, that cover at least as much as either. A tie goes to `other`.

    If `one` meets the minimums, so does the result. It may then cover less than an `other` that
    does not.
    """
    common, differing = np.intersect1d(one, other), np.setxor1d(one, other)
    demand = _difference(problem.covers, problem.weights, one, other)
    if demand.units.sum() >= 0 and (at_least is None or at_least.after(other).met):
        one, other, demand = other, one, demand._replace(units=-demand.units)
    links = [demand.links, _clashes(problem, differing)]
    if at_least is not None:
        owed = _difference(at_least.covers, at_least.weights, one, other)
        links.append(owed.links)
    patches = _components(len(differing), np.concatenate(links, axis=1))

    # One more patch, an empty one, lets a single patch pass as a pair.
    gains = np.zeros(patches.max(initial=-1) + 2, np.int64)
    np.add.at(gains, patches[demand.leaders], demand.units)
    arriving = np.isin(differing, other)
    signs = np.where(arriving, 1, -1)
    room = problem.caps - np.bincount(problem.accounts[one], minlength=len(problem.caps))
    limits: list[tuple[Ints, Ints, Ints, Ints]] = [
        (patches, problem.accounts[differing], signs, room),
        (patches, np.zeros_like(patches), signs, np.array([problem.budget - len(one)])),
    ]
    if at_least is not None:
        sets, (sites, units) = at_least.sets_of.take(differing), _surplus(at_least, one)
        limits.append((patches[sets.owners()], sets.indices, -signs[sets.owners()], sites))
        limits.append((patches[owed.leaders], at_least.homes[owed.points], -owed.units, units))
    needs, rooms = zip(*(_needs(len(gains), *limit) for limit in limits), strict=True)
    taken = _best_patches(gains, np.hstack(needs), np.concatenate(rooms))
    return np.union1d(common, differing[arriving == taken[patches]])


def _difference(covers: Csr, weights: Int64s, one: Int64s, other: Int64s) -> _Difference:
    first, second = _covered(covers, weights, one), _covered(covers, weights, other)
    entries = covers.take(np.setxor1d(one, other))
    open_points = (weights > 0) & ~_covered(covers, weights, np.intersect1d(one, other))
    contested = open_points[entries.indices]
    points, owners = entries.indices[contested], entries.owners()[contested]
    leaders = np.zeros(len(weights), np.int64)
    np.maximum.at(leaders, points, owners)
    changed = np.flatnonzero((first != second) & open_points)
    units = np.where(second[changed], 1, -1) * weights[changed]
    return _Difference(np.stack([owners, leaders[points]]), changed, leaders[changed], units)


def _covered(covers: Csr, weights: Int64s, sites: Int64s) -> Bools:
    covered = np.zeros(len(weights), bool)
    covered[covers.take(sites).indices] = True
    return covered


def _surplus(at_least: AtLeast, sites: Int64s) -> tuple[Int64s, Int64s]:
    """By how much the sites pass the minimum of each set, and of each group."""
    held = np.bincount(at_least.sets_of.take(sites).indices, minlength=len(at_least.sites))
    units, covered = -at_least.units, _covered(at_least.covers, at_least.weights, sites)
    np.add.at(units, at_least.homes, at_least.weights * covered)
    return held - at_least.sites, units


def _needs(
    count: int, patches: Ints, limits: Ints, amounts: Ints, room: Ints
) -> tuple[Int64s, Ints]:
    """What each patch uses up of each limit that any touches, and the room in those limits."""
    touched, columns = np.unique(limits, return_inverse=True)
    needs = np.zeros((count, len(touched)), np.int64)
    np.add.at(needs, (patches, columns), amounts)
    return needs, room[touched]


def _clashes(problem: Residual, sites: Int64s) -> Int64s:
    """The pairs of positions in `sites` that rule each other out, as two rows."""
    rivals = problem.rivals_of(sites)
    positions = np.full(len(problem.rows), -1)
    positions[sites] = np.arange(len(sites))
    pairs = np.stack([rivals.owners(), positions[rivals.indices]])
    return pairs[:, pairs[1] >= 0]


def _components(count: int, links: Ints) -> Int64s:
    """Number the connected sets in the order of their first members."""
    ends, others = np.divmod(np.unique(links[0] * count + links[1]), max(count, 1))
    labels = np.arange(count)
    while np.any(labels[ends] != labels[others]):
        lowest = np.minimum(labels[ends], labels[others])
        np.minimum.at(labels, ends, lowest)
        np.minimum.at(labels, others, lowest)
        labels = labels[labels]
    return np.unique(labels, return_inverse=True)[1]


def _best_patches(gains: Int64s, needs: Int64s, room: Int64s) -> Bools:
    """Switch patches while it pays, in pairs, so that one can free the sites that another needs."""
    taken, settled = np.zeros(len(gains), bool), False
    while not settled:
        settled = True
        for patch in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]:
            together = (gains + gains[patch]) * (needs + needs[patch] <= room).all(axis=1)
            together[patch] = 0
            if together.max() > 0:
                pair, settled = [patch, together.argmax()], False
                room = room - needs[pair].sum(axis=0)
                gains[pair], needs[pair], taken[pair] = -gains[pair], -needs[pair], ~taken[pair]
    return taken
