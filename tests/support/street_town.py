"""The grid town with streets and generated demand, so that every walk is a Manhattan distance."""

from dataclasses import replace

import numpy as np

from clipper_gpu.kernels.network import Network
from clipper_gpu.model.geography import Geography, Outlines
from clipper_gpu.model.instance import Instance
from clipper_gpu.policy.policy import resolve_policy
from clipper_gpu.solvers.solve import solve
from clipper_gpu.storage.run import save_run
from tests.support.towns import CRS, ORIGIN, SIDE, to_lonlat

RADIUS = 200


def manhattan(side=SIDE):
    """The metres along the streets between all pairs of candidates."""
    cells = np.array([(x, y) for x in range(side) for y in range(side)])
    return 100 * np.abs(cells[:, None] - cells).sum(axis=2)


def street_town(seed=0, *, names=("Grünau", "Old Town"), shift=0, prefix="", generated=False):
    """11 × 11 junctions 100 m apart, "x0y0" to "x10y10". The first district ends at x = 4."""
    cells = np.array([(x, y) for x in range(SIDE) for y in range(SIDE)])
    metres, xy = manhattan(), np.rint((ORIGIN + shift + 100 * cells) * 1000).astype(np.int64)
    city = Instance.from_arrays(
        metres <= RADIUS,
        np.random.default_rng(seed).integers(1, 50, len(cells)),
        groups=[names[int(x > 4)] for x, _ in cells],
        ids=[f"{prefix}x{x}y{y}" for x, y in cells],
    )
    ends = np.argwhere(np.triu(metres == 100)).astype(np.int32, order="C")
    boxes = [
        [(a, -50), (b, -50), (b, 1050), (a, 1050), (a, -50)] for a, b in ((-50, 450), (450, 1050))
    ]
    codes = np.array([city.groups.labels.index(name) for name in names], np.int32)
    corners = np.rint((ORIGIN + np.reshape(boxes, (-1, 2))) * 1000).astype(np.int64)
    geography = Geography(
        crs=CRS,
        xy=xy,
        lonlat=np.column_stack(to_lonlat(*xy.T / 1000)).round(7),
        demand_rows=np.arange(len(cells), dtype=np.int32),
        radius=1000 * RADIUS,
        districts=city.groups,
        network=Network(xy, ends, np.full(len(ends), 100_000, np.int32)),
        outlines=Outlines(corners, np.array([0, 5, 10], np.int64), codes),
    )
    return replace(city, geography=geography, provenance={"generated": generated})


def stored(folder, city, document, **options):
    """Solve a policy document and store it as a run that holds its own city."""
    policy = resolve_policy(document, city, folder.parent)
    return save_run(solve(city, policy, **options), folder, policy=policy)
