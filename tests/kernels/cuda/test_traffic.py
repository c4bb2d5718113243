"""What crosses between host and device, counted under the emulator.

Solves take the stepped mode here. test_resident.py counts for the other.
"""

from collections import Counter

import pytest

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city, policies
from clipper_gpu.kernels.cuda import runtime
from clipper_gpu.solvers.backends import choose_backend
from tests.support.emulator.build import NOT_RESIDENT, Library
from tests.support.emulator.fixtures import build_folder, emulated
from tests.support.emulator.stand_in import CuPy, installed
from tests.support.lockstep import outcome

pytestmark = pytest.mark.usefixtures("stepped")


def traffic(cupy, work, *arguments, **options):
    cupy.counts.clear()
    work(*arguments, **options)
    return Counter(cupy.counts)


def test_a_round_is_three_launches_and_a_few_bytes_each_way(cupy):
    city = generated_city(40)
    cg.solve(city, cg.Scenario(1), backend="cuda")
    short, long = (traffic(cupy, cg.solve, city, cg.Scenario(n), backend="cuda") for n in (2, 12))
    assert short["pageable uploads"] == 0  # the city is there already
    assert short["bytes up"] < len(city.ids)
    more = long - short
    assert (more["launches"], more["pinned uploads"], more["read-backs"]) == (30, 10, 10)
    assert (more["bytes up"], more["bytes down"], more["allocations"]) == (320, 80, 0)


def test_one_launch_serves_all_scenarios(cupy):
    city = generated_city(24)
    counts = traffic(cupy, cg.solve_many, city, policies(city, cg.Scenario(5), 9), backend="cuda")
    assert (counts["launches"], counts["read-backs"], counts["bytes down"]) == (15, 5, 5 * 9 * 8)


def test_a_product_is_one_launch_and_allocates_nothing(cupy):
    city = generated_city(24)
    choose_backend(city, "cuda")
    counts = traffic(cupy, lambda: choose_backend(city, "cuda").row_sums(city.units))
    assert (counts["launches"], counts["pinned uploads"], counts["allocations"]) == (1, 1, 0)


def test_scenarios_go_in_batches_that_fit_the_memory():
    city = generated_city(24)
    scenarios = policies(city, cg.Scenario(4), 10)
    with emulated() as cupy:
        cg.solve(city, scenarios[0], backend="cuda")
        cupy.memory = cupy.used + 30_000
        cupy.counts.clear()
        plans = cg.solve_many(city, scenarios, backend="cuda")
    assert cupy.counts["read-backs"] == 3 * 4
    expected = cg.solve_many(city, scenarios, backend="cpu")
    assert list(map(outcome, plans)) == list(map(outcome, expected))


def test_a_batch_is_no_larger_than_a_launch_can_sum(cupy, monkeypatch):
    city = generated_city(24)
    monkeypatch.setattr(runtime, "_LAUNCH_WORK", len(city.incidence.indices) + 1)  # four scenarios
    counts = traffic(cupy, cg.solve_many, city, policies(city, cg.Scenario(1), 9), backend="cuda")
    assert counts["read-backs"] == 3


def test_later_rounds_read_a_small_part_of_the_incidence():
    city, library = generated_city(80), Library(build_folder(), counting=True, files=NOT_RESIDENT)

    def bytes_read(work, *arguments, **options):
        before = library.counted("bytes_read")
        work(*arguments, **options)
        return library.counted("bytes_read") - before

    with installed(CuPy(library)):
        product = bytes_read(choose_backend(city, "cuda").row_sums, city.units)
        one, many = (bytes_read(cg.solve, city, cg.Scenario(n), backend="cuda") for n in (1, 31))
    least = 12 * len(city.incidence.indices)  # an index and a value per entry
    assert least <= product <= least + 32 * len(city.ids)
    assert (many - one) / 30 < product / 3
