"""MILP against brute force and a published optimum, and at its limits."""

import signal
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from bench.instances.public import san_francisco
from clipper_gpu.solvers.exact import highs, highs_worker, milp, presolve
from tests.support import oracle
from tests.support.cases import city_of, random_case, seeds


@pytest.fixture
def in_process(monkeypatch):
    """Spares hundreds of small programs the start of a process each."""
    monkeypatch.setattr(highs, "ask_worker", highs_worker.answer)


def hard_city(count=120):
    """Random sets, on which the relaxation is weak."""
    random = np.random.default_rng(0)
    return cg.Instance.from_arrays(random.random((count, 200)) < 0.08, random.integers(1, 9, 200))


def tight_case(seed):
    """Few enough candidates to try every plan, and rules that often defeat local search."""
    case, random = random_case(seed, most=13), np.random.default_rng(seed)
    case.weights = random.integers(1, 9, 30).tolist()
    case.covers = [set(random.choice(30, 8).tolist()) for _ in case.covers]
    return case


@pytest.mark.usefixtures("in_process")
@settings(max_examples=80)
@given(seeds)
def test_milp_finds_and_proves_the_optimum(seed):
    case = tight_case(seed) if seed % 4 else random_case(seed, most=10)
    plan = cg.solve(case.city(), case.scenario(), "milp")
    assert oracle.feasible(case, plan.sites.tolist())
    assert plan.covered == plan.bound == oracle.optimum(case)
    assert plan.optimal
    assert (plan.gains > 0).all()
    assert plan.stop != "truncated"


@pytest.mark.usefixtures("in_process")
@settings(max_examples=40)
@given(seeds)
def test_highs_alone_finds_the_optimum_from_a_poor_start(seed):
    case = tight_case(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(milp, "local_search", lambda city, job, seed, start: start[:1])
        patch.setattr(presolve, "_ROUNDS", 0)
        plan = cg.solve(case.city(), case.scenario(), "milp")
    assert plan.covered == plan.bound == oracle.optimum(case)


@pytest.mark.usefixtures("in_process")
@settings(max_examples=40)
@given(seeds)
def test_milp_over_the_pool_lies_between_the_pool_and_the_optimum(seed):
    case = tight_case(seed)
    city, policy, best = case.city(), case.scenario(), oracle.optimum(case)
    plan = cg.solve(city, policy, "milp-pool", width=1)
    assert cg.solve(city, policy, "fixed", width=1).covered <= plan.covered <= best
    assert plan.optimal
    assert cg.solve(city, policy, "milp-pool", width=13).covered == best


def test_the_pool_holds_what_any_round_offered_and_no_more():
    city = city_of([{0, 1, 2, 3}, {0, 1, 4}, {2, 3, 5}, {6, 7, 8}], [2, 2, 2, 2, 1, 1, 1, 1, 1])
    covered = [cg.solve(city, cg.Scenario(2), "milp-pool", width=k).covered for k in (1, 2, 3)]
    assert covered == [9, 10, 11]


def test_the_published_optimum_of_san_francisco(data):
    plan = cg.solve(san_francisco(data), cg.Scenario(4), "milp")
    assert (plan.covered, plan.optimal) == (875_247, True)


def test_a_small_budget_is_solved_exactly_at_city_size(frozen):
    plan = cg.solve(frozen, cg.Scenario(10, "balanced"), "milp")
    assert (plan.covered, plan.optimal) == (89_149, True)


def test_the_limit_of_work_is_announced_and_replays(monkeypatch):
    monkeypatch.setattr(milp, "MOST_CHECKPOINTS", 6)
    with pytest.warns(cg.ClipperWarning, match="did not prove"):
        one, other = (cg.solve(hard_city(), cg.Scenario(12), "milp") for _ in range(2))
    assert not one.optimal
    assert cg.solve(hard_city(), cg.Scenario(12), "local").covered <= one.covered < one.bound
    assert (one.sites.tolist(), one.bound) == (other.sites.tolist(), other.bound)


def test_a_program_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(milp, "MOST_ENTRIES", 1000)
    with pytest.raises(cg.ClipperError, match=r"too large for MILP.*milp-pool"):
        cg.solve(hard_city(), cg.Scenario(12), "milp")


def test_ctrl_c_gets_through_and_stops_highs(monkeypatch):
    communicate, workers = subprocess.Popen.communicate, []

    def interrupted(worker, request, timeout):
        workers.append(worker)
        with pytest.raises(subprocess.TimeoutExpired):
            communicate(worker, request, timeout=1)
        signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr(subprocess.Popen, "communicate", interrupted)
    monkeypatch.setattr(milp, "FEWEST_CHECKPOINTS", 20_000)
    with pytest.raises(KeyboardInterrupt):
        cg.solve(hard_city(600), cg.Scenario(12), "milp")
    assert workers[0].wait(30) != 0


def test_a_worker_that_dies_is_a_plain_error():
    with pytest.raises(cg.ClipperError, match="HiGHS ended without an answer"):
        highs.ask_worker(b"")
