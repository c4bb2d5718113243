"""The layout's rules: imports point one way, starts are light, and the surface is deliberate."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import clipper_gpu as cg

ROOT = Path(__file__).parents[1]
# A layer imports only from itself and from those after it.
LAYERS = ["cli", "workshop", "demo", "doctor", "report", "experiments", "analysis", "archive"]
LAYERS += ["exports", "preparation", "storage", "policy", "solvers", "model", "text"]
LAYERS += ["files", "prep", "kernels", "release"]
HEAVY = {"cudf", "cupy", "geopandas", "matplotlib", "numba", "osmnx", "pandas"}
HEAVY |= {"pyogrio", "pyproj", "pyrosm", "scipy", "shapely"}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["clipper_gpu", *parts[parts[0] == "clipper_gpu" :]]).removesuffix(".__init__")


FILES = {
    module_name(path): path
    for folder in ("clipper_gpu", "kernels", "prep")
    for path in sorted((ROOT / folder).rglob("*.py"))
}


def imports(name):
    """The modules of ours that a module imports, in functions and for type checking too."""
    tree = ast.parse(FILES[name].read_text(encoding="utf-8"))
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{name} has a relative import"
            below = {f"{node.module}.{alias.name}" for alias in node.names} & set(FILES)
            found |= below or {node.module}
    return found & set(FILES)


def depth(name):
    parts = name.split(".")
    return LAYERS.index(parts[1]) if parts[1:] and parts[1] != "__main__" else -1


def test_imports_point_one_way():
    edges = [(name, other) for name in FILES for other in imports(name)]
    assert len(edges) > 500
    upwards = {(a.split(".")[1], b) for a, b in edges if depth(a) > depth(b)}
    # The commands call the library by its public names, none of which leads back to them.
    assert upwards <= {("cli", "clipper_gpu")}


def test_no_module_of_ours_is_imported_by_a_name_in_a_text():
    by_name = re.compile(r"import_module\(f?[\"']clipper_gpu")
    assert [name for name, path in FILES.items() if by_name.search(path.read_text("utf-8"))] == []


def test_no_submodule_hides_a_public_name():
    assert {name.split(".")[1] for name in FILES if "." in name}.isdisjoint(cg.__all__)


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: imports(name) for name in FILES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)


def test_the_checker_shares_no_code_with_the_selectors():
    data = {"kernels.arrays", "kernels.errors", "model.instance", "model.scenario"}
    assert imports("clipper_gpu.model.checker") == {f"clipper_gpu.{name}" for name in data}


def test_every_package_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {module_name(path.with_name("__init__.py")) for path in FILES.values()}
    folders |= {
        module_name(path.with_name("__init__.py")) for path in ROOT.glob("clipper_gpu/**/*.js")
    }
    assert set(project["tool"]["setuptools"]["packages"]) == folders


@pytest.mark.parametrize(
    "code", ["import clipper_gpu", "from clipper_gpu.cli.app import run; run(['--help'])"]
)
def test_a_start_loads_no_heavy_library(code):
    script = f"{code}; import sys; print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "clipper_gpu" in words
    assert HEAVY & set(words) == set()


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    for name in cg.__all__:
        assert getattr(cg, name).__doc__
        assert f"`{name}" in manual or f"cg.{name}" in manual, name


def test_no_two_named_tuples_of_the_kernels_look_alike():
    """Numba knows them by name and fields, and would type the second anew in every call."""
    looks = [
        (node.name, *(ast.unparse(f.target) for f in node.body if isinstance(f, ast.AnnAssign)))
        for path in (ROOT / "kernels").rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and "NamedTuple" in map(ast.unparse, node.bases)
    ]
    assert looks
    assert [look for look in looks if looks.count(look) > 1] == []
