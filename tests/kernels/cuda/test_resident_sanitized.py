"""The resident kernel under ASan, UBSan and TSan, and planted bugs that they must find."""

import pytest

import clipper_gpu as cg
from tests.support.emulator.build import RESIDENT, KernelFaultError, Sanitized
from tests.support.emulator.fixtures import build_folder
from tests.support.emulator.stand_in import CuPy, installed
from tests.support.resident import (
    assert_resident_equals_numpy,
    crowded_batch,
    squeezed,
    tangled_town,
)


def exercise(sanitizer, planted=None):
    """Every step of the kernel, with its state in either memory, and across launches."""
    with (
        Sanitized(build_folder(), sanitizer, planted, files=RESIDENT) as runner,
        installed(CuPy(runner)),
    ):
        for seed, method, cells, work in CASES:
            city, scenarios, options = crowded_batch(seed, count=300, budget=6)
            with squeezed(shared_cells=cells, block_work=work):
                assert_resident_equals_numpy(city, scenarios, method, **options)
        town, narrow = tangled_town(0), {"width": 1}
        plans = assert_resident_equals_numpy(town, [cg.Scenario(4, spacing=200)], "fixed", **narrow)
        assert len(plans[0].sites) > 1


CASES = [(0, "adaptive", None, None), (1, "fixed", 16, 900), (2, "full", 250, None)]


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_the_kernel_is_clean(sanitizer):
    exercise(sanitizer)


PLANTED = {
    "gains read too soon": ("thread", "__syncthreads();  // so do the pool and the gains", ""),
    "plain read of a rising walk": (
        "thread",
        "atomicMax(&r.state.left_to_walk[node], 0)",
        "r.state.left_to_walk[node]",
    ),
    "class read past the message": ("address", "at < r.scenario.classes.count && ", ""),
}


@pytest.mark.parametrize("bug", PLANTED)
def test_a_sanitizer_finds_a_planted_bug(bug):
    sanitizer, right, wrong = PLANTED[bug]
    finding = {"thread": "data race", "address": "heap-buffer-overflow"}[sanitizer]
    with pytest.raises(KernelFaultError, match=finding):
        exercise(sanitizer, ("rollout.cu", right, wrong))
