"""The CUDA back end on the frozen instance: what it moves and reads, and what the host spends.

1. Launches and bytes are counted while the kernels run on the emulator, which needs g++. They do
   not depend on the machine, and say nothing of a GPU's speed.
2. The host's share of a solve in lockstep is timed against a device that answers at once from a
   record. No GPU can make `solve_many` quicker than that.
3. With a GPU, whole calls are timed on it and on the CPU.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import clipper_gpu as cg
from bench.harness.options import Arguments, allow_generated, parse, parser_for
from bench.harness.timing import hardware, median_seconds, seconds
from bench.instances.heidelberg import frozen_or_generated
from bench.solve import policy_edits
from clipper_gpu.kernels.cuda.runtime import GpuError, open_gpu
from clipper_gpu.solvers import backends
from tests.support.emulator import build
from tests.support.emulator.stand_in import CuPy, installed

SCENARIOS = backends.LOCKSTEP_SCENARIOS
CAPS = {"full": "balanced", "fixed": "balanced", "adaptive": "prioritized"}


def count_traffic(city: cg.Instance, budget: int) -> None:
    print(f"\nCounted under the emulator, budget {budget}. Reads and writes are of global memory.")
    if not build.available():
        print("  Left out: it needs g++ on Linux.")
        return
    with tempfile.TemporaryDirectory() as folder:
        library = build.Library(folder, counting=True)
    cupy = CuPy(library, processors=4)

    def totals() -> Counter:
        return cupy.counts + Counter(
            {n: library.counted(n) for n in ("bytes_read", "bytes_written")}
        )

    def report(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        before = totals()
        result = work(*arguments)
        used = totals() - before
        sizes = [used[n] / 1e3 for n in ("bytes up", "bytes down", "bytes_read", "bytes_written")]
        counts = [used["launches"], used["read-backs"], *sizes]
        print(f"  {name:24}" + "".join(f"{count:12,.0f}" for count in counts))
        return result

    heads = ("launches", "read-backs", "kB up", "kB down", "kB read", "kB written")
    print(" " * 26 + "".join(f"{head:>12}" for head in heads))
    with installed(cupy):
        solve = partial(cg.solve, city, backend="cuda")
        report("the city, once", solve, cg.Scenario(0))
        plans = [report(m, solve, cg.Scenario(budget, caps), m) for m, caps in CAPS.items()]
        report("audit of fixed", cg.audit, city, plans[1], "cuda")
        report("one product", backends.choose_backend(city, "cuda").row_sums, city.units)
        many = [cg.Scenario(**edit) for edit in policy_edits(city, budget, 3, heavy=False)]
        report("full, 3 in lockstep", cg.solve_many, city, many, "full", "cuda")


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


def processor_seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def time_host(city: cg.Instance, budget: int, scenarios: int) -> None:
    print("\nProcessor time per solve, with no time at all for a device")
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
    count_traffic(subject.city, subject.budget)
    time_host(subject.city, subject.budget, scenarios)
    time_device(subject.city, subject.budget, scenarios)


if __name__ == "__main__":
    main()
