"""Improve and bound on the frozen instance, within the same time limit each.

python -m bench.improve [SECONDS]
"""

import sys
import time

import clipper_gpu as cg
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import frozen_instance


def main(seconds: float = 10) -> None:
    city, policy = frozen_instance(), cg.Scenario(budget=600, caps="balanced")
    greedy = cg.solve(city, policy)
    print(f"{hardware()}\nBudget 600, balanced caps, {seconds:g} s each\n")
    print(f"Greedy       {greedy.coverage:.3f} %")

    seen: list[tuple[float, float]] = []
    cg.improve(city, greedy, work=150)  # compiles every kernel
    start = time.perf_counter()
    plan = cg.improve(city, greedy, seconds, progress=lambda *now: seen.append(now))
    taken = time.perf_counter() - start
    for share in (0.1, 0.2, 0.5):
        reached = max([greedy.coverage, *(percent for spent, percent in seen if spent <= share)])
        print(f"  at {share * seconds:4.1f} s  {reached:.3f} %")
    print(
        f"Improved     {plan.coverage:.3f} % in {taken:.2f} s, work {plan.steps[-1]['work']:,}   "
        f"{verdict(plan.coverage, least=96.3)}"
    )

    start = time.perf_counter()
    limit = cg.bound(city, policy, seconds)
    gap = limit.coverage - plan.coverage
    print(f"Bound        {limit.coverage:.3f} % in {time.perf_counter() - start:.2f} s")
    print(f"Gap          {gap:.3f} points   {verdict(gap, most=0.8)}, {verdict(gap, most=0.3)}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
