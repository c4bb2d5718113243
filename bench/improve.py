"""Both versions of the search, and the bound, on the frozen instance within the same time each.

It needs the public data, because its targets hold for that instance alone. With --spacing it runs
only the searches, on Oslo with 150 sites.
"""

import time

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.searches import VERSIONS, searched
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import frozen, generated
from bench.instances.oslo import oslo_inputs

LEVEL = 0.02
"""In points of coverage: about what another seed changes."""


def side_by_side(greedy: cg.Plan, seconds: float) -> cg.Plan:
    """Print what each version covers over time, and return the plan of the later one."""
    print(f"Greedy       {greedy.coverage:.3f} %\n             Version 1  Version 2")
    old, new = (searched(version, greedy, seconds) for version in VERSIONS)
    for at in (0.1 * seconds, 0.2 * seconds, 0.5 * seconds, seconds):
        before, after = old.coverage_at(at), new.coverage_at(at)
        lead = f"lead {after - before:+.3f}, {verdict(after - before, least=-LEVEL)}"
        print(f"  at {at:4.1f} s  {before:7.3f} %  {after:7.3f} %   {lead}")
    return new.plan


def main(arguments: Arguments = None) -> None:
    parser = parser_for("improve", __doc__)
    parser.add_argument("seconds", nargs="?", type=float, help="the time limit (default: 10)")
    parser.add_argument("--spacing", type=float, metavar="METRES", help="run on Oslo instead")
    asked = parse(parser, arguments)
    seconds = asked.seconds or (0.3 if asked.small else 10)
    if asked.spacing:
        inputs = oslo_inputs()
        print(f"{hardware()}\nOslo, budget 150, spacing {asked.spacing:g} m, {seconds:g} s each\n")
        city = cg.prepare(inputs.streets, inputs.positions)
        side_by_side(cg.solve(city, cg.Scenario(150, spacing=asked.spacing)), seconds)
        return
    subject = generated(small=True) if asked.small else frozen()
    city, policy = subject.city, cg.Scenario(subject.budget, caps="balanced")
    greedy = cg.solve(city, policy)
    print(f"{hardware()}\n{subject}\nBudget {subject.budget}, balanced caps, {seconds:g} s each\n")
    cg.improve(city, greedy, work=2 if asked.small else 150)  # builds what stays with the city
    plan = side_by_side(greedy, seconds)
    print(
        f"Improved     {plan.coverage:.3f} %, work {plan.steps[-1]['work']:,}   "
        f"{verdict(plan.coverage, least=96.3)}"
    )

    start = time.perf_counter()
    limit = cg.bound(city, policy, seconds)
    gap = limit.coverage - plan.coverage
    print(f"Bound        {limit.coverage:.3f} % in {time.perf_counter() - start:.2f} s")
    print(f"Gap          {gap:.3f} points   {verdict(gap, most=0.8)}, {verdict(gap, most=0.3)}")


if __name__ == "__main__":
    main()
