"""The kernels under ASan, UBSan and TSan, and planted bugs to show that these checks can fail.

Solves take the stepped mode here. test_resident_sanitized.py does the same for the other.
"""

from functools import partial

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import PROBES, generated_city
from clipper_gpu.kernels.cuda.runtime import open_gpu
from clipper_gpu.prep.candidates.incidence import snapper
from tests.support.agreement import assert_follows_oracle
from tests.support.audits import assert_audits_agree, unlike_plans
from tests.support.cases import city_of
from tests.support.emulator import build
from tests.support.emulator.build import KernelFaultError
from tests.support.emulator.fixtures import build_folder, emulated
from tests.support.emulator.stand_in import CuPy, installed

pytestmark = pytest.mark.usefixtures("stepped")
Library = partial(build.Library, files=build.NOT_RESIDENT)
Sanitized = partial(build.Sanitized, files=build.NOT_RESIDENT)


def exercise():
    """Every kernel, with several warps at work on a scenario and several passes in an audit."""
    city = generated_city(23)
    for name in ("adaptive", "full", "product", "snapping"):
        assert PROBES[name](city, "cuda") == PROBES[name](city, "numpy")

    wide = city_of([{row} for row in range(600)] + [set(range(0, 600, 2))] * 20)
    plan = cg.solve(wide, cg.Scenario(600), "fixed", 1, backend="cpu", ranking=-np.arange(620))
    audits = [cg.audit(wide, plan, backend).best.tolist() for backend in ("cuda", "numpy")]
    assert audits[0] == audits[1]
    assert_audits_agree(*unlike_plans(4), "cuda")
    assert cg.solve(wide, cg.Scenario(1), backend="cuda").covered == 300

    wild = np.array([[-(2**63), 2**63 - 1], [2**63 - 1, 0], [-1, -1]])
    assert snapper(np.zeros((1, 2), np.int64), 5, "cuda")(wild).tolist() == [-1, -1, 0]


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_the_kernels_are_clean(sanitizer):
    with Sanitized(build_folder(), sanitizer) as runner, installed(CuPy(runner)) as cupy:
        exercise()
        for seed in range(12):
            assert_follows_oracle(seed, ["full", "fixed", "adaptive"][seed % 3], ["cuda"])
        assert all(cupy.counts[name] for name in open_gpu().kernels.keys() - {"rollout"})


NO_BARRIER = ("gains.cu", "__syncthreads();  // every warp has reported", "")
PLANTED = {
    "missing barrier": ("thread", NO_BARRIER, "data race"),
    "timeline read too soon": (
        "thread",
        ("timeline.cu", "__syncthreads();  // every point knows its first site", ""),
        "data race",
    ),
    "non-atomic add": ("thread", ("cover.cu", "atomicAdd(queued, 1)", "(*queued)++"), "data race"),
    "read out of bounds": (
        "address",
        ("gains.cu", "entry < entries;", "entry <= entries;"),
        "heap-buffer-overflow",
    ),
    "shift too far": (
        "address",
        ("cover.cu", "1u << point % WARP", "1u << point"),
        "shift exponent",
    ),
}


@pytest.mark.parametrize("bug", PLANTED)
def test_a_sanitizer_finds_a_planted_bug(bug):
    sanitizer, planted, finding = PLANTED[bug]
    with (
        Sanitized(build_folder(), sanitizer, planted) as runner,
        installed(CuPy(runner)),
        pytest.raises(KernelFaultError, match=finding),
    ):
        exercise()


def test_shuffled_threads_turn_a_missing_barrier_into_a_wrong_key():
    city = city_of([{row} for row in range(2000)], np.arange(2000), groups=np.arange(2000) // 20)
    with installed(CuPy(Library(build_folder(), NO_BARRIER))):
        assert cg.solve(city, cg.Scenario(20), backend="cuda").sites.tolist() != [
            *range(1999, 1979, -1)
        ]
    with emulated():
        assert cg.solve(city, cg.Scenario(20), backend="cuda").sites.tolist() == [
            *range(1999, 1979, -1)
        ]


def test_a_shuffle_that_some_lanes_miss_is_reported():
    line = "const i64 first = row < rows"
    planted = ("gains.cu", line, f"if (row >= rows) return; {line}")
    with (
        installed(CuPy(Library(build_folder(), planted, portable=True))),
        pytest.raises(KernelFaultError, match="never come"),
    ):
        PROBES["product"](generated_city(7), "cuda")
