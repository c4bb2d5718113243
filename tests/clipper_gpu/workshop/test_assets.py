"""The files that the workshop's page loads."""

import sys

import pytest

from clipper_gpu import ClipperError
from clipper_gpu.workshop.server.assets import assets


def test_without_leaflet_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xstatic.pkg.leaflet", None)
    with pytest.raises(ClipperError, match=r"pip install .*XStatic-Leaflet"):
        assets()


def test_a_package_that_lacks_the_files_counts_as_missing(monkeypatch, tmp_path):
    monkeypatch.setattr("xstatic.pkg.leaflet.BASE_DIR", str(tmp_path))
    with pytest.raises(ClipperError, match=r"pip install .*XStatic-Leaflet"):
        assets()
