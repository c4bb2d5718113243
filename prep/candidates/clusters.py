"""The paper's groups: k-means clusters, merged and split until each has 1,750 to 2,750 members."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s

SMALLEST, LARGEST = 1750, 2750
_CLUSTERS, _SEED, _ROUNDS = 16, 42, 20


def kmeans_groups(xy: Int64s) -> Int32s:
    """Number each candidate's group. Groups are numbered in the order of their first rows.

    Every group is within the band if the number of candidates allows it. Fewer than 1,750 form
    one group, and 2,751 to 3,499 form two equal ones.
    """
    clusters = _clusters(xy) if len(xy) >= 2 * SMALLEST else [np.arange(len(xy), dtype=np.int32)]
    groups = [
        group for rows in _merged(xy, clusters) for group in _split(xy, rows, _parts(len(rows)))
    ]
    codes = np.empty(len(xy), np.int32)
    for code, rows in enumerate(sorted(groups, key=np.min)):
        codes[rows] = code
    return codes


def _clusters(xy: Int64s) -> list[Int32s]:
    # In two dimensions SciPy's k-means uses neither threads nor BLAS, so every run agrees.
    points = (xy - xy.min(axis=0)).astype(np.float64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty cluster does no harm
        _, codes = kmeans2(points, _CLUSTERS, _ROUNDS, minit="++", rng=_SEED)
    members = Csr.grouping(codes, _CLUSTERS)
    return [members.row(code) for code in np.flatnonzero(members.lengths()).tolist()]


def _parts(size: int) -> int:
    """The number of equal groups that comes nearest to the middle of the band."""
    fewest, most = -(-size // LARGEST), size // SMALLEST
    return max(min(round(2 * size / (SMALLEST + LARGEST)), most), fewest)


def _merged(xy: Int64s, clusters: list[Int32s]) -> list[Int32s]:
    """Join each cluster that no split brings into the band with its nearest, smallest first."""
    while len(clusters) > 1:
        clusters = sorted(clusters, key=len)
        unfit = [len(rows) // _parts(len(rows)) < SMALLEST for rows in clusters]
        if not any(unfit):
            break
        rows = clusters.pop(unfit.index(True))
        offsets = np.array([xy[other].mean(axis=0) for other in clusters]) - xy[rows].mean(axis=0)
        nearest = int(np.argmin((offsets**2).sum(axis=1)))
        clusters[nearest] = np.concatenate([clusters[nearest], rows])
    return clusters


def _split(xy: Int64s, rows: Int32s, parts: int) -> list[Int32s]:
    """Cut across the longer side, again and again, into parts that differ by one at most."""
    if parts == 1:
        return [rows]
    along = int(np.argmax(xy[rows].std(axis=0)))
    rows = rows[np.lexsort((rows, xy[rows, along]))]
    half = parts // 2
    cut = len(rows) * half // parts
    return _split(xy, rows[:cut], half) + _split(xy, rows[cut:], parts - half)
