"""Opening a store from Python."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import ROOT, ZOO_CLOCK, copy_zoo, open_tree
from support.analysis import edit

from ptaflow.pipeline import open_store, run
from ptaflow.timing import PtaflowError, UsageError

pytest_plugins = ["support.analysis_stores"]


@pytest.fixture
def small(tmp_path):
    run(copy_zoo(tmp_path / "release", "dd"), tmp_path / "store.zarr", clock_dir=ZOO_CLOCK)
    return tmp_path / "store.zarr"


def test_it_holds_what_xarray_reads(mixed_store):
    ours, theirs = open_store(mixed_store), open_tree(mixed_store)
    assert (set(ours.groups), ours.attrs) == (set(theirs.groups), theirs.attrs)
    for path in ("array", "runs", "pulsars/dd"):
        assert set(ours[path].coords) - {"toa"} == set(theirs[path].coords)
        assert theirs[path].attrs.items() <= ours[path].attrs.items()
        for name, expected in theirs[path].variables.items():
            found = ours[path].variables[name]
            assert (found.dims, found.attrs) == (expected.dims, expected.attrs)
            if found.dtype.kind == "M":
                assert abs(found.values - expected.values).max() < np.timedelta64(2, "us")
            else:
                np.testing.assert_equal(found.values.tolist(), expected.values.tolist())


def test_labels_can_be_looked_up(compared_store):
    array = open_store(compared_store)["array"]
    assert array.log_likelihood_change.sum("pulsar").idxmax().item() == "DE440"


def test_every_variable_has_a_unit_and_a_name(compared_store):
    tree = open_store(compared_store)
    for data in (*(node.to_dataset() for node in tree.subtree), tree.pta.dataset(["B"]), tree.pta.epochs()):
        for name, variable in data.variables.items():
            assert variable.attrs["long_name"], name
            assert variable.dtype.kind == "M" or variable.attrs["units"], name


def test_an_array_is_read_when_it_is_used_and_then_kept(small):
    pulsar = open_store(small).pta["dd"]
    residual = pulsar.residual.values
    for name in ("residual", "uncertainty"):
        shutil.rmtree(small / "pulsars" / "dd" / name)
    np.testing.assert_array_equal(pulsar.residual, residual)
    with pytest.raises(PtaflowError, match="uncertainty is damaged"):
        pulsar.uncertainty.load()


def test_a_pulsar_that_a_run_has_replaced_is_not_mixed_with_the_old(small):
    pulsar = open_store(small).pta["dd"]
    edit(small.parent / "release" / "dd.par", "MODE", "DM1 0 1\nMODE")
    run(small.parent / "release", small, clock_dir=ZOO_CLOCK)
    with pytest.raises(PtaflowError, match="Open it again"):
        pulsar.residual.load()


def test_a_pulsar_can_be_pickled_chunked_and_saved(small, tmp_path):
    pulsar = open_store(small).pta["dd"]
    assert pickle.loads(pickle.dumps(pulsar)).residual.chunk(toa=50).std().compute() == pytest.approx(
        pulsar.residual.std()
    )
    pulsar[["residual"]].to_zarr(tmp_path / "copy.zarr", consolidated=False)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "copy.zarr", consolidated=False).residual, pulsar.residual)


def test_a_newer_format_is_refused_by_name(small):
    root = json.loads((small / "zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (small / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(UsageError, match=r"format_version 2.*Upgrade"):
        open_store(small)


def test_what_is_no_store_is_refused(tmp_path):
    with pytest.raises(UsageError, match="no store here"):
        open_store(tmp_path / "absent")
    (tmp_path / "notes.txt").touch()
    with pytest.raises(UsageError, match="not a ptaflow store"):
        open_store(tmp_path)


def test_analysis_is_imported_only_when_it_is_asked_for():
    script = """
import sys, ptaflow.pipeline as pipeline, ptaflow.flows.cli.store_summary
assert not {"matplotlib", "ptaflow.pipeline.notebook"} & set(sys.modules)
assert set(pipeline.__all__) <= set(dir(pipeline)) and not hasattr(pipeline, "absent")
pipeline.open_store, pipeline.PulsarTiming, pipeline.export
assert not {"matplotlib", "prefect"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_pulsar_with_no_position_is_stored_as_strict_json(tmp_path):
    case = ROOT / "tests" / "data" / "cases" / "no-position"
    assert run(case, tmp_path / "out", clock_dir=ZOO_CLOCK).ok
    for path in (tmp_path / "out").rglob("zarr.json"):
        json.loads(path.read_text(), parse_constant=lambda word, path=path: pytest.fail(f"{word} in {path}"))
    (pulsar,) = open_store(tmp_path / "out")["pulsars"].children.values()
    assert np.isnan(pulsar.attrs["declination"])
    assert run(case, tmp_path / "out", clock_dir=ZOO_CLOCK).processed == {}


def test_a_chunk_with_a_wrong_checksum_is_named(small):
    chunk = small / "pulsars" / "dd" / "residual" / "c.0"
    chunk.write_bytes(b"x" + chunk.read_bytes()[1:])
    with pytest.raises(PtaflowError, match="pulsars/dd/residual is damaged"):
        open_store(small).pta["dd"].residual.load()
