"""Every step at the frozen instance's size and at ten times that, on generated streets and trips.

Preparation and the report run as whole processes. The methods and the audit run warm, and their
memory is the most that Python and NumPy held during one call. Linear growth is a ratio of 10.
The sparse product is linear work, and shows what leaving the caches adds on this machine.
"""

import tempfile
import tracemalloc
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import clipper_gpu as cg
from bench.harness.markdown import print_table
from bench.harness.processes import apart, clipper
from bench.harness.timing import hardware, median_seconds, verdict

BUDGET, TRIPS, BLOCKS = 600, 234_000, 3200
_BLOCK = np.array([100 / 72_000, 100 / 111_200])  # degrees
_CORNER = np.array([8.9, 49.4])
Figures = dict[str, tuple[float, float]]


def write_inputs(folder: Path, times: int) -> None:
    """A chessboard of footways with uneven corners, and trips around them, unevenly many."""
    import osmium
    import pandas

    random, side = np.random.default_rng(0), round((BLOCKS * times) ** 0.5)
    numbers = np.arange(1, side * side + 1).reshape(side, side)
    corners = np.array(list(product(range(side), repeat=2))) + random.normal(0, 0.1, (side**2, 2))
    with osmium.SimpleWriter(folder / "streets.osm.pbf") as writer:
        for number, lonlat in enumerate((_CORNER + corners * _BLOCK).tolist(), 1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=lonlat))
        for number, nodes in enumerate([*numbers.tolist(), *numbers.T.tolist()], 1):
            way = osmium.osm.mutable.Way(id=number, nodes=nodes, tags={"highway": "footway"})
            writer.add_way(way)
    busy = random.lognormal(0, 1, len(corners))
    columns = {}
    for end in ("start", "end"):
        near = corners[random.choice(len(corners), TRIPS * times, p=busy / busy.sum())]
        lon, lat = (_CORNER + (near + random.normal(0, 0.4, near.shape)) * _BLOCK).T
        columns |= {f"{end}_lon": lon, f"{end}_lat": lat}
    pandas.DataFrame(columns).to_parquet(folder / "trips.parquet")


def selection(path: Path, budget: int) -> Figures:
    """The seconds and the gigabytes of each method, of the audit and of a sparse product."""
    city, policy = cg.load(path), cg.Scenario(budget, "balanced", spacing=25)
    options = {"slots": 8192 * budget // BUDGET, "backend": "cpu"}
    tasks = {
        f"`{method}`": partial(cg.solve, city, policy, method, **options)
        for method in ("full", "updated", "fixed", "adaptive")
    }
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


def measure(folder: Path, times: int) -> tuple[str, Figures]:
    """A city's size in words, and the seconds and gigabytes of each step."""
    city, run, budget = folder / "city.city", folder / "run", BUDGET * times
    apart(write_inputs, folder, times)
    inputs = ["--streets", folder / "streets.osm.pbf", "--trips", folder / "trips.parquet"]
    whole = {"`clipper prepare`": clipper("prepare", *inputs, "-o", city)}
    whole["`clipper solve`"] = clipper("solve", city, "--budget", budget, "-o", run, "--force")
    whole["`clipper report`"] = clipper("report", run, "-o", folder / "report.html")
    made = whole["`clipper prepare`"].result
    size = f"{made['candidates']:,} candidates, {made['groups']} groups, budget {budget:,}"
    figures = {name: (usage.seconds, usage.gigabytes) for name, usage in whole.items()}
    return size, figures | apart(selection, city, budget)


def main() -> None:
    print(hardware(), end="\n\n")
    measured = []
    for times in (1, 1, 10):  # the first only compiles
        with tempfile.TemporaryDirectory() as name:
            measured.append(measure(Path(name), times))
    (small, before), (large, after) = measured[1:]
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
                verdict(growth, most=15),
            ]
        )
    columns = ["Step", "Time", "Ratio", "Peak memory", "Ratio", "Both ratios"]
    print_table("Ten times the size", columns, rows, f"From {small}, to {large}.")


if __name__ == "__main__":
    main()
