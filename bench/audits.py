"""Audits on the frozen instance: one on one thread, many on two, and a batch on the emulator.

The emulator needs g++. Its counts do not depend on the machine, and say nothing of a GPU's speed.
"""

import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

import clipper_gpu as cg
from bench.batches import one_and_two, threads
from bench.harness.options import Arguments, allow_generated, parse, parser_for
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import Subject, frozen_or_generated
from bench.solve import TARGETS, policy_edits
from tests.support.emulator import build
from tests.support.emulator.stand_in import CuPy, installed

PLANS, EMULATED = 64, 2


def plans_of(subject: Subject, count: int, method: str, *, heavy: bool) -> list[cg.Plan]:
    """Each under a policy of its own."""
    edits = policy_edits(subject.city, subject.budget, count, heavy=heavy)
    return cg.solve_many(subject.city, [cg.Scenario(**edit) for edit in edits], method, "cpu")


def time_one(city: cg.Instance, name: str, plans: list[cg.Plan]) -> None:
    """Processor time on one thread, in turn with the unit."""

    def taken(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    unit = partial(city.coverage.astype(np.float64).dot, city.weights.astype(np.float64))
    with threads(1):
        pairs = [(taken(partial(cg.audit, city, plan, "cpu")), taken(unit)) for plan in plans]
    audit, product = map(statistics.median, zip(*pairs, strict=True))
    ratio = audit / product
    print(
        f"  {name:42}{audit * 1e3:7.2f} ms = {ratio:5.2f} units   "
        f"{verdict(ratio, most=TARGETS['audit'])}"
    )


def count_batch(city: cg.Instance, plans: list[cg.Plan]) -> None:
    """What a batch moves and reads once the city and its ties are on the device."""
    if not build.available():
        print("  Left out: it needs g++ on Linux.")
        return
    with tempfile.TemporaryDirectory() as folder:
        library = build.Library(folder, counting=True)
    read, written, run = Counter(), Counter(), library.run

    def counting(kernel: str, *launch: object) -> None:
        before = library.counted("bytes_read"), library.counted("bytes_written")
        run(kernel, *launch)
        read[kernel] += library.counted("bytes_read") - before[0]
        written[kernel] += library.counted("bytes_written") - before[1]

    with installed(CuPy(library, processors=4)) as cupy:
        cg.audit(city, cg.solve(city, cg.Scenario(1), backend="cpu"), "cuda")
        cupy.counts.clear()
        library.run = counting
        cg.audit_many(city, plans, "cuda")
    counts, count = cupy.counts, len(plans)
    print(
        f"  {counts['launches']} launches and {counts['read-backs']} read-back. Per plan: "
        f"{counts['bytes up'] / count / 1e3:,.1f} kB up, {counts['bytes down'] / count / 1e3:,.1f} "
        f"kB down, {read.total() / count / 1e6:,.1f} MB read, "
        f"{written['step_maxima'] / 8 / count:,.0f} atomic maxima"
    )


def main(arguments: Arguments = None) -> None:
    parser = parser_for("audits", __doc__)
    allow_generated(parser)
    asked = parse(parser, arguments)
    subject = frozen_or_generated(small=asked.small, generate=asked.generated)
    city, count = subject.city, 3 if asked.small else PLANS
    print(f"{hardware()}\n{subject}\n\nOne audit on one thread, budget {subject.budget}")
    for method in ("full", "fixed"):
        for heavy in (True, False):
            plans = plans_of(subject, count, method, heavy=heavy)
            rules = "exclusions, locks and spacing" if heavy else "a few exclusions"
            time_one(city, f"{method}, {rules}", plans)
    one, two = one_and_two(partial(cg.audit_many, city, plans, "cpu"))
    print(
        f"\naudit_many of {count}: {count / one:,.0f}/s on one thread, {count / two:,.0f}/s on two"
    )
    print(f"\n{EMULATED} plans of fixed, counted under the emulator")
    count_batch(city, plans[:EMULATED])


if __name__ == "__main__":
    main()
