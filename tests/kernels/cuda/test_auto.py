"""When `auto` takes the GPU: its model, and the start-up that a process has paid."""

import re
import sys
from pathlib import Path

import pytest

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city
from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.solvers import auto, backends, solve
from tests.support.audits import assert_audits_agree
from tests.support.lockstep import outcome

ENTRIES = 5_000_000


@pytest.mark.parametrize("work", [*GREEDY, auto.AUDIT])
def test_start_up_and_threads_raise_the_least_batch(work):
    by_stage = [auto.least_batch(work, ENTRIES, 2, paid) for paid in gpu.Paid]
    assert by_stage == sorted(set(by_stage), reverse=True)
    assert by_stage[0] > 1000 > 100 > by_stage[-1] > 1
    assert auto.least_batch(work, ENTRIES, 1, gpu.Paid.NOTHING) < by_stage[0]
    assert auto.least_batch(work, ENTRIES, 16, gpu.Paid.UPLOADED) is None
    assert auto.least_batch(work, 100_000, 1, gpu.Paid.UPLOADED) is None


def test_the_manual_gives_the_batches_of_the_model():
    manual = (Path(__file__).parents[3] / "docs/reference/gpu.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+) million \| (\d+) \| (.*) \| (.*) \|$", manual, re.M)
    assert rows
    for millions, threads, *cells in rows:
        for work, cell in zip(("full", auto.AUDIT), cells, strict=True):
            cold, warm = (
                auto.least_batch(work, int(millions) * 10**6, int(threads), paid)
                for paid in (gpu.Paid.NOTHING, gpu.Paid.UPLOADED)
            )
            assert cell == (f"{cold:,} and {warm:,}" if cold else "never")


def test_each_stage_of_the_start_up_is_seen(cupy, monkeypatch):
    city, seen = generated_city(12), []
    monkeypatch.setattr(backends, "least_batch", lambda *given: seen.append(given[-1]))
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    for step in [
        lambda: None,
        lambda: monkeypatch.setitem(sys.modules, "cupy", cupy),
        gpu.open_gpu,
        lambda: cg.solve(city, cg.Scenario(1), backend="cuda"),
        lambda: setattr(cupy.cuda.runtime, "getDevice", lambda: 1),
    ]:
        step()
        assert backends.choose_backend(city, "auto", scenarios=2).name == "cpu"
    assert seen == [*gpu.Paid, gpu.Paid.IMPORTED]


@pytest.fixture
def city(monkeypatch):
    """One for which the GPU pays from four at once, and from two after start-up."""
    least = {gpu.Paid.UPLOADED: 2}
    monkeypatch.setattr(backends, "least_batch", lambda *given: least.get(given[-1], 4))
    return generated_city(12)


def test_a_large_batch_pays_for_the_smaller_ones_after_it(cupy, city):
    def used(count):
        return {plan.backend for plan in cg.solve_many(city, [cg.Scenario(3)] * count)}

    assert (used(3), cupy.counts) == ({"cpu"}, {})
    assert [used(count) for count in (4, 2, 1)] == [{"cuda"}, {"cuda"}, {"cpu"}]


def test_audits_follow_the_same_rule(cupy, city):
    plan = cg.solve(city, cg.Scenario(3), "fixed", 1)
    for count, launches in [(3, 0), (4, 1), (2, 2), (1, 2)]:
        assert_audits_agree(city, [plan] * count, "auto")
        assert cupy.counts["step_maxima"] == launches


def test_what_would_be_stepped_stays_on_the_cpu(cupy, city, monkeypatch):
    plain, served = cg.Scenario(3), cg.Scenario(3, serve=[[0]])
    assert {plan.backend for plan in cg.solve_many(city, [served, plain] * 3)} == {"cpu"}
    assert not cupy.counts
    monkeypatch.setattr(solve, "_JOBS_AT_ONCE", 4)
    plans = cg.solve_many(city, [served, plain] * 4)
    assert [(p.backend, p.gpu_mode) for p in plans] == [("cpu", None), ("cuda", "resident")] * 4
    assert list(map(outcome, plans)) == [outcome(cg.solve(city, p.scenario)) for p in plans]
