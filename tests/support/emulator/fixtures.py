"""What the tests of the CUDA back end share."""

import importlib.util
import tempfile
from functools import cache

import pytest

from clipper_gpu.kernels.cuda import runtime as gpu
from tests.needs import lacking
from tests.support.emulator import build
from tests.support.emulator.stand_in import CuPy, installed


def require(present, what):
    """A laptop may lack a tool. CI may not, since these tests are the kernels' only proof."""
    if not present:
        lacking(what)


def require_module(name):
    require(importlib.util.find_spec(name), f"{name}, from the dev extra")


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="clipper-emulator-")


def build_folder():
    require(build.available(), "g++ on Linux")
    return _folder().name


@cache
def library():
    return build.Library(build_folder())


def emulated(**options):
    """A context in which the `cuda` back end runs on the emulator."""
    return installed(CuPy(library(), **options))


def on_hardware():
    if not gpu.has_driver():
        pytest.skip("needs an NVIDIA GPU")
    try:
        gpu.import_cupy().cuda.runtime.getDeviceCount()
    except (gpu.GpuError, RuntimeError) as error:
        pytest.skip(str(error))
