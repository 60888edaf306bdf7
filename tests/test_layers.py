"""The shape of the code: who may import whom, and what a run has to load."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from support import ROOT, ZOO_CLOCK, copy_zoo

LAYERS = ["timing", "data_catalog", "pipeline", "flows"]
SOURCES = [path for layer in LAYERS for path in sorted((ROOT / layer).rglob("*.py"))]
FOLDERS = sorted({path.parent for path in SOURCES})
STEPS = {
    "timing": [
        *("numerics", "parameters", "observatory", "terms", "noise", "formats", "model", "fitting"),
        *("combination", "array", "inference", "alerts"),
    ],
    "pipeline": [
        *("config", "release", "store", "plan", "stages", "products", "prediction", "simulation"),
        *("notebook", "figures", "analyses", "engine", "reports", "exports"),
    ],
}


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


def in_order(folder):
    """What a folder holds, each importing only those before it. A file in a circle with another has no place."""
    prefix = ["ptaflow", *folder.relative_to(ROOT).parts]
    parts = {path.relative_to(folder).parts[0].removesuffix(".py") for path in SOURCES if path.is_relative_to(folder)}
    graph = TopologicalSorter(dict.fromkeys(parts, ()))
    for path in (path for path in SOURCES if path.is_relative_to(folder)):
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        for name in (name.split(".") for name in imports_of(path)):
            if name[: len(prefix)] == prefix and own != (other := name[len(prefix)]):
                graph.add(own, other if other in parts else "__init__")
    return list(graph.static_order())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.relative_to(ROOT).as_posix())
def test_imports_run_one_way_at_every_depth_and_a_folder_says_its_job(folder):
    assert "__init__" in in_order(folder)  # a circle raises CycleError, which names it
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))


@pytest.mark.parametrize("layer", STEPS)
def test_the_steps_of_a_layer_go_from_the_ground_up(layer):
    steps = STEPS[layer]
    assert {folder.name for folder in FOLDERS if folder.parent == ROOT / layer} == set(steps)
    upward = [
        (path.name, name)
        for rank, step in enumerate(steps)
        for path in (ROOT / layer / step).rglob("*.py")
        for name in imports_of(path)
        if name.startswith(tuple(f"ptaflow.{layer}.{later}." for later in steps[rank + 1 :]))
    ]
    assert upward == []


def test_the_science_needs_only_numpy_scipy_and_erfa():
    outside = {name.split(".")[0] for path in (ROOT / "timing").rglob("*.py") for name in imports_of(path)}
    assert outside - sys.stdlib_module_names == {"ptaflow", "numpy", "scipy", "erfa"}


def test_only_flows_import_prefect_and_nothing_imports_the_peers():
    users = {(name.split(".")[0], path.relative_to(ROOT).parts[0]) for path in SOURCES for name in imports_of(path)}
    assert {layer for name, layer in users if name == "prefect"} == {"flows"}
    assert not {name for name, _ in users} & {"pint", "enterprise", "enterprise_extensions"}


def test_no_source_uses_extended_precision():
    assert [path.name for path in SOURCES if any(word in path.read_text() for word in ("longdouble", "float128"))] == []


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


def test_a_dask_worker_needs_no_xarray():
    """One that imported it in a task, while another thread unpickled a Dataset, would lose that data."""
    code = "import sys, ptaflow.pipeline.engine.cluster.dask_workers; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
