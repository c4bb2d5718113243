"""Stored steps of version 2, and of `fewest`, give the plans that they gave.

If a test here fails, mend the code or add a version. Never change a checksum.
"""

import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.reproduce import repeat
from tests.released.lattice import lattice, policy, scrambled
from tests.support.street_town import street_town


def streets():
    """Demand at two junctions in three, with weights that no library has drawn."""
    cells = np.arange(121)
    return replace(street_town(), units=scrambled(cells, 1) % 40 * (scrambled(cells, 2) % 3 > 0))


def medians():
    costs = 1 + scrambled(np.arange(90 * 90), 4).reshape(90, 90) % 60
    steps = [[cost, 1 - cost / 64] for cost in range(1, 61)]
    return cg.from_costs(costs, radius=60), cg.Scenario(14, decay=steps)


def improving(work):
    return {"step": "improve", "version": 2, "seed": 5, "work": work}


def reducing(work, target, start):
    return improving(work) | {"step": "fewest", "version": 1, "target": target, "start": start}


MINIMUMS = {
    "min_sites": {"Grünau": 4},
    "min_coverage": {"Grünau": 95},
    "decay": [[0, 1], [200, 0.5]],
}
CASES = {
    "fresh starts": (lambda: (lattice(16), cg.Scenario(20)), improving(900)),
    "every upper limit": (lambda: (lattice(40), policy(40, 90, "all")), improving(150)),
    "a walked spacing": (lambda: (streets(), cg.Scenario(12, spacing=500)), improving(60)),
    "minimums": (lambda: (streets(), cg.Scenario(8, **MINIMUMS)), improving(200)),
    "many steps": (medians, improving(300)),
    "fewest": (lambda: (lattice(16), cg.Scenario(caps="balanced")), reducing(900, 90, 40)),
}
CHECKSUMS = {
    "fresh starts": "bb7ac8bd7cfd",
    "every upper limit": "9400286f38df",
    "a walked spacing": "02ecd91086b9",
    "minimums": "7dd8643cb8e9",
    "many steps": "2077a4fd46d0",
    "fewest": "69d3f7b9265e",
}


@pytest.mark.parametrize("name", CASES)
def test_a_stored_step_gives_its_plan(name):
    problem, step = CASES[name]
    plan = repeat(*problem(), Settings(), [step])
    facts = json.dumps([plan.ids.tolist(), plan.score_units, plan.steps[-1]["work"]])
    assert hashlib.sha256(facts.encode()).hexdigest()[:12] == CHECKSUMS[name]


REPLANS = {
    "every upper limit": (
        lambda: (lattice(40), cg.Scenario(110), policy(40, 90, "all")),
        "beb044ca372c",
    ),
    "a walked spacing": (
        lambda: (streets(), cg.Scenario(12), cg.Scenario(12, spacing=500)),
        "a9da9b887ec1",
    ),
    "minimums": (lambda: (streets(), cg.Scenario(8), cg.Scenario(8, min_sites=4)), "927ecec60d87"),
}


@pytest.mark.parametrize("name", REPLANS)
def test_a_stored_replanning_gives_its_plan(name):
    problem, checksum = REPLANS[name]
    city, before, after = problem()
    earlier = cg.solve(city, before, "fixed", width=40).ids.tolist()
    step = {"step": "replan", "version": 2, "max_changes": 20, "min_gain": None, "start": None}
    plan = repeat(city, after, Settings(), [step | {"previous": earlier}])
    assert set(plan.ids.tolist()) - set(earlier)
    assert hashlib.sha256(json.dumps(plan.ids.tolist()).encode()).hexdigest()[:12] == checksum
