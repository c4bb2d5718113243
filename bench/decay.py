"""What the named tables of `decay` trade: coverage against the mean walk, in Oslo and Columbus.

It needs the public data. The figures do not depend on the clock.
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import clipper_gpu as cg
from bench.harness.markdown import print_table
from bench.harness.options import Arguments, parse, parser_for
from bench.instances.chessboard import small_inputs
from bench.instances.oslo import oslo_inputs
from bench.instances.public import public_file

DECAYS = {
    "No decay": None,
    '`"gentle"`': "gentle",
    '`"linear"`': "linear",
    "Linear in 20 steps": [[10 * (step + 1), 1 - step / 20] for step in range(20)],
}


def cities(*, small: bool) -> Iterator[tuple[str, cg.Instance, tuple[int, ...]]]:
    """Each city with its name and the budgets to try."""
    with tempfile.TemporaryDirectory() as folder:
        name, streets, positions, _ = small_inputs(Path(folder)) if small else oslo_inputs()
        yield name, cg.prepare(streets, positions), (8,) if small else (150, 300)
    if not small:
        files = ("columbus/columbus_2016.osm.pbf", "columbus/vehicle_snapshots_2026.csv.gz")
        yield "Columbus", cg.prepare(*map(public_file, files)), (300, 600)


def main(arguments: Arguments = None) -> None:
    asked = parse(parser_for("decay", __doc__), arguments)
    rows = []
    with warnings.catch_warnings(action="ignore", category=cg.ClipperWarning):
        for name, city, budgets in cities(small=asked.small):
            for budget in budgets:
                plans = cg.solve_many(city, [cg.Scenario(budget, decay=d) for d in DECAYS.values()])
                results = (cg.evaluate(city, plan) for plan in plans)
                cells = [f"{each.coverage:.1f} %, {each.walks.mean:.0f} m" for each in results]
                rows.append([f"{name}, {budget} sites", *cells])
    print_table("Coverage and mean walk", ["", *DECAYS], rows)


if __name__ == "__main__":
    main()
