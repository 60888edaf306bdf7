"""The store's own writer and reader, against the zarr library through xarray."""

import json

import numpy as np
import pytest
import xarray as xr

from ptaflow.pipeline.store.folders import LocalFolder
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.pipeline.store.schema import PULSAR, Contents
from ptaflow.timing import PtaflowError


@pytest.fixture
def written(tmp_path):
    generator = np.random.default_rng(0)
    values = {
        "mjd": generator.uniform(5e4, 6e4, 2345),
        "delay": generator.normal(size=(2, 3, 2345)).transpose(0, 2, 1),
        "term": ["clock", "é", ""],
        "used": generator.uniform(size=2345) > 0.5,
        "pulse_number": generator.integers(-(2**60), 2**60, 2345),
        "flag": np.empty((0, 3), dtype=np.int32),
        "par": "two\nlines",
        "parameter_uncertainty": np.array([np.nan, np.inf, 1e-310]),
    }
    data = Contents(PULSAR, values, {"note": None})
    store = Store(LocalFolder(tmp_path))
    with store.folder.locked():
        store.begin({})
        store.write("pulsars/one", data, chunk_size=1000)
        store.finish({}, store.all_groups())
    return store, values


def test_xarray_and_our_reader_both_read_what_was_written(tmp_path, written):
    store, values = written
    theirs, ours = xr.open_datatree(tmp_path, engine="zarr")["pulsars/one"], store.group("pulsars/one")
    assert theirs.delay.dims == ("variant", "toa", "term")
    assert "mjd" in theirs.coords
    assert theirs.delay[0, 0].idxmax().item() == values["term"][np.argmax(values["delay"][0, 0])]
    for name, expected in values.items():
        np.testing.assert_equal(theirs[name].values.tolist(), np.asarray(expected).tolist())
        np.testing.assert_equal(
            ours.array(name, 1).tolist(), np.asarray(expected)[1 if name == "delay" else ...].tolist()
        )


def test_metadata_is_strict_json(tmp_path, written):
    for path in tmp_path.rglob("zarr.json"):
        assert json.loads(path.read_text(), parse_constant=pytest.fail)["zarr_format"] == 3


def test_a_damaged_chunk_is_not_read_as_numbers(tmp_path, written):
    chunk = tmp_path / "pulsars" / "one" / "mjd" / "c.1"
    content = bytearray(chunk.read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(PtaflowError, match="pulsars/one/mjd is damaged"):
        written[0].group("pulsars/one").array("mjd")
