"""Solve and audit on the frozen instance, in units of one sparse product.

Every call goes through the public interface with a policy of its own, so making the scenario,
resolving it and checking the plan all count. Without the public data, a generated city of the same
size stands in.
"""

import os
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import clipper_gpu as cg
from bench.batches import threads
from bench.harness.markdown import print_table
from bench.harness.options import Arguments, allow_generated, parse, parser_for
from bench.harness.processes import Usage, clipper
from bench.harness.side_by_side import Effort, Task, compare
from bench.harness.timing import hardware, median_seconds, product_seconds, seconds, verdict
from bench.instances.chessboard import small_inputs
from bench.instances.heidelberg import NEAR_METRES, Subject, frozen_or_generated
from bench.instances.oslo import oslo_inputs
from clipper_gpu.policy.writer import policy_text

CALLS = 41
SPACINGS = (50, 400, 1200)
TARGETS = {"full": 4, "updated": 4, "fixed": 4, "adaptive": 8, "audit": 1.5}


def policy_edits(
    city: cg.Instance, budget: int, count: int, *, heavy: bool, caps: str = "balanced"
) -> list[dict]:
    """Arguments for distinct scenarios: a few exclusions, or many with locks and spacing."""
    random = np.random.default_rng(0)
    rules = {"budget": budget, "caps": caps}
    spaced = cg.solve(city, cg.Scenario(**rules, spacing=60)).ids
    excluded = 5 * budget if heavy else budget // 6
    edits = []
    for _ in range(count):
        edits.append(rules | {"forbidden": random.choice(city.ids, excluded, False).tolist()})
        if heavy:
            locks = random.choice(spaced, budget // 5, replace=False).tolist()
            edits[-1] |= {"locks": locks, "spacing": int(random.integers(25, 61))}
    return edits


def tasks_for(subject: Subject, count: int) -> Iterator[Task]:
    """Each method and the audit, under light policies and then under heavy ones."""
    for heavy in (False, True):
        for name in TARGETS:
            caps = "prioritized" if name == "adaptive" else "balanced"
            edits = policy_edits(subject.city, subject.budget, count, heavy=heavy, caps=caps)
            title = f"{len(edits[0]['forbidden']):,} forbidden"
            if heavy:
                title += f", {len(edits[0]['locks'])} locks, spacing"
            yield Task(title, name, edits)


def _solve(city: cg.Instance, method: str, edit: dict) -> cg.Plan:
    return cg.solve(city, cg.Scenario(**edit), method=method, backend="cpu")


def warm_calls(subject: Subject, count: int) -> None:
    """Each task against its target in units."""
    city, title = subject.city, None
    for task in tasks_for(subject, count):
        if task.title != title:
            title = task.title
            print(f"\nBudget {subject.budget}, {title}")
        inputs: list[Any] = task.edits
        work = partial(_solve, city, task.name)
        if task.name == "audit":
            inputs = [_solve(city, "fixed", edit) for edit in inputs]
            work = partial(cg.audit, city, backend="cpu")
        with threads(1):
            unit, taken = product_seconds(city), median_seconds(work, inputs)
        print(
            f"  {task.name:9}{taken * 1000:7.2f} ms = {taken / unit:5.2f} units of "
            f"{unit * 1000:.2f} ms   {verdict(taken / unit, most=TARGETS[task.name])}"
        )


def with_decay(budget: int, count: int, *, small: bool) -> None:
    """A warm solve with three steps of decay over the plain one, in turns, if Oslo is there."""
    with tempfile.TemporaryDirectory() as name:
        try:
            inputs = small_inputs(Path(name)) if small else oslo_inputs()
        except SystemExit:
            return
        city = cg.prepare(inputs.streets, inputs.positions)
    times = [
        [seconds(_solve, city, "full", edit | {"decay": decay}) for decay in (None, "gentle")]
        for edit in policy_edits(city, budget, count, heavy=False)
    ]
    plain, decayed = np.median(times[1:], axis=0)
    print(
        f"\n{inputs.name} with three steps of decay: {decayed * 1000:.2f} ms, which is "
        f"{decayed / plain:.2f} times the plain solve   {verdict(decayed / plain, most=3)}"
    )


def whole_process(subject: Subject, *, small: bool, generate: bool) -> None:
    """`clipper solve` from its start to its exit, with compiled code cached."""
    print("\nclipper solve as a whole process")
    with tempfile.TemporaryDirectory() as name:
        city, policy, run = (Path(name) / file for file in ("city", "policy.toml", "run"))

        def report(title: str, document: dict) -> None:
            rules = {"budget": subject.budget, "caps": "balanced", "spacing": 25}
            policy.write_text(policy_text(rules | document), encoding="utf-8")
            solve = partial(clipper, "solve", city, policy, "-o", run, "--force")
            runs = [solve()] if small else [solve() for _ in range(6)][1:]
            taken = statistics.median(usage.seconds for usage in runs)
            print(f"  {title:50}{taken:5.2f} s   {verdict(taken, most=1.5)}")

        cg.save(subject.city, city)
        report(subject.name, {})
        if generate:
            return
        try:
            inputs = small_inputs(Path(name)) if small else oslo_inputs()
        except SystemExit:
            print("  Oslo is left out: it needs the public data. See bench/README.md.")
            return
        cg.save(cg.prepare(inputs.streets, inputs.positions), city)
        report(inputs.name, {})
        zones = {"exclude": [{"file": inputs.zones[1], "precedence": "bans"}]}
        report(f"{inputs.name} with a GBFS zone feed", zones)
        wide_spacings(city, run, subject.budget, turns=1 if small else 6)


def wide_spacings(city: Path, run: Path, budget: int, turns: int) -> None:
    """Spacings that are walked against one that is stored, in turn: as a process, and warm."""
    policy = run.with_name("spacing.toml")

    def solve(metres: int) -> Usage:
        policy.write_text(policy_text({"budget": budget, "spacing": metres}), encoding="utf-8")
        return clipper("solve", city, policy, "-o", run, "--force")

    usages = [[solve(metres) for metres in SPACINGS] for _ in range(turns)]
    taken = np.median([[usage.seconds for usage in turn] for turn in usages], axis=0)
    warm = partial(cg.solve, cg.load(city), backend="cpu")
    print("\nSpacing on that city: the process, and warm solves with other budgets")
    for metres, whole in zip(SPACINGS, taken, strict=True):
        again = median_seconds(
            warm, [cg.Scenario(budget + more, spacing=metres) for more in range(9)]
        )
        ratio = whole / taken[0]
        print(
            f"  {metres:5,} m{whole:6.2f} s{1000 * again:7.1f} ms"
            f"{ratio:6.2f} times   {verdict(ratio, most=1.5 if metres == 400 else None)}"
        )


def first_start() -> None:
    """`clipper demo` with no compiled code, and then again."""
    with tempfile.TemporaryDirectory() as name, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=name):
        first, second = (clipper("demo", "-o", Path(name, folder)).seconds for folder in "ab")
    print(f"\nclipper demo: {first:.1f} s at first, {second:.1f} s once compiled")


