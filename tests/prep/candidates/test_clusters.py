"""The paper's k-means groups."""

import numpy as np
import pytest

from clipper_gpu.prep.candidates.clusters import kmeans_groups


def suburbs(count):
    """Clumps of very different sizes."""
    random = np.random.default_rng(count)
    homes = random.choice(12, count, p=random.dirichlet(np.full(12, 0.4)))
    return (random.uniform(0, 2e7, (12, 2))[homes] + random.normal(0, 5e5, (count, 2))).astype(int)


@pytest.mark.parametrize("count", [1750, 2750, 3500, 3501, 5501, 9000, 32_907, 60_495])
def test_every_group_is_within_the_band(count):
    sizes = np.bincount(kmeans_groups(suburbs(count)))
    assert 1750 <= sizes.min() <= sizes.max() <= 2750


@pytest.mark.parametrize(("count", "sizes"), [(1, [1]), (1749, [1749]), (3000, [1500, 1500])])
def test_where_the_band_cannot_be_met_the_groups_are_equal(count, sizes):
    assert np.bincount(kmeans_groups(suburbs(count))).tolist() == sizes


def test_groups_are_compact():
    xy = np.mgrid[:150, :150].reshape(2, -1).T * 10_000
    codes = kmeans_groups(xy)
    assert max(xy[codes == code].std(axis=0).max() for code in set(codes)) < 0.6 * xy.std()


def test_candidates_at_one_place_are_still_shared_out():
    assert np.bincount(kmeans_groups(np.zeros((4000, 2), np.int64))).tolist() == [2000, 2000]
