"""The product as users install it: outside the checkout, in a clean environment.

These need the package index and take minutes, so only `make test-install` runs them.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[1]
UV = (sys.executable, "-m", "uv", "--quiet")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """What is committed, and nothing that lies about."""
    folder = tmp_path_factory.mktemp("clone")
    call("git", "clone", "--quiet", ROOT, folder)
    return folder


def install(folder, *requirements):
    """Make a clean environment. Return its `clipper` and its package folder."""
    call(*UV, "venv", "--python", sys.executable, folder)
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    python = shutil.which("python", path=scripts)
    call(*UV, "pip", "install", "--python", python, *requirements)
    return shutil.which("clipper", path=scripts), next(folder.rglob("site-packages/clipper_gpu"))


def shipped(*folders):
    files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    return sorted(path.name for path in files if "__pycache__" not in path.parts)


def test_the_wheel_runs_read_only_on_the_oldest_dependencies(clone, tmp_path):
    call(*UV, "build", "--wheel", "--out-dir", tmp_path, clone)
    oldest = tmp_path / "oldest.txt"
    resolve = ("pip", "compile", "--resolution", "lowest-direct", "--python", sys.executable)
    call(*UV, *resolve, "-o", oldest, clone / "pyproject.toml")
    clipper, package = install(tmp_path / "env", "-r", oldest, *tmp_path.glob("*.whl"))
    assert shipped(package) == shipped(clone / "clipper_gpu", clone / "kernels", clone / "prep")
    assert {path.name for path in package.parent.glob("*")}.isdisjoint({"kernels", "prep"})

    # Root ignores file modes, but cannot make a cache folder where a file has its name.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
        folder.chmod(0o555)
    before = sorted(package.rglob("*"))
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    options["env"].pop("NUMBA_CACHE_DIR", None)
    assert "report.html" in call(clipper, "demo", **options)
    call(clipper, "archive", "demo/edit", "-o", "edit.zip", **options)
    call(clipper, "verify", "edit.zip", **options)
    assert sorted(package.rglob("*")) == before


def test_the_demo_runs_from_a_git_url(clone, tmp_path):
    clipper, _ = install(tmp_path / "env", f"git+{clone.as_uri()}")
    assert "report.html" in call(clipper, "demo", cwd=tmp_path)
    assert "numpy" in call(clipper, "doctor", cwd=tmp_path)
    python = shutil.which("python", path=Path(clipper).parent)
    workshop = "from clipper_gpu.workshop.server import app, assets; print(*assets.assets())"
    assert "leaflet.js" in call(python, "-c", workshop, cwd=tmp_path)
