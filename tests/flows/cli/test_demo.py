"""`ptaflow demo` from a built wheel, outside the checkout: Prefect's embedded server and a local dask cluster.

A proxy is set that nothing listens at, with no exception for loopback.
"""

import os
import shutil
import sqlite3
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import closing

import xarray as xr
from support import ROOT, array_in, pulsar_in
from support.operations import free_port
from support.searches import QUICK

from ptaflow.pipeline import run


def build_wheel(folder):
    """From a copy, so that nothing left in the checkout can get in."""
    source = folder / "source"
    for name in ("timing", "data_catalog", "pipeline", "flows"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    script = "import sys; from setuptools.build_meta import build_wheel; build_wheel(sys.argv[1])"
    subprocess.run([sys.executable, "-c", script, folder], cwd=source, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_the_demo_runs_from_a_wheel_as_a_flow(tmp_path):
    installed = tmp_path / "installed"
    with zipfile.ZipFile(build_wheel(tmp_path)) as wheel:
        wheel.extractall(installed)
    sources = {path.relative_to(tmp_path / "source") for path in (tmp_path / "source").glob("[tdpf]*/**/*.py")}
    assert {path.relative_to(installed / "ptaflow") for path in installed.rglob("*.py")} == sources
    # -S keeps out the editable install's hook, so that a file missing from the wheel is not found in the checkout.
    path = os.pathsep.join([str(installed), sysconfig.get_path("purelib")])
    environment = {**os.environ, "PYTHONPATH": path, "PREFECT_HOME": str(tmp_path / "prefect")}
    environment = {name: value for name, value in environment.items() if name.lower() != "no_proxy"}
    environment["http_proxy"] = f"http://127.0.0.1:{free_port()}"
    script = "from ptaflow.flows.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-S", "-c", script, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "24 processed, 0 unchanged, 0 failed" in done.stdout
    assert "Report:" in done.stdout
    assert "J0056+0142" in (tmp_path / "ptaflow-demo" / "report.html").read_text(encoding="utf-8")

    with closing(sqlite3.connect(tmp_path / "prefect" / "prefect.db")) as database:
        assert database.execute("select state_type from flow_run").fetchall() == [("COMPLETED",)]
        tasks = dict(database.execute("select name, state_name from task_run"))
    assert {"ingest-2", "fit-2", "search-parts", "search-collect", "array-collect"} <= tasks.keys()
    assert set(tasks.values()) == {"Completed"}
    assert "Hellings-Downs correlation" in done.stdout

    store = tmp_path / "ptaflow-demo" / "demo.zarr"
    array = array_in(store)
    assert array.gwb_snr.sel(orf="hellings_downs") > 3
    assert 2.5e-15 < array.gwb_amplitude_squared.sel(orf="hellings_downs") ** 0.5 < 7.5e-15

    # The cluster and a plain loop give the same numbers.
    others = [f"{name}.*" for name in array.pulsar.values[2:]]
    run(
        tmp_path / "ptaflow-demo" / "release",
        tmp_path / "direct.zarr",
        exclude=others,
        search=QUICK | {"estimate_noise": True},
    )
    for name in array.pulsar.values[:2]:
        xr.testing.assert_equal(pulsar_in(store, name), pulsar_in(tmp_path / "direct.zarr", name))
