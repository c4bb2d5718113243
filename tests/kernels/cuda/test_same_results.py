"""The `cuda` back end gives the results of `numpy`, bit for bit."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city, policies
from clipper_gpu.kernels.arrays import Csr
from clipper_gpu.kernels.cuda import snap
from clipper_gpu.kernels.cuda.device import CudaDevice
from clipper_gpu.kernels.cuda.runtime import open_gpu
from clipper_gpu.kernels.numpy_backend import NumpyDevice
from clipper_gpu.prep.candidates.incidence import snapper
from tests.support.agreement import assert_follows_oracle
from tests.support.audits import assert_audits_agree
from tests.support.cases import city_of, seeds
from tests.support.emulator.stand_in import stepped_only
from tests.support.lockstep import assert_lockstep_equals_single, outcome
from tests.support.scattered import scattered_town

pytestmark = pytest.mark.usefixtures("device")
METHODS = ["full", "fixed", "adaptive", "updated"]


@pytest.mark.usefixtures("mode")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=40)
@given(seed=seeds)
def test_plan_and_audit_follow_the_oracle(method, seed):
    assert_follows_oracle(seed, method, ["cuda"])


@pytest.mark.usefixtures("mode")
@pytest.mark.parametrize("method", ["full", "fixed", "adaptive"])
@pytest.mark.parametrize("seed", range(3))
def test_unlike_scenarios_in_lockstep(method, seed):
    assert_lockstep_equals_single(seed, method, "cuda")


def test_city_scale(frozen):
    spaced = cg.solve(frozen, cg.Scenario(40, spacing=60), backend="cpu").ids
    rules = {"locks": spaced[::2], "forbidden": range(0, 60_000, 7), "spacing": 60}
    plans = []
    for method, scenario in [
        ("full", cg.Scenario(600, "balanced")),
        ("adaptive", cg.Scenario(200, "prioritized", conflicts=[range(45_000, 45_500)], **rules)),
    ]:
        plan, plain = (cg.solve(frozen, scenario, method, backend=b) for b in ("cuda", "numpy"))
        with stepped_only():
            stepped = cg.solve(frozen, scenario, method, backend="cuda")
        assert (plan.gpu_mode, stepped.gpu_mode) == ("resident", "stepped")
        assert outcome(plan) == outcome(stepped) == outcome(plain)
        plans.append(plan)
    assert cg.audit(frozen, plans[1]).omitted.any()
    assert_audits_agree(frozen, plans, "cuda")


def both_devices(lengths, points, heaviest):
    random = np.random.default_rng(len(lengths))
    incidence = Csr.from_lists(np.sort(random.permutation(points)[:size]) for size in lengths)
    units = random.integers(0, heaviest, points)
    return CudaDevice(open_gpu(), incidence, units), NumpyDevice(incidence, units)


@pytest.mark.parametrize("longest", [0, 1, 5, 33, 65, 130, 2500])
@pytest.mark.parametrize("rows", [1, 31, 161])
def test_product_for_every_number_of_lanes(rows, longest):
    random = np.random.default_rng(rows)
    cuda, plain = both_devices([longest, *random.integers(0, longest + 1, rows - 1)], 2500, 9)
    results = [(cuda.row_sums(v), v) for v in random.integers(-(2**48), 2**48, (2, 2500))]
    for sums, values in results:  # the first has outlived the reuse of its buffer
        assert sums.tolist() == plain.row_sums(values).tolist()


@pytest.mark.usefixtures("mode")
def test_the_heaviest_city_and_rows_longer_than_a_block():
    coverage = sparse.random_array((40, 1500), density=0.4, rng=np.random.default_rng(0)) > 0
    city = cg.Instance.from_arrays(coverage, np.full(1500, 500_000_000_000 // 1500))
    plans = [cg.solve(city, cg.Scenario(40), "fixed", 3, backend=b) for b in ("cuda", "numpy")]
    assert outcome(plans[0]) == outcome(plans[1])
    audits = [cg.audit(city, plans[0], backend).best.tolist() for backend in ("cuda", "numpy")]
    assert audits[0] == audits[1]


@pytest.mark.usefixtures("mode")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "make",
    [
        lambda: cg.Instance.from_arrays(np.zeros((3, 0)), []),
        lambda: city_of([set(), set()], [1]),
        lambda: city_of([{0}, {1}], proposal_groups=[[]]),
        lambda: city_of([{0}, {1}, {2}], proposal_groups=[[], [2], []]),
    ],
    ids=["no demand", "no entries", "no slots", "empty groups"],
)
def test_cities_with_next_to_nothing(make, method):
    city, scenarios = make(), [cg.Scenario(0), cg.Scenario(1, locks=[0]), cg.Scenario(2**31 - 1)]
    cuda, cpu = (cg.solve_many(city, scenarios, method, backend) for backend in ("cuda", "cpu"))
    assert list(map(outcome, cuda)) == list(map(outcome, cpu))
    assert cg.audit(city, cuda[2], "cuda").stop == cuda[2].stop
    assert cg.solve_many(city, [], method, "cuda") == []


@pytest.mark.usefixtures("mode")
def test_more_locks_than_the_first_message_has_room_for():
    city = generated_city(12)
    scenario = cg.Scenario(80, locks=range(70))
    plans = [cg.solve(city, scenario, backend=backend) for backend in ("cuda", "numpy")]
    assert outcome(plans[0]) == outcome(plans[1])


@pytest.mark.usefixtures("mode")
def test_threads_share_a_city_while_its_ranking_changes():
    city = generated_city(14)
    rankings = np.random.default_rng(0).random((6, len(city.ids)))

    def work(backend, ranking):
        plan = cg.solve(city, cg.Scenario(6), "fixed", 2, backend=backend, ranking=ranking)
        return outcome(plan), cg.audit(city, plan, backend).best.tolist()

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(work, ["cuda"] * 6, rankings))
    assert results == [work("numpy", ranking) for ranking in rankings]


def test_a_city_that_was_on_the_device_can_go_to_another_process():
    city = generated_city(12)
    (scenario,) = policies(city, cg.Scenario(4), 1)
    plan = cg.solve(city, scenario, backend="cuda")
    copy = pickle.loads(pickle.dumps(city))
    assert outcome(cg.solve(copy, replace(scenario), backend="cuda")) == outcome(plan)


@pytest.mark.parametrize("limit", [1, 5_000, 7_071, 50_000, 5_000_000])
@pytest.mark.parametrize("count", [1, 300])
def test_snapping_with_ties_and_wild_positions(limit, count, monkeypatch):
    monkeypatch.setattr(snap, "_POSITIONS_PER_LAUNCH", 700)
    random = np.random.default_rng(count)
    origin = np.array([-300_000, 6_600_000_000])
    points = random.integers(0, 40, (count, 2)) * 10_000 + origin
    xy = random.integers(-20, 100, (1500, 2)) * 5_000 + origin
    xy[::3] += random.integers(-1, 2, (500, 2))
    xy[0] = points[0] + [limit, 0]
    squares = ((xy[:, None] - points) ** 2).sum(axis=2)
    expected = np.where(squares.min(axis=1) <= limit**2, squares.argmin(axis=1), -1).tolist()
    wild = [[-(2**63), 2**63 - 1], [2**63 - 1, origin[1]], [0, -(2**63)]]
    for backend in ("cuda", "cpu", "numpy"):
        nearest = snapper(points, limit, backend)
        assert nearest(np.asfortranarray(np.vstack([xy, wild]))).tolist() == [*expected, -1, -1, -1]
        assert nearest(xy[:0]).tolist() == []


def test_the_bound_has_the_certificate_of_the_cpu(monkeypatch):
    city, policy = scattered_town(side=10), cg.Scenario(4, "balanced", locks=["x1y1"])
    products, on_device = [], CudaDevice.row_sums
    monkeypatch.setattr(CudaDevice, "row_sums", lambda *a: products.append(1) or on_device(*a))
    cuda, cpu = (cg.bound(city, policy, 600, backend=name) for name in ("cuda", "cpu"))
    assert len(products) > 10
    assert cuda.certificate.tolist() == cpu.certificate.tolist()
    assert cuda.value == cpu.value < city.total_units


@pytest.mark.filterwarnings("ignore:min_(sites|coverage) is")
@pytest.mark.parametrize("method", METHODS)
def test_minimums_give_the_plans_and_audits_of_numpy(method):
    city = city_of([{row, row // 2} for row in range(12)], range(12, 0, -1), groups=[0] * 12)
    rules = [{"serve": [[9, 10], [11]]}, {"serve": [[9, 10], [10, 11]], "min_coverage": 30}]
    scenarios = [cg.Scenario(4, **each) for each in rules]
    for scenario, plan in zip(
        scenarios, cg.solve_many(city, scenarios, method, "cuda"), strict=True
    ):
        assert outcome(plan) == outcome(cg.solve(city, scenario, method, backend="numpy"))
        assert not cg.audit(city, plan, "cuda").omitted.any()
