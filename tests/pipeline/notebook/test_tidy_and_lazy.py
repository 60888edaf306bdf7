"""The tidy view, and a store of dask arrays."""

import dask
import numpy as np
import pytest
import xarray as xr
from support import open_tree
from support.analysis import tim_rows
from zarr.storage import LocalStore

from ptaflow.pipeline import open_store, run, simulate

pytest_plugins = ["support.analysis_stores"]


@pytest.fixture(scope="module")
def chunked_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chunked")
    assert run(simulate(folder / "release", pulsars=2, toas=2500), folder / "store.zarr", chunk_size=1000, workers=1).ok
    return folder / "store.zarr"


@pytest.fixture
def files_read(monkeypatch):
    found, read = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *rest, **more: found.append(key) or read(self, key, *rest, **more)
    )
    return found


def first_pulsar(tree):
    return next(iter(tree["pulsars"].children.values())).to_dataset()


def test_chunks_are_the_stored_ones_and_each_is_read_alone(chunked_store, files_read):
    pulsar, plain = first_pulsar(open_store(chunked_store, chunks={})), first_pulsar(open_tree(chunked_store))
    assert pulsar.delay.chunks == ((834, 834, 832), (pulsar.sizes["term"],))
    assert pulsar.residual.encoding["preferred_chunks"] == plain.residual.encoding["preferred_chunks"]
    assert not [key for key in files_read if "delay/" in key or "residual/" in key]
    files_read.clear()
    some = pulsar.delay[900:950].values
    assert [key for key in files_read if "zarr.json" not in key] == ["delay/c.1.0"]
    np.testing.assert_array_equal(some, plain.delay[900:950])
    xr.testing.assert_identical(pulsar.compute(), first_pulsar(open_store(chunked_store)).load())
    assert first_pulsar(open_store(chunked_store, chunks={"toa": -1})).residual.chunks == ((2500,),)


@pytest.mark.parametrize(
    "key", [-1, 834, slice(833, 1669), slice(5, None, 900), slice(None, None, -7), slice(9, 9), [2400, 3], (1700, 1)]
)
def test_any_part_of_an_array_is_what_zarr_reads(chunked_store, key):
    ours, theirs = (first_pulsar(opened(chunked_store)).position for opened in (open_store, open_tree))
    np.testing.assert_array_equal(ours.variable[key], theirs.values[key], strict=True)


def test_two_stores_do_not_share_dask_keys(mixed_store, troubled_store):
    first, second = (open_store(store, chunks={}).pta["bt"].residual for store in (mixed_store, troubled_store))
    assert first.data.name != second.data.name


def test_a_tidy_pulsar_has_the_tim_files_text_and_no_tables(zoo_store):
    pulsar = open_store(zoo_store).pta["jumps"].sortby("frequency")
    tidy, rows = pulsar.pta.tidy(), tim_rows("jumps")
    assert set(tidy.dims) == {"toa", "term"}
    for key in pulsar.pta.flag_names:
        written = [dict(zip(rows[k][5::2], rows[k][6::2], strict=True)).get(f"-{key}", "") for k in tidy.toa.values]
        assert tidy[key].values.tolist() == written
    assert tidy.site.values.tolist() == pulsar.site_name.values[pulsar.site].tolist()
    assert tidy.isel(toa=3).backend.item() == pulsar.pta.table().backend.iloc[3]
    assert set(pulsar.pta.tidy([]).coords) == {"toa", "term", "mjd", "date", "site", "backend"}


def test_a_groupby_over_the_lazy_array_is_that_of_pandas(chunked_store, files_read):
    tidy = open_store(chunked_store, chunks={}).pta.tidy()
    scatter = tidy.residual.groupby("backend").std()
    assert dask.is_dask_collection(scatter)
    assert not [key for key in files_read if "/residual/" in key]
    table = open_store(chunked_store).pta.table()
    expected = table.groupby("backend").residual.std(ddof=0)
    assert len(expected) > 1
    np.testing.assert_allclose(scatter.sel(backend=expected.index.tolist()), expected, rtol=1e-12)
    assert list(zip(tidy.pulsar.values, tidy.toa.values, strict=True)) == table.index.tolist()


def test_what_a_pulsar_lacks_is_empty_and_a_comparison_keeps_its_variants(zoo_store, mixed_store):
    tree, names = open_store(zoo_store), ("dd", "red-noise", "tim-commands")
    tidy = xr.DataTree.from_dict({name: tree.pta[name] for name in names}).pta.tidy()
    for name in names:
        own, part = tree.pta[name].pta.tidy(), tidy.isel(row=tidy.pulsar == name)
        np.testing.assert_array_equal(part.delay, own.delay)
        assert all(
            (part[key].values == (own[key].values if key in own else "")).all() for key in ("be", "radd", "site")
        )
        assert part.noise.notnull().any() == ("noise" in own)
    mixed = open_store(mixed_store).pta.tidy()
    assert (mixed.residual.dims, set(mixed.pulsar.values)) == (("variant", "row"), {"dd"})
