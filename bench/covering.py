"""The public covering instances of Máximo, Cordeau and Nascimento (2023), against their values.

It needs the public data.

Both versions of the search run, and neither knows the published value. "Early" is how far short
one is after a tenth of its time, and "Reached" is when it first had the coverage that it ends with.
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
from bench.harness.searches import VERSIONS, searched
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


def _shortfalls(case: Published, seconds: float) -> list[list[float]]:
    """Print an instance's line. Per version, return the percent short early on and at the end."""
    greedy, goal = cg.solve(case.city, cg.Scenario(case.budget)), case.city.percent_of(case.value)
    line = (
        f"{case.name:8}{case.budget:6}{case.value:11,}{100 * (1 - greedy.coverage / goal):7.2f} %"
    )
    shortfalls = []
    for version in VERSIONS:
        found = searched(version, greedy, seconds)
        coverages = found.coverage_at(seconds / 10), found.plan.coverage
        early, last = (100 * (1 - coverage / goal) for coverage in coverages)
        shortfalls.append([early, last])
        line += f"{found.plan.covered:13,}{early:8.4f} %{last:8.4f} %{found.reached:7.1f} s"
    print(line, flush=True)
    return shortfalls


def _full_cover(case: Published, seconds: float) -> None:
    """The sites that cover all demand: greedily, and after a search."""
    greedy, fewest = (
        len(cg.solve_for_coverage(case.city, cg.Scenario(), 100, seconds=limit).sites)
        for limit in (0, seconds)
    )
    print(f"Full cover of {case.name}: {greedy} sites, then {fewest}   {verdict(fewest, most=100)}")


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
    columns = "".join(f"    Version {version}     Early     Short  Reached" for version in VERSIONS)
    print(f"Instance Sites  Published   Greedy{columns}")
    shortfalls = np.array([_shortfalls(case, seconds) for case in cases])
    print()
    for moment, limit in enumerate((seconds / 10, seconds)):
        old, new = np.count_nonzero(shortfalls[:, :, moment] <= 0, axis=0)
        counts = f"{old} by version 1, {new} by version 2, of {len(cases)}"
        print(f"Matched in {limit:g} s: {counts}   {verdict(new, least=old)}")
    worst = shortfalls[:, -1, -1].max()
    print(f"Largest shortfall of version 2: {worst:.4f} %   {verdict(worst, most=0.15)}")
    _full_cover(cases[0], seconds)


if __name__ == "__main__":
    main()
