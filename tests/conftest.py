"""Fixtures for the whole suite."""

import json
import shutil
import signal
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from clipper_gpu.cli.app import run
from tests.needs import public_data

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")
# A shell starts background jobs with Ctrl-C ignored, and their children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("may_warn"):
            item.add_marker(pytest.mark.filterwarnings("ignore::clipper_gpu.ClipperWarning"))


@pytest.fixture(scope="session")
def data():
    return public_data()


@pytest.fixture(scope="session")
def frozen(data):
    """The frozen Heidelberg instance: real streets, generated demand."""
    from bench.instances.heidelberg import frozen_instance

    return frozen_instance(data)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder that `clipper demo` writes. To change it, use `in_demo`."""
    folder = tmp_path_factory.mktemp("demo")
    assert run(["demo", "-o", str(folder)]) == 0
    return folder


@pytest.fixture
def in_demo(demo, tmp_path, monkeypatch):
    """Work in a fresh copy of the demo's folder."""
    folder = shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(folder)
    return folder


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def clipper(capsys):
    """Run a command line in this process."""

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call
