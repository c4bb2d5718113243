"""The public covering instances of Máximo, Cordeau and Nascimento (2023), against their values."""

import csv
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import clipper_gpu as cg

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
