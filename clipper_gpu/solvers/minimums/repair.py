"""Sites that meet the minimums beside some others, found greedily and without a solver."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import WHOLE_POOL, Job, Trace, read_only
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import plain
from clipper_gpu.solvers.greedy.ranking import order_of, singleton_units

_TRIES_AT_EACH_LENGTH = 4


def beside(job: Job, selections: Ints) -> Job:
    """The job that goes on after some selections, under the upper limits alone."""
    rules = job.constraints
    fixed = np.concatenate([rules.fixed, selections]).astype(np.int32)
    rest = rules._replace(rounds=rules.rounds - len(selections), fixed=fixed, at_least=None)
    return job._replace(constraints=read_only(rest))


def reserved_after(
    city: Instance, job: Job, need: AtLeast, selections: Ints, urgency: Int64s | None = None
) -> Trace:
    """The rounds that lessen the shortfall after some selections. They may fail, or overspend."""
    from clipper_gpu.kernels.cpu.greedy.reserved import Start, reserved_rounds

    job = beside(job, selections)
    uncovered = city.units.copy()
    uncovered[city.incidence.take(job.constraints.fixed).indices] = 0
    urgency = np.ones(len(need.unmet), np.int64) if urgency is None else urgency
    left, reach = need.after(job.constraints.fixed), singleton_units(plain(city))
    return reserved_rounds(job, Start(city.incidence, uncovered, left, reach, urgency))


class Repair:
    """Greedy tries in which each minimum that was left unmet counts double from then on."""

    def __init__(self, city: Instance, rules: Constraints, need: AtLeast) -> None:
        self.city, self.rules, self.need = city, rules, need
        # Limits that only repeat the budget go, so that a try shows by how much it overspends.
        limits, budget = rules.at_most.limits, rules.rounds + len(rules.fixed)
        at_most = rules.at_most._replace(
            limits=np.where(limits < budget, limits, len(city.ids) + 1)
        )
        self.job = Job(order_of(city), rules._replace(at_most=at_most), WHOLE_POOL)
        self.urgency = np.ones(len(need.unmet), np.int64)
        self.enough: int | None = None
        """The fewest sites with which a try met the minimums, but overspent."""

    @property
    def troubled(self) -> Bools:
        """The minimums that some try has left unmet."""
        return self.urgency > 1

    def complete(self, selections: Ints, tries: int) -> Int64s | None:
        """Further sites with which the selections keep every rule, if these tries find some."""
        from clipper_gpu.kernels.cpu.greedy.reserved import MOST_URGENCY

        left = self.need.after(np.concatenate([self.rules.fixed, selections]))
        room = self.rules.rounds - len(selections)
        for _ in range(tries):
            found = reserved_after(self.city, self.job, self.need, selections, self.urgency).rows
            if left.after(found).met:
                if len(needed := without_spare(left, found)) <= room:
                    return needed
                if len(selections):  # to keep fewer of them is the better cure
                    break
                self.enough = min(len(needed), self.enough or len(needed))
                found = found[:room]
            after = left.after(found)
            unmet = after.unmet
            if after.sites.any():  # coverage has not had its turn
                unmet[len(after.sites) :] = False
            self.urgency[unmet] = np.minimum(2 * self.urgency[unmet], MOST_URGENCY)
        return None

    def longest(self, selections: Ints, from_none: Int64s) -> tuple[int, Int64s]:
        """How many of the first selections can stay, by bisection, and the further sites.

        `from_none` meets the minimums beside none of them.
        """
        low, high, best = 0, len(selections) + 1, from_none
        middle = len(selections)
        while high - low > 1:
            urgency = self.urgency.copy()
            if (found := self.complete(selections[:middle], _TRIES_AT_EACH_LENGTH)) is None:
                high, self.urgency = middle, urgency
            else:
                low, best = middle, found
            middle = (low + high) // 2
        return low, best


def without_spare(need: AtLeast, sites: Int64s) -> Int64s:
    """Sites that meet the minimums, less those that need not stay, the last ones first."""
    sets_of, covers = need.sets_of.take(sites), need.covers.take(sites)
    extra_sites = np.bincount(sets_of.indices, minlength=len(need.sites)) - need.sites
    times = np.bincount(covers.indices, minlength=len(need.weights))
    extra_units = -need.units
    np.add.at(extra_units, need.homes, need.weights * (times > 0))
    kept = np.ones(len(sites), bool)
    for position in reversed(range(len(sites))):
        sets, points = sets_of.row(position), covers.row(position)
        if not extra_sites[sets].all():
            continue
        alone, left = points[times[points] == 1], extra_units.copy()
        np.subtract.at(left, need.homes[alone], need.weights[alone])
        if left.min() >= 0:
            kept[position], extra_units = False, left
            extra_sites[sets] -= 1
            times[points] -= 1
    return sites[kept]
