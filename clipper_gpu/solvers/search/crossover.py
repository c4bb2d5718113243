"""The best of two plans, place by place.

Where two plans differ, their sites fall into patches that share no demand point and no rule but
budget and caps. Each patch can be taken from either plan, and its worth depends on no other.
"""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s, Ints
from clipper_gpu.kernels.residual import Residual


def crossover(problem: Residual, one: Int64s, other: Int64s) -> Int64s:
    """Feasible sites, ascending, that cover at least as much as either. A tie goes to `other`."""
    first, second = _covered(problem, one), _covered(problem, other)
    if problem.weights[second].sum() >= problem.weights[first].sum():
        one, other, first, second = other, one, second, first
    common, differing = np.intersect1d(one, other), np.setxor1d(one, other)
    entries = problem.covers.take(differing)
    contested = ~_covered(problem, common)[entries.indices]
    points, owners = entries.indices[contested], entries.owners()[contested]
    leaders = np.zeros(len(problem.weights), np.int64)
    np.maximum.at(leaders, points, owners)
    links = np.concatenate([[owners, leaders[points]], _clashes(problem, differing)], axis=1)
    patches = _components(len(differing), links)

    # One more patch, an empty one, lets a single patch pass as a pair.
    gains = np.zeros(patches.max(initial=-1) + 2, np.int64)
    changed = np.flatnonzero(first != second)
    signs = np.where(second[changed], 1, -1)
    np.add.at(gains, patches[leaders[changed]], signs * problem.weights[changed])
    arriving = np.isin(differing, other)
    accounts, columns = np.unique(problem.accounts[differing], return_inverse=True)
    needs = np.zeros((len(gains), len(accounts)), np.int64)
    np.add.at(needs, (patches, columns), np.where(arriving, 1, -1))
    room = problem.caps - np.bincount(problem.accounts[one], minlength=len(problem.caps))
    taken = _best_patches(
        gains,
        np.column_stack([needs, needs.sum(axis=1)]),
        np.append(room[accounts], problem.budget - len(one)),
    )
    return np.union1d(common, differing[arriving == taken[patches]])


def _covered(problem: Residual, sites: Int64s) -> Bools:
    covered = np.zeros(len(problem.weights), bool)
    covered[problem.covers.take(sites).indices] = True
    return covered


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
