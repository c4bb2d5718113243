"""The gap between an improved plan and the bound on Oslo, under wide spacings.

Each gets the same time. The bound's check comes on top of that, and is timed apart.
"""

import tempfile
import time
from pathlib import Path

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, verdict
from bench.instances.chessboard import small_inputs
from bench.instances.oslo import oslo_inputs
from clipper_gpu.solvers.bounds.bound import quick_bound


def main(arguments: Arguments = None) -> None:
    parser = parser_for("bound", __doc__)
    parser.add_argument("seconds", nargs="?", type=float, help="the time limit (default: 8)")
    asked = parse(parser, arguments)
    with tempfile.TemporaryDirectory() as folder:
        inputs = small_inputs(Path(folder)) if asked.small else oslo_inputs()
        city = cg.prepare(inputs.streets, inputs.positions)
    budget, seconds = (10, asked.seconds or 0.2) if asked.small else (150, asked.seconds or 8)
    print(f"{hardware()}\n{city}\nBudget {budget}, {seconds:g} s each\n")
    if not asked.small:  # loads every kernel
        quick_bound(city, cg.Scenario(budget, spacing=200), "cpu")
    print("Spacing  Sites   Greedy  Improved  Bound at 3/8    Bound  Sets  Check    Gap")
    for spacing in (400,) if asked.small else (400, 1200):
        _measure(city, cg.Scenario(budget, spacing=spacing), seconds)


def _measure(city: cg.Instance, policy: cg.Scenario, seconds: float) -> None:
    greedy, seen = cg.solve(city, policy), list[tuple[float, float, float]]()
    plan = cg.improve(city, greedy, seconds)
    limit = cg.bound(
        city, policy, seconds, progress=lambda *now: seen.append((*now, time.perf_counter()))
    )
    check = time.perf_counter() - seen[-1][2] if seen else 0
    early = min((percent for spent, percent, _ in seen if spent <= 3 / 8), default=100)
    gap = limit.coverage - plan.coverage
    targets = f"{verdict(gap, most=6)}, {verdict(gap, most=2)}" if policy.spacing == 400 else ""
    print(
        f"{policy.spacing:5g} m  {len(plan.sites):5}  {greedy.coverage:5.2f} %   "
        f"{plan.coverage:5.2f} %  {early:10.2f} %  {limit.coverage:5.2f} %  "
        f"{len(limit.prices.rivals):4}  {check:3.1f} s  {gap:5.2f}   {targets}"
    )


if __name__ == "__main__":
    main()
