"""Small generated problems, full of ties, in which every kind of rule bites."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.model.geography import Geography
from tests.support import oracle


@dataclass
class Case:
    """A problem in plain Python values. Ids are rows."""

    covers: list  # a set of demand points per candidate
    weights: list
    groups: list
    proposals: list | None
    metres: dict  # (row, higher row) -> distance
    rules: dict  # the arguments of Scenario
    homes: list | None = None  # per demand point, the candidate at which it stands

    def city(self):
        count = len(self.covers)
        pairs = [(a, b, metres) for (a, b), metres in self.metres.items()]
        rows, columns, metres = np.array(pairs, int).reshape(-1, 3).T
        distances = sparse.coo_array((metres, (rows, columns)), (count, count))
        city = cg.Instance.from_arrays(
            matrix(self.covers, len(self.weights)),
            self.weights,
            groups=self.groups,
            proposal_groups=self.proposals,
            distances=distances,
        )
        if self.homes is None:
            return city
        nowhere = np.zeros((count, 2), np.int64)
        places = Geography("EPSG:32632", nowhere, 1.0 * nowhere, np.array(self.homes, np.int32), 0)
        return replace(city, geography=places)

    def scenario(self):
        return cg.Scenario(**self.rules)


def matrix(covers, points):
    dense = np.zeros((len(covers), points), bool)
    for row, covered in enumerate(covers):
        dense[row, sorted(covered)] = True
    return sparse.csr_array(dense)


def city_of(covers, weights=None, **options):
    """A city from a set of demand points per candidate. Weights default to 1."""
    points = len(weights) if weights is not None else max(itertools.chain(*covers)) + 1
    weights = [1] * points if weights is None else weights
    return cg.Instance.from_arrays(matrix(covers, points), weights, **options)


def random_case(seed, most=40):
    """A case with at most `most` candidates, whose locks keep its rules."""
    random = np.random.default_rng(seed)
    count, points = int(random.integers(1, most + 1)), int(random.integers(1, 3 * most))

    def some(share, of=count):
        return np.flatnonzero(random.random(of) < share).tolist()

    density = random.choice([0.03, 0.08, 0.3])
    heavy = 10**9 if most < 80 and random.random() < 0.2 else 1  # gains beyond 32 bits
    groups = random.integers(0, random.integers(1, 5), count).tolist()
    overlapping = [some(0.5) for _ in range(random.integers(1, 5))]
    proposals = overlapping if random.random() < 0.4 else None
    labels = range(len(proposals)) if proposals else sorted(set(groups))
    table = {label: int(random.integers(0, 6)) for label in set(groups) if random.random() < 0.8}
    case = Case(
        covers=[set(some(density, points)) for _ in range(count)],
        weights=(random.integers(0, 3, points) * heavy).tolist(),
        groups=groups,
        proposals=proposals,
        metres={
            pair: int(random.integers(0, 4)) * 10
            for pair in itertools.combinations(range(count), 2)
            if random.random() < 0.08
        },
        rules={
            "budget": int(random.integers(0, count + 3)),
            "caps": ["none", "balanced", "prioritized", table][random.integers(4)],
            "locks": [],
            "forbidden": some(random.choice([0, 0.2])),
            "conflicts": [some(0.12) for _ in range(random.integers(0, 4))],
            "spacing": int(random.choice([0, 10, 25])),
            "exempt_locks": bool(random.random() < 0.3),
        },
    )
    if random.random() < 0.3:
        case.rules["active_groups"] = [label for label in labels if random.random() < 0.7]
    for row in random.permutation(some(random.choice([0, 0.15]))).tolist():
        case.rules["locks"].append(row)
        if not oracle.feasible(case, case.rules["locks"]):
            case.rules["locks"].pop()
    return case


def with_minimums(case, seed, kinds=("min_sites", "min_coverage", "serve")):
    """The case with some of these minimums, which it may or may not be able to meet."""
    random, count = np.random.default_rng([seed, 2]), len(case.covers)

    def by_group(values):
        table = {label: random.choice(values).item() for label in sorted(set(case.groups))}
        return table if random.random() < 0.4 else random.choice(values[1:]).item()

    places = (random.choice(count, random.integers(2, 6)) for _ in range(random.integers(1, 6)))
    rules = {
        "min_sites": by_group([0, 1, 1, 2]),
        "min_coverage": by_group([0, 20, 50, 62.5, 100]),
        "serve": [rows.tolist() for rows in places],
    }
    chosen = [kind for kind in kinds if random.random() < 0.5] or [kinds[seed % len(kinds)]]
    placed = "min_coverage" in chosen or random.random() < 0.5
    homes = random.integers(0, count, len(case.weights)).tolist() if placed else None
    return replace(case, rules=case.rules | {kind: rules[kind] for kind in chosen}, homes=homes)


def random_options(seed, count):
    """Arguments for `solve` that keep the pools narrow enough to matter."""
    random = np.random.default_rng([seed, 1])
    return {
        "width": int(random.integers(1, 4)),
        "slots": int(random.integers(1, 12)),
        "min_slots": int(random.integers(0, 3)),
        "ranking": random.integers(0, 4, count) if random.random() < 0.3 else None,
        "trigger": int(random.integers(0, 4)) if random.random() < 0.4 else None,
        "enlarge": bool(random.random() < 0.3),
        "scan": bool(random.random() < 0.85),
    }


seeds = st.integers(0, 2**32)
