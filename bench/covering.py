"""The public covering instances of Máximo, Cordeau and Nascimento (2023), against their values.

It needs the public data.

The search does not know the published value. "Reached" is when it first had the coverage that it
ends with.
"""

import csv
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, verdict
from bench.instances.chessboard import SOUTH_WEST
from bench.instances.public import data_folder, public_file

EARTH_METRES = 6_378_100


class Published(NamedTuple):
    name: str
    city: cg.Instance
    budget: int
    value: int
    sites: list[int]


@cache
def covering_instance(file: Path, radius: float) -> cg.Instance:
    """Every point is a candidate, and covers the points within a great-circle radius."""
    words = file.read_text(encoding="ascii").split()
    places, demand = words.index("NODE_COORD_SECTION"), words.index("DEMAND_SECTION")
    lat, lon = np.radians(np.array(words[places + 1 : demand], float).reshape(-1, 2)).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    tree, chord = KDTree(points), 2 * np.sin(radius / EARTH_METRES / 2)
    pairs = tree.sparse_distance_matrix(tree, chord, output_type="ndarray")
    coverage = sparse.csr_array((np.ones(len(pairs), bool), (pairs["i"], pairs["j"])))
    return cg.Instance.from_arrays(coverage, np.array(words[demand + 1 : -1], int))


def published(data: Path) -> Iterator[Published]:
    """Each instance with its published value and sites."""
    with public_file("covering/published_solutions.csv", data).open(
        encoding="utf-8", newline=""
    ) as file:
        for row in csv.DictReader(file):
            points = public_file(f"covering/{row['instance']}.txt", data)
            city = covering_instance(points, float(row["radius_m"]))
            sites = [int(site) for site in row["facilities"].split()]
            yield Published(
                row["instance"], city, int(row["p"]), int(row["published_value"]), sites
            )


def _write_small(data: Path) -> None:
    """Generated points in the published layout. Their value is the optimum, by trying all pairs."""
    random, folder = np.random.default_rng(0), data / "covering"
    folder.mkdir()
    places = [f"{lat} {lon}" for lon, lat in SOUTH_WEST + random.random((40, 2)) / 100]
    demand = map(str, random.integers(1, 100, len(places)))
    lines = ["NODE_COORD_SECTION", *places, "DEMAND_SECTION", *demand, "EOF"]
    (folder / "Small.txt").write_text("\n".join(lines), encoding="ascii")
    city = covering_instance(folder / "Small.txt", 300)
    covers = city.coverage.toarray().astype(bool)
    values = (covers[:, None] | covers) @ city.units
    one, other = np.unravel_index(values.argmax(), values.shape)
    table = f"instance,p,radius_m,published_value,facilities\nSmall,2,300,{values.max()},"
    (folder / "published_solutions.csv").write_text(f"{table}{one} {other}\n", encoding="utf-8")


def _shortfall(case: Published, seconds: float) -> float:
    """Print one instance's line, and return the percent by which it misses the published value."""
    greedy, seen = cg.solve(case.city, cg.Scenario(case.budget)), list[tuple[float, float]]()
    plan = cg.improve(case.city, greedy, seconds, progress=lambda *now: seen.append(now))
    reached = min((spent for spent, percent in seen if percent >= plan.coverage), default=1)
    before, after = (100 * (1 - p.covered / case.value) for p in (greedy, plan))
    print(
        f"{case.name:8}{case.budget:6}{case.value:11,}{before:12.2f} %{plan.covered:11,}"
        f"{after:9.4f} %{reached * seconds:7.1f} s",
        flush=True,
    )
    return float(after)


def main(arguments: Arguments = None) -> None:
    parser = parser_for("covering", __doc__)
    parser.add_argument("seconds", nargs="?", type=float, help="the time limit (default: 10)")
    asked = parse(parser, arguments)
    seconds = asked.seconds or (0.3 if asked.small else 10)
    with tempfile.TemporaryDirectory() as folder:
        if asked.small:
            _write_small(Path(folder))
        cases = list(published(Path(folder) if asked.small else data_folder()))
    print(f"{hardware()}\n{seconds:g} s each\n")
    print("Instance Sites  Published  Greedy short   Improved      Short  Reached")
    shortfalls = [_shortfall(case, seconds) for case in cases]
    matched, worst = sum(short <= 0 for short in shortfalls), max(shortfalls)
    print(f"\nMatched or passed: {matched} of {len(shortfalls)}")
    print(f"Largest shortfall: {worst:.4f} %   {verdict(worst, most=0.15)}")


if __name__ == "__main__":
    main()
