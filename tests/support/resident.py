"""Batches that reach the corners of the resident kernel, and ways to make it work harder."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.kernels.cuda import resident, resident_batch
from clipper_gpu.kernels.network import Network
from tests.support.lockstep import outcome
from tests.support.street_town import street_town


@contextmanager
def squeezed(*, shared_cells=None, block_work=None):
    """Leave a block less shared memory, or less work in a launch."""
    with ExitStack() as stack:
        if shared_cells is not None:
            stack.enter_context(mock.patch.object(resident_batch, "SHARED_CELLS", shared_cells))
        if block_work is not None:
            stack.enter_context(mock.patch.object(resident, "_BLOCK_WORK", block_work))
        yield


def assert_resident_equals_numpy(city, scenarios, method="full", **options):
    """Solve a batch both ways, and return the plans."""
    plans = cg.solve_many(city, scenarios, method, "cuda", **options)
    expected = cg.solve_many(city, scenarios, method, "numpy", **options)
    assert {(plan.backend, plan.gpu_mode) for plan in plans} == {("cuda", "resident")}
    assert list(map(outcome, plans)) == list(map(outcome, expected))
    return plans


def crowded_batch(seed, count=400, budget=25):
    """A city with more groups than a warp has lanes and a row longer than a block has threads,
    scenarios that differ in every rule, and options for them."""
    random = np.random.default_rng(seed)
    points, accounts, groups = 700, *random.choice([3, 33, 70], 2)
    coverage = random.random((count, points)) < random.choice([0.004, 0.02])
    coverage[random.integers(count)] = random.random(points) < 0.7
    coverage[:, 0] = random.random(count) < 0.8
    close = sparse.triu(sparse.random_array((count, count), density=0.03, rng=random), 1)
    city = cg.Instance.from_arrays(
        coverage,
        random.integers(0, 4, points) * random.choice([1, 200_000_000]),
        groups=random.permutation(count) % accounts,
        proposal_groups=[
            random.choice(count, random.integers(2 * count // groups)) for _ in range(groups)
        ],
        distances=sparse.csr_array(close * 50),
    )
    free = cg.solve(city, cg.Scenario(budget, spacing=30), backend="numpy").ids

    def scenario():
        rules = {
            "caps": random.choice(["none", "balanced", "prioritized", {0: 0, 1: 2}]),
            "forbidden": random.choice(count, random.choice([0, count])),
            "spacing": random.choice([0, 30]),
            "active_groups": range(0, groups, 2) if random.random() < 0.3 else None,
        }
        if random.random() < 0.5 and isinstance(rules["caps"], str):
            return cg.Scenario(budget, locks=free[: random.integers(6)], **rules)
        classes = [random.choice(count, size) for size in random.choice([0, 2, 40, 90], 7)]
        return cg.Scenario(budget, conflicts=classes, **rules)

    options = {
        "width": random.choice([1, 2, 40]),
        "slots": random.choice([1, 20, 75, 200, 2**31 - 1]),
        "min_slots": random.integers(2),
        "ranking": random.random(count) if random.random() < 0.5 else None,
        "trigger": random.choice([None, 0, 5]),
        "enlarge": random.random() < 0.4,
    }
    return city, [scenario() for _ in range(3)], options


def tangled_town(seed):
    """Streets of any length, some with none, through junctions at which no site can stand."""
    random, town = np.random.default_rng(seed), street_town(seed)
    xy = np.tile(town.geography.xy, (6, 1))
    ends = random.integers(0, len(xy), (1200, 2)).astype(np.int32)
    millimetres = random.integers(0, 12, len(ends)).astype(np.int32) * 10_000
    network = Network(xy, ends, millimetres)
    return replace(town, geography=replace(town.geography, network=network))
