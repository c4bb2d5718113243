"""The CUDA back end on the frozen instance: what it moves and reads, and what the host spends.

1. Launches and bytes are counted while the kernels run on the emulator, which needs g++. They do
   not depend on the machine, and say nothing of a GPU's speed.
2. The host's share of a solve is timed in both modes, against a device that answers at once from
   a record. No GPU can make `solve_many` quicker than that.
3. With a GPU, whole calls are timed on it and on the CPU.
"""

import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import clipper_gpu as cg
from bench.harness.options import Arguments, allow_generated, parse, parser_for
from bench.harness.timing import hardware, median_seconds, seconds, verdict
from bench.instances.heidelberg import frozen_or_generated
from bench.solve import policy_edits
from clipper_gpu.kernels.cuda import resident, runtime
from clipper_gpu.kernels.cuda.resident_batch import REPORT
from clipper_gpu.kernels.cuda.runtime import GpuError, open_gpu
from clipper_gpu.solvers import backends
from tests.support.emulator import build
from tests.support.emulator.stand_in import CuPy, DeviceArray, Stream, installed, stepped_only

SCENARIOS = resident.MOST_SCENARIOS
CAPS = {"full": "balanced", "fixed": "balanced", "adaptive": "prioritized"}
EMULATED = 4
"""Of a full batch, whose blocks would take minutes. Each gets the work that it would get there."""


def count_traffic(city: cg.Instance, budget: int, library: build.Library) -> None:
    print(f"\nCounted under the emulator, budget {budget}. Reads and writes are of global memory.")
    cupy = CuPy(library, processors=4)

    def totals() -> Counter:
        return cupy.counts + Counter(
            {n: library.counted(n) for n in ("bytes_read", "bytes_written")}
        )

    def report(name: str, work: Callable[..., Any], *arguments: Any) -> Counter:
        before = totals()
        work(*arguments)
        used = totals() - before
        sizes = [used[n] / 1e3 for n in ("bytes up", "bytes down", "bytes_read", "bytes_written")]
        counts = f"{used['launches']:12,}{used['read-backs']:12,}"
        print(f"  {name:34}{counts}" + "".join(f"{size:12,.1f}" for size in sizes))
        return used

    def solves(mode: str) -> list[Counter]:
        solve = partial(cg.solve, city, backend="cuda")
        report(f"{mode}: the city, once", solve, cg.Scenario(0))
        return [report(f"{mode}: {m}", solve, cg.Scenario(budget, c), m) for m, c in CAPS.items()]

    heads = ("launches", "read-backs", "kB up", "kB down", "kB read", "kB written")
    print(" " * 36 + "".join(f"{head:>12}" for head in heads))
    with installed(cupy):
        full = solves("resident")[0]
        many = [cg.Scenario(**edit) for edit in policy_edits(city, budget, EMULATED, heavy=False)]
        share = runtime._LAUNCH_WORK * EMULATED // SCENARIOS
        with mock.patch.object(runtime, "_LAUNCH_WORK", share):
            name = f"resident: full, {EMULATED} of {SCENARIOS:,}"
            batch = report(name, cg.solve_many, city, many, "full", "cuda")
        with stepped_only():
            solves("stepped")
        plan = cg.solve(city, cg.Scenario(budget, CAPS["fixed"]), "fixed", backend="cpu")
        report("audit of fixed", cg.audit, city, plan, "cuda")
        report("one product", backends.choose_backend(city, "cuda").row_sums, city.units)
    trips, megabytes = max(batch["launches"], batch["read-backs"]), full["bytes_read"] / 1e6
    print(f"  Launches and read-backs per batch: {trips}, {verdict(trips, most=1)}")
    print(f"  MB read per resident full solve: {megabytes:.1f}, {verdict(megabytes, most=60)}")


class Repeating:
    """In the emulator's place: it runs a launch of one block, and repeats that for any other."""

    def __init__(self, library: build.Library) -> None:
        self.library = library

    def run(self, name: str, blocks: int, threads: int, arguments: list, seed: int) -> None:
        results = arguments[-2]
        if blocks == 1:
            self.library.run(name, blocks, threads, arguments, seed)
            self.record = np.split(results.copy(), [len(REPORT)])
        else:
            results[:] = np.concatenate([np.tile(part, blocks) for part in self.record])


@contextmanager
def device_seconds() -> Iterator[list[tuple[float, object]]]:
    """Note the processor time of each thing that the stand-in for CuPy does in a device's place.

    What it allocates is kept with the note, as CuPy's pools would keep it, so freeing is not timed.
    """
    spent: list[tuple[float, object]] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            inner, start = len(spent), time.process_time()
            result = method(*arguments, **options)
            spent[inner:] = [(time.process_time() - start, result)]
            return result

        return call

    methods = (CuPy, "empty"), (CuPy, "_pinned"), (Stream, "synchronize"), (DeviceArray, "get")
    with ExitStack() as stack:
        for owner, name in methods:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield spent


def processor_seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def with_own_exclusions(
    city: cg.Instance, base: cg.Scenario, ids: int, count: int
) -> list[cg.Scenario]:
    """Scenarios whose exclusions all miss the plan of `base`, which is then the plan of each."""
    others = np.delete(city.ids, cg.solve(city, base, backend="cpu").sites)
    draw = partial(np.random.default_rng(0).choice, others, ids, replace=False)
    return [replace(base, forbidden=draw().tolist()) for _ in range(count)]


