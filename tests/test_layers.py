"""The shape of the code: who may import whom, and what a run has to load."""

import ast
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, ZOO_CLOCK, copy_zoo

LAYERS = ["timing", "data_catalog", "pipeline", "flows"]
SOURCES = [path for layer in LAYERS for path in sorted((ROOT / layer).rglob("*.py"))]


def imports_of(path):
    """The full name of each module that a file imports."""
    package = ["ptaflow", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            yield from (".".join([*base, *filter(None, [node.module]), alias.name]) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_above_it(layer):
    used = {
        (name.split(".")[1], path.name)
        for path in SOURCES
        if path.is_relative_to(ROOT / layer)
        for name in imports_of(path)
        if name.startswith("ptaflow.")
    }
    assert used
    assert [pair for pair in used if LAYERS.index(pair[0]) > LAYERS.index(layer)] == []


def test_the_science_needs_only_numpy_scipy_and_erfa():
    outside = {name.split(".")[0] for path in (ROOT / "timing").rglob("*.py") for name in imports_of(path)}
    assert outside - sys.stdlib_module_names == {"ptaflow", "numpy", "scipy", "erfa"}


def test_only_flows_import_prefect_and_nothing_imports_the_peers():
    users = {(name.split(".")[0], path.relative_to(ROOT).parts[0]) for path in SOURCES for name in imports_of(path)}
    assert {layer for name, layer in users if name == "prefect"} == {"flows"}
    assert not {name for name, _ in users} & {"pint", "enterprise", "enterprise_extensions"}


def test_no_source_uses_extended_precision():
    assert [path.name for path in SOURCES if any(word in path.read_text() for word in ("longdouble", "float128"))] == []


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(["ptaflow", *path.relative_to(ROOT).parts[:-1]]) for path in SOURCES}


def loaded_by(*arguments):
    script = (
        "import sys; from ptaflow.flows.cli import app; status = app(sys.argv[1:], standalone_mode=False); "
        "print(*sys.modules); sys.exit(status)"
    )
    done = subprocess.run([sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_loads_no_science():
    assert not loaded_by("--help") & {"numpy", "pydantic", "prefect"}


def test_a_direct_run_loads_no_prefect(tmp_path):
    release = copy_zoo(tmp_path / "release", "dd")
    loaded = loaded_by("run", release, "--out", tmp_path / "out.zarr", "--direct", "--clock-dir", ZOO_CLOCK)
    assert "ptaflow.timing.fitting.fit" in loaded
    assert not loaded & {"prefect", "distributed", "xarray", "matplotlib", "astropy"}


def test_a_dask_worker_has_xarray_before_its_first_task_runs():
    """Imported later, it can race with the thread that receives another worker's chunks."""
    code = "import sys, ptaflow.pipeline.cluster; sys.exit('xarray' not in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
