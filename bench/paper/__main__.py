"""The paper's study on three instances of its sizes, as Markdown tables.

The streets are real and the demand is generated, so the paper's figures, in brackets, are a
reference and no target. It needs the public data. The first run builds the instances into cache/.
"""

import sys
import tempfile
from pathlib import Path

from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware
from bench.instances.chessboard import small_inputs
from bench.instances.generated import SIZES
from bench.instances.oslo import oslo_inputs
from bench.paper import results, times
from bench.paper.cases import Case


def print_results(cases: list[Case], *, small: bool) -> bool:
    """Print the tables that need no clock. Say whether the repeat runs agreed."""
    print("## Results\n\nMeans over E0 to E10. Coverage is in percent and gaps are in points.\n")
    results.setup(cases)
    results.main_comparison(cases)
    results.audit(cases)
    results.updated_scores(cases)
    results.cap_ablations(cases)
    results.baselines(cases)
    if small:
        results.optima(cases, budgets=(1,), width=4)
        with tempfile.TemporaryDirectory() as folder:
            results.zone_versions(small_inputs(Path(folder)), budget=8)
    else:
        results.optima(cases, budgets=(5, 10), width=128)
        results.zone_versions(oslo_inputs(), budget=150)
    return results.repeats(cases)


def print_times(cases: list[Case], every: int) -> None:
    """Print the timed tables."""
    states = ", ".join(f"E{number}" for number in range(0, 11, every))
    print(f"## Times\n\n{hardware()}. Each rollout uses one thread. Timed states: {states}.\n")
    measured = []
    for case in cases:
        print(f"Timing {case.name}", file=sys.stderr)
        times.warm_up(case)
        measured.append(times.measure(case, every))
    times.main_comparison(cases, measured)
    times.matched(cases, measured)
    times.updated_scores(cases, measured)
    times.baselines(cases, every)


def main(arguments: Arguments = None) -> None:
    parser = parser_for("paper", __doc__)
    parser.add_argument(
        "--only", choices=("results", "times"), help="one half; the times take about three minutes"
    )
    parser.add_argument("--sizes", nargs="+", choices=list(SIZES))
    parser.add_argument(
        "--every", type=int, choices=(1, 2, 5, 10), default=1, help="time every nth state only"
    )
    asked = parse(parser, arguments)
    names = asked.sizes or (["BS"] if asked.small else SIZES)
    cases = [Case.of(name, small=asked.small) for name in names]
    streets = "Generated" if asked.small else "Real"
    print(f"{streets} streets, generated demand. The paper's figures stand in brackets.\n")
    alike = asked.only == "times" or print_results(cases, small=asked.small)
    if asked.only != "results":
        print_times(cases, asked.every)
    if not alike:
        raise SystemExit("The repeat runs differ.")


if __name__ == "__main__":
    main()
