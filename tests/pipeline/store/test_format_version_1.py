"""Stores that the first two releases wrote. Every later release must read them and update them.

Never make the archives again: a new format_version gets an archive of its own.
"""

import zipfile

import numpy as np
import pytest
from support import ROOT, open_tree
from support.combinations import three_arrays
from support.operations import NAMES, assert_same_results, drop_last_toas, invoke, small_release
from support.searches import QUICK

from ptaflow.pipeline import open_store, report, run, simulate
from ptaflow.pipeline.store.hierarchy import Store


@pytest.fixture
def store(tmp_path):
    with zipfile.ZipFile(ROOT / "tests" / "data" / "store-version-1.zip") as archive:
        archive.extractall(tmp_path / "store.zarr")
    return tmp_path / "store.zarr"


def test_it_opens_whole(store):
    tree = open_tree(store).load()
    assert (tree.attrs["format_version"], tree.attrs["complete"]) == (1, True)
    assert sorted(tree["pulsars"].children) == NAMES
    for pulsar in tree["pulsars"].children.values():
        for name in ("residual_prefit", "residual", "uncertainty", "used"):
            assert pulsar[name].sizes == {"toa": pulsar.attrs["toas"]}
        used = pulsar["used"].values
        rms = np.sqrt(
            np.cov(pulsar["residual"].values[used], aweights=pulsar["uncertainty"].values[used] ** -2, ddof=0)
        )
        assert rms == pytest.approx(pulsar.attrs["rms"], rel=1e-3)
    assert list(tree["array"]["gwb_snr"].orf.values) == ["hellings_downs", "monopole", "dipole"]
    assert all(group.is_whole() for group in Store.at(store).pulsars().values())


def test_a_rerun_updates_it_and_keeps_every_variable(store, tmp_path):
    def layout():
        tree = open_tree(store)
        return {
            (node.path, name, v.dims, v.attrs.get("units"))
            for node in tree.subtree
            for name, v in node.variables.items()
        }

    release, before = small_release(tmp_path / "release"), layout()
    drop_last_toas(release / "bt.tim", 2)
    result = run(release, store)
    assert result.ok
    assert (result.changes["bt"]["new_toas"], result.changes["bt"]["removed_toas"]) == (0, 2)
    assert len(Store.at(store).history()) == 2
    assert layout() >= before
    run(release, tmp_path / "scratch.zarr")
    assert_same_results(store, tmp_path / "scratch.zarr")


@pytest.fixture
def searched(tmp_path):
    """The second release searched a combination of two simulated releases."""
    with zipfile.ZipFile(ROOT / "tests" / "data" / "store-version-1-searched-combination.zip") as archive:
        archive.extractall(tmp_path / "searched.zarr")
    return tmp_path / "searched.zarr"


def test_a_searched_combination_opens_whole_and_is_shown(searched, tmp_path):
    tree, plain = open_store(searched).load(), open_tree(searched).load()
    assert set(tree.groups) == set(plain.groups)
    assert all(set(tree[node.path].variables) >= set(node.variables) for node in plain.subtree)
    assert len(tree["search_shares"].children) == 3
    assert tree.pta["J0120-5237"].source.values.tolist() == ["first", "second"]
    assert tree["search"].common_log10_amplitude.sel(percentile=50) == pytest.approx(-13.64720838)
    for text in (invoke("show", searched).stdout, report(searched, tmp_path / "page.html").read_text("utf-8")):
        assert "log₁₀ A = -13.65" in text


def test_a_rerun_updates_a_searched_combination(searched, tmp_path):
    whole, before = simulate(tmp_path / "whole", pulsars=3, toas=72, seed=3, background=2e-14), open_tree(searched)
    options = {"clock_dir": whole / "clock", "clock": "TT(TAI)", "search": QUICK}
    result = run(three_arrays(whole, tmp_path)[:2], searched, **options)
    assert (result.failures, result.searched) == ({}, sorted(before["pulsars"].children))
    after = open_tree(searched)
    assert all(set(after[node.path].variables) >= set(node.variables) for node in before.subtree)
    assert len(Store.at(searched).history()) == 2
