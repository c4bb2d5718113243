"""Resident rollouts: the results of `numpy` under every rule, and what a batch moves and needs."""

import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city, policies
from clipper_gpu.kernels import problem
from clipper_gpu.kernels.cuda import resident_batch, resident_tables, runtime
from clipper_gpu.kernels.cuda.launch import signatures, source_of
from clipper_gpu.policy.policy import resolve_policy
from tests.support.cases import city_of, seeds
from tests.support.emulator.fixtures import emulated
from tests.support.lockstep import outcome
from tests.support.resident import (
    assert_resident_equals_numpy,
    crowded_batch,
    squeezed,
    tangled_town,
)
from tests.support.scattered import scattered_town, strict_policy
from tests.support.street_town import street_town


@pytest.mark.usefixtures("device")
@pytest.mark.parametrize("method", ["full", "fixed", "adaptive"])
@settings(max_examples=10)
@given(seed=seeds)
def test_many_groups_long_rows_and_every_rule(method, seed):
    """The state is in shared memory, partly or hardly at all, and a launch may end at any round."""
    city, scenarios, options = crowded_batch(seed)
    cells, work = [None, 250, 16][seed % 3], [None, 1, 900][seed // 3 % 3]
    with squeezed(shared_cells=cells, block_work=work):
        assert_resident_equals_numpy(city, scenarios, method, **options)


@pytest.mark.usefixtures("device")
@pytest.mark.parametrize("seed", range(3))
def test_a_spacing_beyond_the_table_is_walked_on_the_device(seed):
    city = tangled_town(seed)
    scenarios = [cg.Scenario(40, spacing=metres) for metres in (0, 0.001, 100, 200, 300, 10**6)]
    scenarios.append(cg.Scenario(40, locks=city.ids[:9], spacing=150, exempt_locks=True))
    with squeezed(block_work=[None, 1, 5000][seed]):
        plans = assert_resident_equals_numpy(city, scenarios, ["full", "fixed"][seed % 2], width=9)
    assert len({tuple(plan.sites) for plan in plans}) >= 5


@pytest.mark.usefixtures("device")
def test_more_regions_than_a_block_has_threads():
    """Its valid bits alone outgrow the shared memory."""
    count = 270_000
    weights = np.random.default_rng(0).integers(1, 1000, count)
    weights[[5, 140_000, count - 1]] = 2000, 3000, 4000
    city = cg.Instance.from_arrays(sparse.eye_array(count, format="csr"), weights)
    (plan,) = assert_resident_equals_numpy(city, [cg.Scenario(8)])
    assert plan.sites[:3].tolist() == [count - 1, 140_000, 5]


@pytest.mark.usefixtures("device")
@pytest.mark.parametrize("heaviest", [2**31 - 1, 2**31])
def test_gains_at_the_edge_of_32_bits(heaviest):
    city = city_of([{0, 1}, {0, 2}, {2}], [heaviest - 3, 3, 2, 2**38])
    (plan,) = assert_resident_equals_numpy(city, [cg.Scenario(3)])
    assert plan.gains.tolist() == [heaviest, 2]


@pytest.mark.usefixtures("device")
def test_shares_whose_products_pass_64_bits():
    city = city_of(
        [{0, 1 + row} for row in range(90)], [4 * 10**11, *range(90)], groups=np.arange(90) % 7
    )
    options = {"slots": 2**31 - 1, "min_slots": (2**31 - 1) // 7 - 10**7}
    assert_resident_equals_numpy(city, [cg.Scenario(9)], "adaptive", **options)


@pytest.mark.usefixtures("device")
def test_objectives_and_both_modes_in_one_batch():
    city, decay = street_town(), [[0, 1], [100, 0.6], [200, 0.2]]
    scenarios = [
        cg.Scenario(9, "balanced", locks=["x1y1"], spacing=250, decay=decay),
        cg.Scenario(9, min_sites={"Grünau": 8}),
        cg.Scenario(9, serve=[["x0y0"]], decay=decay),
        cg.Scenario(7, forbidden=["x5y5"]),
    ]
    plans, expected = (
        cg.solve_many(city, scenarios, "adaptive", name, slots=40) for name in ("cuda", "numpy")
    )
    assert [plan.gpu_mode for plan in plans] == ["resident", "stepped", "stepped", "resident"]
    assert list(map(outcome, plans)) == list(map(outcome, expected))


@pytest.mark.usefixtures("cupy")
def test_a_run_records_its_mode_and_only_on_a_gpu(mode, tmp_path):
    city = street_town()
    policy = resolve_policy({"budget": 5}, city, tmp_path)
    for backend, more in (("cuda", {"gpu_mode": mode}), ("numpy", {})):
        cg.save_run(cg.solve(city, policy, backend=backend), tmp_path / backend, policy=policy)
        noted = json.loads((tmp_path / backend / "run.json").read_bytes())["environment"]
        del noted["versions"]
        assert noted == {"backend": backend, **more}
        assert cg.load_run(tmp_path / backend).plan.gpu_mode == more.get("gpu_mode")


def traffic(cupy, city, scenarios):
    cg.solve(city, cg.Scenario(0), backend="cuda")
    cupy.counts.clear()
    assert_resident_equals_numpy(city, scenarios)
    return Counter(cupy.counts)


def test_a_batch_is_one_launch_and_one_read_back(cupy):
    city = city_of([{0, 1}, {1, 2}, {3}])
    counts = traffic(cupy, city, [cg.Scenario(1)] * 1024)
    assert (counts["launches"], counts["read-backs"], counts["pageable uploads"]) == (1, 1, 0)
    assert counts["bytes up"] < 64 * 1024


def test_a_listed_id_takes_four_bytes_and_equal_lists_go_once(cupy):
    city, plain = generated_city(24), cg.Scenario(5)
    own = [
        replace(
            plain, locks=[500 + at], forbidden=range(at, at + 90), conflicts=[[at, 9], [20, 30]]
        )
        for at in range(6)
    ]
    none, each, same = (
        traffic(cupy, city, scenarios)["bytes up"] for scenarios in ([plain] * 6, own, own[:1] * 6)
    )
    assert (each - none, same - none) == (4 * 6 * 95, 4 * 95)


def test_batches_fit_the_free_memory(cupy):
    city = generated_city(24)
    cg.solve(city, cg.Scenario(0), backend="cuda")
    cupy.memory = cupy.used + 45_000
    assert traffic(cupy, city, policies(city, cg.Scenario(4), 10))["launches"] == 3


def test_a_device_with_a_watchdog_gets_less_work_in_a_launch(monkeypatch):
    city, launches = generated_city(24), {}
    scenarios = policies(city, cg.Scenario(12), 4)
    monkeypatch.setattr(runtime, "_PROCESSOR_WORK", 500)
    for watchdog, processors in ((False, 1), (True, 1), (True, 3)):
        with emulated(watchdog=watchdog, processors=processors) as cupy:
            launches[watchdog, processors] = traffic(cupy, city, scenarios)["launches"]
    assert launches[False, 1] == 1 < launches[True, 3] < launches[True, 1]


def test_rounds_too_long_for_a_full_launch_go_in_smaller_batches(cupy, monkeypatch):
    city, blocks, launch = city_of([set(range(50))] * 64), [], cupy._launch  # a round takes 100
    monkeypatch.setattr(runtime, "_LAUNCH_WORK", 310)
    monkeypatch.setattr(cupy, "_launch", lambda *a: blocks.append(a[1][0]) or launch(*a))
    assert_resident_equals_numpy(city, [cg.Scenario(2)] * 7)
    assert set(blocks) == {3, 1}


def test_offsets_beyond_32_bits(cupy, monkeypatch):
    """Each list of lists is passed as if 2**33 entries stood before it."""
    run, (signature,), shift = cupy.runner.run, signatures(source_of("rollout.cu")), 2**33
    names = [parameter.name for parameter in signature.parameters]

    def shifted(name, blocks, threads, arguments, seed):
        moved = list(arguments)
        for starts in ("row_starts", "column_starts", "member_starts", "near_starts"):
            moved[names.index(starts)] = arguments[names.index(starts)] + shift
        for entries in ("points", "columns", "members", "near", "millimetres"):
            address = arguments[names.index(entries)].ctypes.data
            moved[names.index(entries)] = np.uint64((address - 4 * shift) % 2**64)
        run(name, blocks, threads, moved, seed)

    monkeypatch.setattr(cupy.runner, "run", shifted)
    assert_resident_equals_numpy(scattered_town(), [strict_policy()])
    assert_resident_equals_numpy(street_town(), [cg.Scenario(9, spacing=350)])


def test_ctrl_c_between_launches_frees_the_batch_and_the_device_works_on(cupy, monkeypatch):
    city, launch = generated_city(24), cupy._launch
    cg.solve(city, cg.Scenario(0), backend="cuda")
    used = cupy.used

    def interrupted(*given):
        if cupy.counts["rollout"] == 4:
            raise KeyboardInterrupt
        launch(*given)

    with monkeypatch.context() as patch, squeezed(block_work=1):
        patch.setattr(cupy, "_launch", interrupted)
        with pytest.raises(KeyboardInterrupt):
            cg.solve(city, cg.Scenario(20), backend="cuda")
    assert cupy.used == used
    assert_resident_equals_numpy(city, [cg.Scenario(20)])


def test_host_and_kernel_agree_on_their_layout():
    source = source_of("rollout.cu")
    enums = {
        name: re.findall(r"\w+", members.lower())
        for name, members in re.findall(r"enum (\w+) \{(.*?)\}", source, re.S)
    }
    assert enums["Part"] == [*resident_batch.Sizes(1, 1, 1, 1, wide=False).parts(), "end"]
    assert enums["Report"] == [*resident_batch.REPORT, "report_size"]
    assert [getattr(problem, name.upper()) for name in enums["Kind"]] == [0, 1, 2]
    for name in ("SHARED_CELLS", "PROGRESS_CELLS", "MOST_DOUBLINGS"):
        assert f"int {name} = {getattr(resident_batch, name)};" in source
    assert f"int FLAG = 1 << {resident_tables.FLAG.bit_length() - 1};" in source
