"""Improve and bound on the frozen instance, within the same time limit each.

It needs the public data, because its targets hold for that instance alone.
"""

import time

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import frozen, generated


def main(arguments: Arguments = None) -> None:
    parser = parser_for("improve", __doc__)
    parser.add_argument("seconds", nargs="?", type=float, help="the time limit (default: 10)")
    asked = parse(parser, arguments)
    subject = generated(small=True) if asked.small else frozen()
    seconds = asked.seconds or (0.3 if asked.small else 10)
    city, policy = subject.city, cg.Scenario(subject.budget, caps="balanced")
    greedy = cg.solve(city, policy)
    print(f"{hardware()}\n{subject}\nBudget {subject.budget}, balanced caps, {seconds:g} s each\n")
    print(f"Greedy       {greedy.coverage:.3f} %")

    seen: list[tuple[float, float]] = []
    cg.improve(city, greedy, work=2 if asked.small else 150)  # compiles every kernel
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
    main()
