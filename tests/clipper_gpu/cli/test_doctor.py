"""`clipper doctor` with no GPU, with a sound one and with a faulty one."""

from functools import partial

import pytest

import clipper_gpu as cg
from clipper_gpu.doctor import doctor, timings
from clipper_gpu.doctor.self_tests import generated_city
from clipper_gpu.kernels.cuda import runtime as gpu
from tests.support.emulator.build import Library
from tests.support.emulator.fixtures import build_folder, emulated
from tests.support.emulator.stand_in import CuPy, installed, stepped_only


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(doctor, "generated_city", partial(generated_city, 20))
    monkeypatch.setattr(timings, "SIZES", (1, 3))


def test_a_machine_without_a_gpu_is_healthy(clipper):
    if gpu.has_driver():
        pytest.skip("this machine has a driver")
    outcome = clipper("doctor")
    assert outcome.code == 0
    assert "There is no NVIDIA driver" in outcome.out
    assert ["cpu", "identical"] in [line.split()[:2] for line in outcome.out.splitlines()]


def test_the_emulator_is_checked_on_the_users_city_but_never_timed(clipper, tmp_path):
    cg.save(generated_city(9), tmp_path / "own.city")
    with emulated() as cupy:
        outcome = clipper("doctor", "--json", "--city", tmp_path / "own.city")
        assert all(cupy.counts[name] for name in gpu.open_gpu().kernels)
        text = clipper("doctor", "--city", tmp_path / "own.city").out
    found = outcome.json
    assert (outcome.code, found["ok"], found["gpu"]["name"]) == (0, True, "Emulator")
    assert (found["city"]["generated"], found["city"]["candidates"]) == (False, 81)
    assert not any(found["backends"]["cuda"].values())
    assert (found["gpu"]["start_seconds"], found["crossover"]["measured"]) == ({}, None)
    assert ["cuda", "identical"] in [line.split() for line in text.splitlines()]
    assert "emulated" in text
    assert not any(part in text for part in ("Start-up", "Measured", "send"))


def test_a_gpu_gets_its_crossover_in_one_block(clipper, monkeypatch, tmp_path):
    """The emulator poses as hardware. On this clock, `cuda` takes 5 s and `cpu` 1 s for each."""
    now = [0.0]
    for name, call in [("solve_many", cg.solve_many), ("audit_many", cg.audit_many)]:

        def clocked(city, batch, backend, call=call):
            now[0] += 5 if backend == "cuda" else len(batch)
            return call(city, batch, backend=backend)

        monkeypatch.setattr(timings, name, clocked)
    monkeypatch.setattr(timings, "perf_counter", lambda: now[0])
    monkeypatch.setattr(timings, "time_upload", lambda city: 10.0)
    cg.save(generated_city(9), own := tmp_path / "own.city")
    with emulated():
        gpu.open_gpu().is_hardware = True
        found, text = (
            clipper("doctor", "--json", "--city", own).json,
            clipper("doctor", "--city", own).out,
        )
    expected = {"cold": 16, "warm": 6}
    assert found["crossover"]["measured"] == {"solve_many": expected, "audit_many": expected}
    assert found["backends"]["cuda"]["batches"]["solve_many"] == {"1": 5, "3": 5}
    assert list(found["backends"]["cuda"]["seconds"]) == [
        "solve",
        "audit",
        *found["crossover"]["measured"],
    ]
    before, block, after = text.split("```")
    assert (before, "send us" in after, str(tmp_path) in block) == ("", True, False)
    assert "solve_many in a new process never 16" in " ".join(block.split())
    assert all(part in block for part in ("Emulator", "identical", "10.00 s to upload"))


@pytest.mark.parametrize(
    ("cuda", "size"),
    [
        ((0.5, 1, 2), 1),
        ((5, 5, 5), 6),
        ((0.5, 12, 12), 13),  # ahead at first only by chance
        ((150, 150, 150), 151),
        ((2, 20, 200), None),
        ((2, 11, 101), None),
    ],
)
def test_the_crossover_is_where_the_gpu_stays_ahead(cuda, size):
    cpu = {1: 1, 10: 10, 100: 100}
    assert timings.crossover(cpu, dict(zip(cpu, cuda, strict=True))) == size


def test_a_gpu_that_breaks_ties_the_wrong_way_fails(clipper):
    planted = ("snap.cu", "rows[point] < best", "rows[point] > best")
    with installed(CuPy(Library(build_folder(), planted))):
        outcome = clipper("doctor")
    assert outcome.code == 1
    assert "Emulator, compute capability 8.0, driver for CUDA 13.0" in outcome.out
    assert "cuda FAILED: snapping" in outcome.out


def test_a_gpu_that_walks_a_spacing_too_far_fails(clipper):
    planted = ("rollout.cu", "left - r.near.millimetres[at]", "left - r.near.millimetres[at] / 2")
    with installed(CuPy(Library(build_folder(), planted))):
        outcome = clipper("doctor")
    assert outcome.code == 1
    assert "cuda FAILED: spacing" in outcome.out


def test_a_wrong_timeline_and_a_gpu_that_is_not_resident_fail(clipper):
    planted = ("timeline.cu", "== now) gain", "<= now) gain")
    with installed(CuPy(Library(build_folder(), planted))), stepped_only():
        outcome = clipper("doctor")
    assert outcome.code == 1
    assert "resident, audit_many" in outcome.out.partition("cuda FAILED")[2]


def test_a_missing_city_is_a_user_error(clipper, tmp_path):
    outcome = clipper("doctor", "--city", tmp_path / "none.city")
    assert outcome.code == 2
    assert "none.city" in outcome.err
