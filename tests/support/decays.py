"""Small random cases under a decay, and a naive reading of their score in exact fractions."""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

import clipper_gpu as cg
from clipper_gpu.model.checker import violations

RADIUS = 6


def naive_score(costs, weights, steps, sites):
    """Each demand point counts with the share of the first step that its walk does not pass."""
    total = Fraction(0)
    for walks, weight in zip(costs, weights, strict=True):
        walk = min((walks[site] for site in sites), default=np.inf)
        share = next((share for limit, share in steps if walk <= limit), 0)
        total += Fraction(str(share)) * Fraction(str(weight))
    return total


class DecayCase(NamedTuple):
    costs: np.ndarray
    weights: list
    city: cg.Instance
    scenario: cg.Scenario

    def score(self, sites):
        return naive_score(self.costs, self.weights, self.scenario.decay, list(sites))

    def covered(self, sites):
        return naive_score(self.costs, self.weights, [(RADIUS, 1)], list(sites))

    def is_feasible(self, sites):
        return not violations(self.city, self.scenario, list(sites))

    def optimum(self):
        rows, sizes = range(len(self.city.ids)), range(self.scenario.budget + 1)
        plans = (sites for size in sizes for sites in combinations(rows, size))
        return max(self.score(sites) for sites in plans if self.is_feasible(sites))


def decay_case(seed):
    """With ties, absent pairs, weightless points, and steps short of and beyond the radius."""
    random = np.random.default_rng(seed)
    points, count = random.integers(1, 12), random.integers(2, 8)
    costs = random.integers(0, 24, (points, count)) / 2
    costs[random.random(costs.shape) < 0.2] = np.inf
    costs[0, 0] = 1
    weights = (random.integers(0, 9, points) / random.choice([1, 4])).tolist()
    walks = np.unique(random.integers(0, 24, random.integers(1, 6)) / 2)
    shares = np.sort(random.choice([0, 0.125, 0.5, 0.5, 0.83, 1], len(walks)))[::-1]
    shares[0] = max(shares[0], 0.5)
    places = random.integers(0, 100, count)
    city = cg.from_costs(
        costs,
        weights,
        radius=RADIUS,
        groups=np.arange(count) % 2,
        distances=np.abs(places[:, None] - places),
    )
    scenario = cg.Scenario(
        int(random.integers(1, 4)),
        str(random.choice(["none", "balanced"])),
        locks=[1] * (seed % 3 == 0),
        forbidden=[0] * (seed % 4 == 0),
        spacing=20 * (seed % 5 == 0),
        decay=np.column_stack([walks, shares]),
    )
    return DecayCase(costs, weights, city, scenario)
