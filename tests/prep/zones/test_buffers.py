"""A detailed shape is widened piece by piece, to the same area."""

import numpy as np
import pytest
import shapely

from clipper_gpu.prep.zones import buffers

RING = shapely.Point(0, 0).buffer(100, 64) - shapely.Point(0, 0).buffer(50, 64)
SHAPES = [RING, RING.exterior, shapely.GeometryCollection([RING, shapely.Point(300, 0)])]


@pytest.mark.parametrize("shape", SHAPES, ids=["polygon", "line", "collection"])
def test_pieces_add_up_to_the_whole(monkeypatch, shape):
    (whole,) = buffers.buffered(np.array([shape]), 10)
    monkeypatch.setattr(buffers, "_AT_ONCE", 100)
    (pieced,) = buffers.buffered(np.array([shape]), 10)
    assert pieced.wkb != whole.wkb
    assert (pieced ^ whole).area < whole.area / 1000
