"""Every step at the frozen instance's size and at ten times that, on generated streets and trips.

Preparation and the report run as whole processes. The methods and the audit run warm, and their
memory is the most that Python and NumPy held during one call. Linear growth is a ratio of 10.
The sparse product is linear work, and shows what leaving the caches adds on this machine.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import clipper_gpu as cg
from bench.harness.markdown import print_table
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.processes import apart, clipper
from bench.harness.timing import hardware, median_seconds, verdict
from bench.instances.chessboard import positions, write_streets
from clipper_gpu.model.methods import GREEDY

BUDGET, TRIPS, BLOCKS = 600, 234_000, 3200
Figures = dict[str, tuple[float, float]]


def write_inputs(folder: Path, times: float) -> None:
    """A chessboard of footways, and trips around its corners."""
    import pandas

    corners = write_streets(folder / "streets.osm.pbf", round((BLOCKS * times) ** 0.5))
    ends = positions(corners, 2 * round(TRIPS * times)).reshape(-1, 4)
    columns = ["start_lon", "start_lat", "end_lon", "end_lat"]
    pandas.DataFrame(ends, columns=columns).to_parquet(folder / "trips.parquet")


def selection(path: Path, budget: int) -> Figures:
    """The seconds and the gigabytes of each method, of the audit and of a sparse product."""
    city, policy = cg.load(path), cg.Scenario(budget, "balanced", spacing=25)
    options = {"slots": 8192 * budget // BUDGET, "backend": "cpu"}
    tasks = {f"`{method}`": partial(cg.solve, city, policy, method, **options) for method in GREEDY}
    tasks["audit"] = partial(cg.audit, city, tasks["`fixed`"](), "cpu")
    tasks["one sparse product"] = partial(
        city.coverage.astype(np.float64).dot, city.weights.astype(np.float64)
    )
    figures = {}
    for name, task in tasks.items():
        taken = median_seconds(lambda call: call(), [task] * 8)
        tracemalloc.start()
        task()
        figures[name] = taken, tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
    return figures


def measure(folder: Path, times: float) -> tuple[str, Figures]:
    """A city's size in words, and the seconds and gigabytes of each step."""
    city, run, budget = folder / "city.city", folder / "run", round(BUDGET * times)
    apart(write_inputs, folder, times)
    inputs = ["--streets", folder / "streets.osm.pbf", "--trips", folder / "trips.parquet"]
    whole = {"`clipper prepare`": clipper("prepare", *inputs, "-o", city)}
    whole["`clipper solve`"] = clipper("solve", city, "--budget", budget, "-o", run, "--force")
    whole["`clipper report`"] = clipper("report", run, "-o", folder / "report.html")
    made = whole["`clipper prepare`"].result
    size = f"{made['candidates']:,} candidates, {made['groups']} groups, budget {budget:,}"
    figures = {name: (usage.seconds, usage.gigabytes) for name, usage in whole.items()}
    return size, figures | apart(selection, city, budget)


def main(arguments: Arguments = None) -> None:
    tiny = parse(parser_for("scale", __doc__), arguments).small
    print(hardware(), end="\n\n")
    measured = []
    for times in (0.005, 0.05) if tiny else (1, 1, 10):  # the first of three only compiles
        with tempfile.TemporaryDirectory() as name:
            measured.append(measure(Path(name), times))
    (small, before), (large, after) = measured[-2:]
    rows = []
    for step, (seconds, memory) in before.items():
        longer, more = after[step]
        growth = max(longer / seconds, more / memory)
        rows.append(
            [
                step,
                f"{seconds:.3g} → {longer:.3g} s",
                f"{longer / seconds:.1f}",
                f"{1000 * memory:,.0f} → {1000 * more:,.0f} MB",
                f"{more / memory:.1f}",
                verdict(growth, most=12 if step.strip("`") in GREEDY else 15),
            ]
        )
    columns = ["Step", "Time", "Ratio", "Peak memory", "Ratio", "Both ratios"]
    print_table("Ten times the size", columns, rows, f"From {small}, to {large}.")


if __name__ == "__main__":
    main()
