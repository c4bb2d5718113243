"""`clipper doctor` with no GPU, with a sound one and with a faulty one."""

from functools import partial

import pytest

import clipper_gpu as cg
from clipper_gpu.doctor import doctor
from clipper_gpu.doctor.self_tests import generated_city
from clipper_gpu.kernels.cuda import runtime as gpu
from tests.support.emulator.build import Library
from tests.support.emulator.fixtures import build_folder, emulated
from tests.support.emulator.stand_in import CuPy, installed


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(doctor, "generated_city", partial(generated_city, 20))
    monkeypatch.setattr(doctor, "LOCKSTEP_SCENARIOS", 3)


def test_a_machine_without_a_gpu_is_healthy(clipper):
    if gpu.has_driver():
        pytest.skip("this machine has a driver")
    outcome = clipper("doctor")
    assert outcome.code == 0
    assert "There is no NVIDIA driver" in outcome.out
    assert ["cpu", "identical"] in [line.split()[:2] for line in outcome.out.splitlines()]


def test_a_gpu_is_described_checked_and_timed_on_the_users_city(clipper, tmp_path):
    cg.save(generated_city(9), tmp_path / "own.city")
    with emulated() as cupy:
        outcome = clipper("doctor", "--json", "--city", tmp_path / "own.city")
        assert all(cupy.counts[name] for name in gpu.open_gpu().kernels)
    found = outcome.json
    assert (outcome.code, found["ok"], found["gpu"]["name"]) == (0, True, "Emulator")
    assert (found["city"]["generated"], found["city"]["candidates"]) == (False, 81)
    assert found["backends"]["cuda"]["failed"] == []
    assert list(found["backends"]["cuda"]["seconds"]) == ["solve", "audit", "solve_many"]


def test_a_gpu_that_breaks_ties_the_wrong_way_fails(clipper):
    planted = ("snap.cu", "rows[point] < best", "rows[point] > best")
    with installed(CuPy(Library(build_folder(), planted))):
        outcome = clipper("doctor")
    assert outcome.code == 1
    assert "Emulator, compute capability 8.0, driver for CUDA 13.0" in outcome.out
    assert "cuda FAILED: snapping" in outcome.out


def test_a_missing_city_is_a_user_error(clipper, tmp_path):
    outcome = clipper("doctor", "--city", tmp_path / "none.city")
    assert outcome.code == 2
    assert "none.city" in outcome.err
