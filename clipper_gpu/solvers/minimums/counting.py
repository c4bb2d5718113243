"""Proofs by counting that minimums cannot be met. Each names the minimums on which it rests."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.residual import Residual


def disproof(left: Residual, need: AtLeast) -> Bools | None:
    """Some of the minimums of `need.unmet` that no plan meets together, if counting shows it."""
    for proof in (_too_few_candidates, _over_budget, _out_of_reach):
        if (culprits := proof(left, need)).any():
            return culprits
    return None


def _too_few_candidates(left: Residual, need: AtLeast) -> Bools:
    """The sets that cannot get their sites from the valid candidates, within the caps."""
    sets, groups = need.sets.where(left.valid[need.sets.indices]), len(left.caps)
    keys = sets.owners().astype(np.int64) * groups + left.accounts[sets.indices]
    pairs, counts = np.unique(keys, return_counts=True)
    most = np.zeros(len(need.sites), np.int64)
    np.add.at(most, pairs // groups, np.minimum(counts, left.caps[pairs % groups]))
    return np.concatenate([most < need.sites, np.zeros(len(need.units), bool)])


def _over_budget(left: Residual, need: AtLeast) -> Bools:
    """Sets that share no valid candidate, and together ask for more than the budget."""
    sets, lacking = need.sets.where(left.valid[need.sets.indices]), np.flatnonzero(need.sites)
    for ranks in (sets.lengths(), -need.sites):
        taken, apart = np.zeros(len(left.valid), bool), np.zeros_like(need.unmet)
        for which in lacking[np.argsort(ranks[lacking], kind="stable")].tolist():
            if not taken[members := sets.row(which)].any():
                taken[members] = apart[which] = True
        if need.sites[apart[: len(need.sites)]].sum() > left.budget:
            return apart
    return np.zeros_like(need.unmet)


def _out_of_reach(left: Residual, need: AtLeast) -> Bools:
    """The groups whose demand the valid candidates do not reach, or the budget's best do not."""
    short = np.zeros(len(need.units), bool)
    if need.units.any():
        sums = row_sums(need.covers, need.weights * need.points()) * left.valid
        short = need.after(np.flatnonzero(sums)).units > 0
        if not short.any() and sum(np.sort(sums)[::-1][: left.budget].tolist()) < need.units.sum():
            short = need.units > 0
    return np.concatenate([np.zeros(len(need.sites), bool), short])
