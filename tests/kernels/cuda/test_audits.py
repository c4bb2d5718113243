"""Many audits as one reduction: the results of `numpy`, in bounded launches and memory."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city, policies
from clipper_gpu.kernels.cuda import runtime
from clipper_gpu.kernels.shortfall import closed_by_reserve
from clipper_gpu.model.compile import compile_rules
from tests.support.audits import assert_audits_agree, staircase, unlike_plans
from tests.support.cases import seeds
from tests.support.emulator.build import Library
from tests.support.emulator.fixtures import build_folder
from tests.support.emulator.stand_in import CuPy, installed


@pytest.mark.usefixtures("device")
@settings(max_examples=25)
@given(seed=seeds)
def test_unlike_plans_in_one_batch(seed):
    assert_audits_agree(*unlike_plans(seed), "cuda")


@pytest.mark.usefixtures("device")
@pytest.mark.parametrize("rounds", [1, 31, 32, 33, 65, 1100])
@pytest.mark.parametrize("heaviest", [1, 10**8])
def test_any_budget_and_row_length(rounds, heaviest):
    assert_audits_agree(*staircase(rounds, heaviest), "cuda")


@pytest.mark.may_warn
@pytest.mark.usefixtures("device")
def test_plans_under_minimums_and_decay_share_a_call():
    places = np.random.default_rng(0).random((90, 2)) * 400
    walks = np.rint(np.linalg.norm(places[:, None] - places, axis=2))
    weights, groups = np.arange(90) % 7 * (places[:, 0] // 100) ** 2 + 1, places[:, 0] // 100
    city = cg.from_costs(walks, weights, radius=60, groups=groups.astype(int), distances=walks)
    plans = [
        cg.solve(city, cg.Scenario(9, spacing=20, decay=decay, **minimum), "fixed", 2)
        for minimum in ({}, {"min_sites": 2}, {"serve": [[0, 1], [2]]})
        for decay in (None, [[20, 1], [40, 0.7], [60, 0.25]])
    ]
    assert closed_by_reserve(compile_rules(city, plans[2].scenario), plans[2].sites) is not None
    assert_audits_agree(city, plans, "cuda")
    assert_audits_agree(city, plans, "cpu")


@pytest.fixture
def batch(cupy):
    """Nine plans of a city that is on the device already."""
    city = generated_city(24)
    plans = cg.solve_many(city, policies(city, cg.Scenario(6, "balanced"), 9), "fixed", width=2)
    cg.audit(city, plans[0], "cuda")
    cupy.counts.clear()
    return city, plans


def test_a_batch_is_two_launches_and_uploads_no_timeline(cupy, batch):
    assert_audits_agree(*batch, "cuda")
    counts, rows = Counter(cupy.counts), len(batch[0].ids)
    assert (counts["launches"], counts["uploads"], counts["read-backs"]) == (2, 1, 1)
    assert counts["bytes up"] / 9 < rows / 8 + 4 * (6 + 9) + 32  # bits, sites and groups


def test_no_launch_exceeds_its_share_of_the_work(cupy, batch, monkeypatch):
    city, plans = batch
    most = len(city.incidence.indices) // 2
    monkeypatch.setattr(runtime, "_LAUNCH_WORK", most // 2)
    spans, run = [], cupy.runner.run

    def watched(name, blocks, threads, arguments, seed):
        if name == "step_maxima":
            count, first, tasks = map(int, arguments[-3:])
            rows = [task // count for task in range(first, first + tasks)]
            spans.append(city.incidence.lengths()[rows].sum())
        run(name, blocks, threads, arguments, seed)

    monkeypatch.setattr(cupy.runner, "run", watched)
    assert_audits_agree(city, plans, "cuda")
    assert sum(spans) == 9 * len(city.incidence.indices)
    assert max(spans) <= most
    assert cupy.counts["timelines"] > 1


def test_plans_go_in_batches_that_fit_the_memory(cupy, batch):
    cupy.memory = cupy.used + 20_000
    assert_audits_agree(*batch, "cuda")
    assert 1 < cupy.counts["read-backs"] < 9
    cupy.memory = cupy.used + 1000
    with pytest.raises(cg.ClipperError, match="too little free memory"):
        cg.audit_many(*batch, "cuda")


def test_few_keys_reach_the_atomic_maximum():
    city, library = generated_city(40), Library(build_folder(), counting=True)
    plan, run, written = cg.solve(city, cg.Scenario(12)), library.run, Counter()

    def watched(name, *arguments):
        before = library.counted("bytes_written")
        run(name, *arguments)
        written[name] += library.counted("bytes_written") - before

    library.run = watched
    with installed(CuPy(library)):
        assert_audits_agree(city, [plan], "cuda")
    assert 12 <= written["step_maxima"] / 8 < len(city.ids) / 5
