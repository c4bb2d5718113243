"""A plan in the making: sites that come and go, beside the locks."""

import heapq
from collections.abc import Iterable

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints, rivals_of
from clipper_gpu.kernels.cpu.constraints import rivals_buffer
from clipper_gpu.kernels.cpu.replan.placement import (
    BARRED,
    COUNT,
    COVERED,
    RETAINED,
    Field,
    Minimums,
    Placement,
    is_spare,
    toggle_all,
)
from clipper_gpu.kernels.cpu.spatial.dijkstra import new_search
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.model.instance import Instance
from clipper_gpu.solvers.residual import covered_by, residual


class Sites:
    """`standing` lists the candidates on which the earlier plan has a site, and could have one."""

    def __init__(self, city: Instance, rules: Constraints, earlier: Ints) -> None:
        self.rules, self.left = rules, residual(city, rules, rules.fixed)
        left, marks = self.left, np.zeros(len(city.ids), bool)
        marks[earlier[left.valid[earlier]]] = True
        self.standing = np.flatnonzero(marks)
        self.field = read_only(
            Field(
                left.covers,
                covered_by(city),
                left.weights,
                left.accounts,
                rules.rivals,
                marks,
                left.budget,
            )
        )
        self.need = _minimums(left.at_least)
        self.asked = -self.need.surplus
        self.start(self.standing)

    def start(self, sites: Ints) -> None:
        """Begin again from these sites."""
        self.now = _nothing_placed(self.left, self.rules)
        self.need.depths[:], self.need.surplus[:] = 0, -self.asked
        toggle_all(self.field, self.now, self.need, np.array(sites, np.int64), True)

    @property
    def rows(self) -> Int32s:
        """The sites, ascending."""
        return np.sort(self.now.sites[: self.count])

    @property
    def count(self) -> int:
        return int(self.now.totals[COUNT])

    @property
    def retained(self) -> int:
        return int(self.now.totals[RETAINED])

    @property
    def covered(self) -> int:
        """Beyond what the locks cover."""
        return int(self.now.totals[COVERED])

    @property
    def given_up(self) -> Int64s:
        """The standing candidates that have no site, those first that would add most."""
        rows: Int64s = self.standing[self.now.slots[self.standing] < 0]
        return rows[np.argsort(-self.now.gains[rows], kind="stable")]

    @property
    def meets_minimums(self) -> bool:
        return not (self.need.surplus < 0).any()

    def toggle(self, sites: Iterable[int]) -> None:
        """Place each site, or lift it if it stands."""
        toggle_all(self.field, self.now, self.need, np.fromiter(sites, np.int64), False)

    def fits(self, row: int) -> bool:
        """Whether a site may be placed here."""
        room = self.now.room[self.field.accounts[row]]
        return bool(self.count < self.field.budget and room > 0 and not self.now.closed[row])

    def is_spare(self, site: int) -> bool:
        """Whether no minimum needs the site."""
        return not len(self.need.surplus) or is_spare(self.need, site)

    def rivals(self, rows: Ints) -> Csr:
        """For each row, the other sites that rule it out. One may be named twice."""
        lists = rivals_of(self.field.rivals, rows, self.now.slots >= 0)
        return lists.where(lists.indices != rows[lists.owners()])

    def shed(self, *, standing: bool, needed: bool, budget: bool = True) -> list[int]:
        """Lift sites until the caps hold, and then the `budget`, and return them.

        New sites go first, and the cheapest first. `standing` sites may follow, and at last those
        that a minimum has `needed`.
        """
        now, accounts, lifted = self.now, self.field.accounts, []

        def entry(site: int) -> tuple[bool, bool, int, int]:
            stands = bool(self.field.standing[site])
            return not self.is_spare(site), stands, int(now.losses[site]), site

        for by_group in (True, False) if budget else (True,):
            rows = self.rows
            over = now.room[accounts[rows]] < 0 if by_group else self.count > self.field.budget
            rows = rows[over & (standing | ~self.field.standing[rows])]
            # Lifting a site makes no other one cheaper, so an entry is renewed only when it leads.
            heap = sorted(map(entry, rows.tolist()))
            while heap and (by_group or self.count > self.field.budget):
                site = (stale := heapq.heappop(heap))[-1]
                if (by_group and now.room[accounts[site]] >= 0) or (stale[0] and not needed):
                    continue
                if (fresh := entry(site)) == stale:
                    self.toggle([site])
                    lifted.append(site)
                else:
                    heapq.heappush(heap, fresh)
        return lifted

    @property
    def within_limits(self) -> bool:
        """Whether the caps and the budget hold."""
        rows = self.now.sites[: self.count]
        over = self.now.room[self.field.accounts[rows]] < 0
        return self.count <= self.field.budget and not over.any()


def _nothing_placed(left: Residual, rules: Constraints) -> Placement:
    count, points = len(left.rows), len(left.weights)
    return Placement(
        totals=np.zeros(3, np.int64),
        sites=np.empty(count, np.int32),
        slots=np.full(count, -1, np.int32),
        gains=np.zeros(count, np.int64),
        losses=np.zeros(count, np.int64),
        closed=~left.valid * np.int32(BARRED),
        closers=np.zeros(count, np.int32),
        room=left.caps.copy(),
        depths=np.zeros(points, np.int32),
        owners=np.zeros(points, np.int32),
        listed=rivals_buffer(rules),
        marks=np.zeros(count, bool),
        search=new_search(rules.rivals.walks.streets),
    )


def _minimums(asked: AtLeast | None) -> Minimums:
    if asked is None or asked.met:
        asked = AtLeast.of_nothing(0)
    sets, helps = len(asked.sites), asked.sets_of
    if asked.units.any():
        counting = asked.covers.where(asked.weights[asked.covers.indices] > 0)
        pairs = (
            counting.owners().astype(np.int64) * len(asked.units) + asked.homes[counting.indices]
        )
        pairs = np.unique(pairs[np.diff(pairs, prepend=-1) != 0])
        rows, groups = np.divmod(pairs, len(asked.units))
        helps = helps.beside(Csr.grouping(rows, helps.rows, groups + sets))
    surplus = -np.concatenate([asked.sites, asked.units])
    helpers = Csr.grouping(helps.indices, len(surplus), helps.owners())
    homes = (asked.homes + sets).astype(np.int32)
    fixed = read_only((helps, helpers, sets, asked.covers, asked.weights, homes))
    return Minimums(*fixed, np.zeros(len(homes), np.int32), surplus)