def side_by_side(subject: Subject, other: str, effort: Effort) -> None:
    """Each task's median here over its median in the other installation."""
    tasks = list(tasks_for(subject, CALLS))
    (here, there), comparisons = compare(other, subject.arrays, NEAR_METRES, tasks, effort)
    print(f"Here:  {here}\nThere: {there}\n")
    rows = [
        [
            f"`{task.name}`, {task.title}",
            *(f"{1000 * median:.2f}" for median in each.medians()),
            f"{each.ratio():.3f}",
            "{:.2f} to {:.2f}".format(*each.interval()),
            "same" if each.same_results else "DIFFERENT",
            each.verdict(),
        ]
        for task, each in zip(tasks, comparisons, strict=True)
    ]
    columns = ["Task", "Here (ms)", "There (ms)", "Ratio", "95 % interval", "Results", "Target"]
    clock = "processor" if effort.cpu else "wall"
    note = f"Medians of {comparisons[0].seconds[0].size} calls on each side, in {clock} time."
    if here == there:
        note += " Both sides are the same installation, so the ratios show only the noise."
    print_table(f"Side by side, budget {subject.budget}", columns, rows, note)
    if not all(each.same_results for each in comparisons):
        raise SystemExit("The two installations gave different results.")


def main(arguments: Arguments = None) -> None:
    parser = parser_for("solve", __doc__)
    allow_generated(parser)
    parser.add_argument(
        "--against", metavar="PYTHON", help="compare with the CLIPPER that this Python has"
    )
    parser.add_argument(
        "--turns", type=int, default=10, help="with --against: turns per task in each of 4 starts"
    )
    parser.add_argument("--cpu", action="store_true", help="with --against: count processor time")
    asked = parse(parser, arguments)
    if asked.turns < 1:
        parser.error("--turns must be at least 1.")
    subject = frozen_or_generated(small=asked.small, generate=asked.generated)
    print(f"{hardware()}\n{subject}")
    if asked.against:
        effort = Effort(*((1, 2, 2) if asked.small else (4, asked.turns, 4)), asked.cpu)
        side_by_side(subject, asked.against, effort)
    else:
        warm_calls(subject, 3 if asked.small else CALLS)
        if not asked.generated:
            with_decay(subject.budget, 3 if asked.small else CALLS, small=asked.small)
        whole_process(subject, small=asked.small, generate=asked.generated)
        if not asked.small:
            first_start()


if __name__ == "__main__":
    main()
