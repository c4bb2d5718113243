"""The public covering instances of Máximo, Cordeau and Nascimento (2023), against their values.

python -m bench.covering [SECONDS]

The search does not know the published value. "Reached" is when it first had the coverage that it
ends with.
"""

import csv
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import clipper_gpu as cg
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import data_folder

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
    folder = data / "covering"
    with (folder / "published_solutions.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            city = covering_instance(folder / f"{row['instance']}.txt", float(row["radius_m"]))
            sites = [int(site) for site in row["facilities"].split()]
            yield Published(
                row["instance"], city, int(row["p"]), int(row["published_value"]), sites
            )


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


def main(seconds: float = 10) -> None:
    print(f"{hardware()}\n{seconds:g} s each\n")
    print("Instance Sites  Published  Greedy short   Improved      Short  Reached")
    shortfalls = [_shortfall(case, seconds) for case in published(data_folder())]
    matched, worst = sum(short <= 0 for short in shortfalls), max(shortfalls)
    print(f"\nMatched or passed: {matched} of {len(shortfalls)}")
    print(f"Largest shortfall: {worst:.4f} %   {verdict(worst, most=0.15)}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
