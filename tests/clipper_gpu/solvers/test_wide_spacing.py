"""A spacing that is walked from the sites gives what a table of all pairs gives."""

from dataclasses import replace

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.kernels import walks
from clipper_gpu.kernels.cpu.spatial import kept_walks
from clipper_gpu.model.checker import violations
from clipper_gpu.model.compile import compile_rules, obstacles
from tests.support.street_town import manhattan, street_town

RULES = {"locks": ["x5y5"], "conflicts": [["x1y1", "x9y9", "x1y9"]], "caps": "balanced"}
SCENARIOS = [cg.Scenario(9, spacing=metres, **RULES) for metres in (100, 300, 300.001, 700, 1e5)]


@pytest.fixture
def towns():
    walked = street_town(3)
    table = cg.Instance.from_arrays(np.eye(len(walked.ids)), walked.units, distances=manhattan())
    return walked, replace(walked, near=table.near)


@pytest.mark.parametrize(
    ("method", "backend"),
    [("full", "cpu"), ("adaptive", "cpu"), ("fixed", "numpy"), ("lazy", "cpu"), ("local", "cpu")],
)
def test_plans_and_audits_are_the_same(towns, method, backend):
    scenarios = [*SCENARIOS, cg.Scenario(9), cg.Scenario(9, spacing=300)]
    options = {"width": 5, "slots": 12, "min_slots": 2}
    found = [cg.solve_many(town, scenarios, method, backend, **options) for town in towns]
    for one, other in zip(*found, strict=True):
        assert one.sites.tolist() == other.sites.tolist()
        audits = [cg.audit(plan.city, plan, backend="numpy") for plan in (one, other)]
        assert audits[0].omitted.tolist() == audits[1].omitted.tolist()
    assert len({plan.covered for plan in found[0]}) > 3


@pytest.mark.parametrize("scenario", SCENARIOS[:4])
def test_searches_and_reasons_are_the_same(towns, scenario):
    def outcome(town):
        plan, earlier = cg.solve(town, scenario), cg.solve(town, cg.Scenario(9))
        better = cg.improve(town, plan, work=40)
        moved = cg.replan(town, scenario, earlier, max_changes=4)
        reasons = obstacles(town, scenario, plan.sites, np.setdiff1d(range(121), plan.sites))
        return better.sites.tolist(), moved.sites.tolist(), reasons

    assert outcome(towns[0]) == outcome(towns[1])


@pytest.mark.parametrize("exempt", [False, True])
def test_the_checker_finds_the_same_faults(towns, exempt):
    random, passed = np.random.default_rng(0), 0
    for metres in (200, 200.001, 300, 450) * 20:
        sites = [0, 1, *random.choice(range(2, 121), 3, replace=False)]
        scenario = cg.Scenario(9, locks=["x0y0", "x0y1"], spacing=metres, exempt_locks=exempt)
        walked, listed = (violations(town, scenario, sites) for town in towns)
        assert walked == listed
        passed += not walked
    assert (passed > 10) == exempt


def test_only_the_sites_are_walked_from(towns):
    plan = cg.solve(towns[0], SCENARIOS[1], backend="cpu")
    starts = compile_rules(towns[0], SCENARIOS[1]).rivals.walks.starts
    assert np.flatnonzero(starts[:-1]).tolist() == sorted(plan.sites)


@pytest.mark.parametrize("room", [0, 500, 10**6])
def test_threads_get_the_same_lists_whatever_is_kept(monkeypatch, room):
    monkeypatch.setattr(walks, "_MOST_KEPT", room)
    monkeypatch.setenv("CLIPPER_THREADS", "4")
    rows = np.random.default_rng(0).integers(121, size=5000)
    found = kept_walks.lists_within(street_town().geography.walks_within(300_000), rows)
    close = np.zeros((len(rows), 121), int)
    np.add.at(close, (found.owners(), found.indices), 1)
    assert np.array_equal(close, manhattan()[rows] <= 300)
