"""Random mixes of all rules and a decay, on cities small enough to try every plan."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.solvers.exact import highs, highs_worker
from tests.support import oracle
from tests.support.cases import Case
from tests.support.decays import RADIUS, naive_score
from tests.support.lockstep import outcome

pytestmark = pytest.mark.filterwarnings("ignore:min_(sites|coverage) is")


@pytest.fixture(autouse=True)
def _highs_in_this_process(monkeypatch):
    monkeypatch.setattr(highs, "ask_worker", highs_worker.answer)


class Mix:
    """A city from costs, a scenario, and the oracle's reading of both."""

    def __init__(self, seed):
        random = self.random = np.random.default_rng(seed)
        points, count = random.integers(4, 16), random.integers(5, 11)
        groups = np.sort(np.arange(count) % random.integers(1, 4))
        self.costs = random.integers(0, 14, (points, count)).astype(float)
        self.costs[random.random(self.costs.shape) < 0.2] = np.inf
        rules = _random_rules(random, groups)
        if "min_coverage" in rules:  # only a decay may then reach across a border
            self.costs[random.choice(groups, points)[:, None] != groups] += RADIUS + 1
        self.costs[0] = np.where(np.arange(count) == 0, 1, np.inf)
        weights, places = random.integers(0, 9, points), random.permutation(100)[:count]
        weights[0] += 1
        metres = np.abs(places[:, None] - places)
        self.city = cg.from_costs(
            self.costs, weights, radius=RADIUS, groups=groups, distances=metres
        )
        covers = [set(np.flatnonzero(column <= RADIUS).tolist()) for column in self.costs.T]
        pairs = {pair: metres[pair] for pair in combinations(range(count), 2)}
        self.case = Case(covers, weights.tolist(), groups.tolist(), None, pairs, rules)
        self.scenario = self.case.scenario()

    def score(self, sites):
        steps = self.scenario.decay or [(RADIUS, 1)]
        return float(naive_score(self.costs, self.case.weights, steps, list(sites)))

    def plans(self, budget):
        rows = range(len(self.city.ids))
        subsets = (sites for size in range(budget + 1) for sites in combinations(rows, size))
        return [sites for sites in subsets if self.allows(sites, budget)]

    def allows(self, sites, budget):
        case = replace(self.case, rules=self.case.rules | {"budget": budget})
        return oracle.feasible(case, sites) and oracle.meets_minimums(case, sites)

    def check(self, plan):
        sites = plan.sites.tolist()
        assert self.allows(sites, plan.scenario.budget)
        assert (plan.score, plan.covered) == (self.score(sites), oracle.value(self.case, sites))
        return plan


def _random_rules(random, groups):
    def rows(least, most):
        return random.permutation(len(groups))[: random.integers(least, most + 1)].tolist()

    def by_group(*values):
        table = {group: random.choice([0, *values]).item() for group in set(groups.tolist())}
        return table if random.random() < 0.5 else random.choice(values).item()

    walks = np.unique(random.integers(0, 14, 3))
    shares = np.sort(random.choice([0.125, 0.5, 0.75, 1], len(walks)))[::-1]
    plain = {"caps": "none", "locks": [], "forbidden": [], "conflicts": [], "spacing": 0}
    rules = {
        "caps": ["balanced", "prioritized", {0: 2}][random.integers(3)],
        "locks": rows(1, 1),
        "forbidden": rows(1, 2),
        "conflicts": [rows(2, 3), rows(2, 3)],
        "spacing": int(random.integers(5, 25)),
        "min_sites": by_group(1, 1, 2),
        "min_coverage": by_group(20, 50, 75),
        "serve": [rows(1, 4) for _ in range(random.integers(1, 4))],
        "decay": np.column_stack([walks, shares]).tolist(),
    }
    chosen = {key: value for key, value in rules.items() if random.random() < 0.55}
    return plain | chosen | {"budget": int(random.integers(2, 6)), "exempt_locks": False}


def every_plan_of(seed):
    """Check each way to a plan. Gives those plans and the best score, or None if there is none."""
    mix = Mix(seed)
    city, scenario = mix.city, mix.scenario
    earlier = cg.solve(city, cg.Scenario(4, forbidden=mix.random.permutation(5)[:2].tolist()))
    best = max(map(mix.score, mix.plans(scenario.budget)), default=None)
    if best is None:
        for way in (lambda: cg.solve(city, scenario), lambda: cg.replan(city, scenario, earlier)):
            with pytest.raises(cg.ClipperError, match=r"No plan can keep(?s:.*)That is proven"):
                way()
        return None

    plans = {}
    for method in ("full", "fixed", "adaptive", "updated"):
        pool = {"method": method, "width": 1, "slots": 2, "min_slots": 0}
        plan = plans[method] = mix.check(cg.solve(city, scenario, backend="cpu", **pool))
        assert outcome(cg.solve(city, scenario, backend="numpy", **pool)) == outcome(plan)
        omitted = cg.audit(city, plan).omitted
        assert omitted.min(initial=0) >= 0
        assert method != "full" or not omitted.any()
    plans["improved"] = mix.check(cg.improve(city, plans["fixed"], work=40))
    assert plans["fixed"].score <= plans["improved"].score <= best
    assert best <= cg.bound(city, scenario, 0.02).value

    entries = cg.tradeoff(city, scenario, earlier)
    assert all(one.score < later.score for one, later in pairwise(entries))
    for entry in entries:
        plan = mix.check(cg.replan(city, scenario, earlier, max_changes=entry.max_changes))
        assert (plan.score, plan.covered) == (entry.score, entry.covered)
    plans["replanned"] = mix.check(cg.improve(city, plan, work=5))
    assert plans["replanned"].score >= plan.score
    return plans, best


def test_every_way_to_a_plan_keeps_any_mix_of_rules():
    solved = list(filter(None, map(every_plan_of, range(24))))
    assert 12 <= len(solved) < 24
    assert sum(plans["improved"].score < best for plans, best in solved) <= 1


@pytest.mark.filterwarnings("ignore:The archive is not signed off")
@pytest.mark.parametrize("way", ["fixed", "improved", "replanned"])
def test_a_run_under_a_decay_and_minimums_replays_and_verifies(way, tmp_path):
    wanted = {"decay", "min_sites", "min_coverage", "serve"}
    mixes = (seed for seed in range(999) if wanted <= set(Mix(seed).case.rules))
    plan = next(filter(None, map(every_plan_of, mixes)))[0][way]
    cg.save(plan.city, tmp_path / "town.city")
    run = cg.save_run(plan, tmp_path / "run", city_path=tmp_path / "town.city")
    assert cg.replay(run).ok
    cg.write_archive(run, tmp_path / "run.zip", bound=cg.bound(plan.city, plan.scenario, 0.02))
    assert cg.verify(tmp_path / "run.zip").ok