def time_resident_host(city: cg.Instance, budget: int, count: int, library: build.Library) -> None:
    print(f"\nResident `full`, per scenario of {count:,}. Processor time, with none for a device.")
    plain, own = cg.Scenario(budget, "balanced"), 5 * budget
    spaced = replace(plain, spacing=50)
    cases = [("plain", plain, 0, 25), ("with spacing", spaced, 0, 12)]
    cases.append((f"and {own:,} exclusions of its own", spaced, own, 6))
    on_cpu = partial(cg.solve, city, backend="cpu")
    with device_seconds() as spent, installed(CuPy(Repeating(library), memory=2**33)) as cupy:
        for name, base, ids, solves in cases:
            many, rounds = with_own_exclusions(city, base, ids, count), []
            cg.solve(city, many[0], backend="cuda")
            for _ in range(5):
                whole = statistics.median(processor_seconds(on_cpu, one) for one in many[:40])
                spent.clear()
                cupy.counts.clear()
                host = processor_seconds(cg.solve_many, city, many, "full", "cuda")
                host -= sum(taken for taken, _ in spent)
                rounds.append((whole, host / count, whole * count / host))
            whole, host, ratio = np.median(rounds, axis=0)
            beside = cupy.counts["bytes up"] / count - 4 * ids
            print(
                f"  {name}\n    cpu {whole * 1e6:,.0f} µs, host {host * 1e6:,.0f} µs: a share of "
                f"1/{ratio:.1f}, {verdict(ratio, least=solves)}\n"
                f"    {beside:.0f} B up beside 4 B per id, {verdict(beside, most=256)}\n"
                f"    launches {cupy.counts['launches']}, read-backs {cupy.counts['read-backs']}"
            )


class Recorded:
    """A device that repeats for every scenario what another answered for one."""

    def __init__(self, device: Any) -> None:
        self.device, self.keys = device, []

    def capacity(self, order: Any) -> int:
        return SCENARIOS

    def batch(self, order: Any, scenarios: int) -> "Recorded":
        self.source = None if self.keys else self.device.batch(order, 1)
        self.round = -1
        return self

    def best_keys(self, change: Any) -> np.ndarray:
        self.round += 1
        if self.source:
            self.keys.append(self.source.best_keys(change)[0])
        return np.full(len(change.scenarios), self.keys[self.round])


def time_stepped_host(city: cg.Instance, budget: int, scenarios: int) -> None:
    print("\nStepped, per solve. Processor time, with none for a device.")
    print(f"{'cpu, whole':>26}{'host, alone':>16}{f'host, 1 of {scenarios}':>18}{'of cpu':>10}")
    for method, caps in CAPS.items():
        scenario = cg.Scenario(**policy_edits(city, budget, 1, heavy=False, caps=caps)[0])

        def each(count: int, backend: str, method: str = method, one: Any = scenario) -> float:
            return processor_seconds(cg.solve_many, city, [one] * count, method, backend) / count

        each(1, "cpu")
        whole = each(min(100, scenarios), "cpu")
        recorded = Recorded(backends.choose_backend(city, "numpy").device)
        with mock.patch.object(
            backends, "_on_gpu", lambda c, r=recorded: backends.HostLoop("cuda", c, r)
        ):
            each(1, "cuda")
            alone, shared = each(1, "cuda"), each(scenarios, "cuda")
        figures = f"{whole * 1e3:11.2f} ms{alone * 1e3:13.1f} ms{shared * 1e3:15.2f} ms"
        print(f"  {method:10}{figures}{shared / whole:10.2f}")


def time_device(city: cg.Instance, budget: int, scenarios: int) -> None:
    try:
        print(f"\nWall time on {open_gpu().name}")
    except GpuError as error:
        print(f"\nNothing was timed on a GPU. {error.reason}")
        return
    for backend in ("cpu", "cuda"):
        for method, caps in CAPS.items():
            many = [
                cg.Scenario(**e)
                for e in policy_edits(city, budget, scenarios, heavy=False, caps=caps)
            ]
            solve = partial(cg.solve, city, method=method, backend=backend)
            one = median_seconds(solve, many[:6])
            audit = median_seconds(partial(cg.audit, city, backend=backend), [solve(many[0])] * 6)
            each = seconds(cg.solve_many, city, many, method, backend) / scenarios
            print(
                f"  {backend:6}{method:10}solve {one * 1e3:7.2f} ms   audit {audit * 1e3:6.2f} ms"
                f"   each of {scenarios} {each * 1e3:6.2f} ms"
            )


def main(arguments: Arguments = None) -> None:
    parser = parser_for("cuda", __doc__)
    allow_generated(parser)
    asked = parse(parser, arguments)
    subject = frozen_or_generated(small=asked.small, generate=asked.generated)
    scenarios = 8 if asked.small else SCENARIOS
    print(f"{hardware()}\n{subject}")
    if build.available():
        with tempfile.TemporaryDirectory() as folder:
            library = build.Library(folder, counting=True)
        count_traffic(subject.city, subject.budget, library)
        time_resident_host(subject.city, subject.budget, scenarios, library)
    else:
        print("\nThe counts and the resident mode are left out: they need g++ on Linux.")
    time_stepped_host(subject.city, subject.budget, min(scenarios, 512))
    time_device(subject.city, subject.budget, scenarios)


if __name__ == "__main__":
    main()
