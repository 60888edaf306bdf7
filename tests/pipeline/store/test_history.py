"""The arrays along `run`: what they hold, what an append touches, and what a crash or damage leaves of them."""

import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import open_tree, pulsar_in
from support.operations import append, drop_last_toas, edit

from ptaflow.pipeline import open_store, plots, run, simulate
from ptaflow.pipeline.store import history
from ptaflow.pipeline.store.folders import LocalFolder
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.pipeline.store.schema import RUNS
from ptaflow.timing import PtaflowError, UsageError


def add(store, number, pulsars=2):
    row = {"run_started": str(number), "run_record": f'{{"provenance": {{"started": "{number}"}}}}'}
    return store.history().append(RUNS, row | {"chi2": {f"J{k}": number + k / 100 for k in range(pulsars)}})


def runs_in(store):
    return xr.open_zarr(store.folder.root / "runs", consolidated=True).load()


@pytest.fixture
def store(tmp_path, monkeypatch):
    """Six runs, in blocks of four."""
    monkeypatch.setattr(history, "BLOCK", 4)
    (tmp_path / "store" / ".ptaflow").mkdir(parents=True)
    store = Store.at(tmp_path / "store")
    for number in range(6):
        add(store, number)
    return store


def test_the_history_has_each_runs_results_and_is_plotted(tmp_path):
    release, store = simulate(tmp_path / "release", pulsars=4, toas=100, seed=1), tmp_path / "store"
    tim, broken = min(release.glob("*.tim")), max(release.glob("*.par"))
    tonight, fits, snrs = drop_last_toas(tim, 4), [], []
    for _ in range(2):
        run(release, store)
        fits.append(pulsar_in(store, tim.stem).load())
        snrs.append(open_tree(store)["array"]["gwb_snr"].values)
        append(tim, tonight)
        edit(broken, "F0 ", "F0 x ")
    runs = open_tree(store)["runs"].to_dataset()
    np.testing.assert_array_equal(runs["gwb_snr"], snrs)
    for number, fit in enumerate(fits):
        then = runs.isel(run=number).sel(
            pulsar=tim.stem, pulsar_parameter=[f"{tim.stem} {p}" for p in fit.parameter.values]
        )
        for name in ("parameter_value", "parameter_value_low", "parameter_uncertainty"):
            np.testing.assert_array_equal(then[name], fit[name])
        assert (then["toas"], then["chi2"]) == (96 + 4 * number, fit.attrs["chi2"])
    stale = runs.sel(pulsar=broken.stem)
    assert (stale["status"].values.tolist(), stale["chi2"].isnull().values.tolist()) == (["ok", "stale"], [False, True])

    tree, (first, last) = open_store(store), (fit.sel(parameter="F0") for fit in fits)
    drawn = plots.parameter_history(tree, tim.stem, "F0", ax=Figure().subplots())
    shift = (first.parameter_value - last.parameter_value) + (first.parameter_value_low - last.parameter_value_low)
    np.testing.assert_allclose(drawn.lines[0].get_ydata(), [shift, 0])
    assert drawn.get_ylabel() == "F0 less its latest value (Hz)"
    np.testing.assert_array_equal(
        plots.snr_history(tree, ax=Figure().subplots()).lines[1].get_ydata(), np.array(snrs)[:, 1]
    )
    with pytest.raises(UsageError, match="no run in the history has fitted"):
        plots.parameter_history(tree, tim.stem, "F9")


def test_an_append_touches_only_the_last_block(store, monkeypatch):
    touched, read, write = set(), LocalFolder.read, LocalFolder.write
    monkeypatch.setattr(LocalFolder, "read", lambda self, key: touched.add(key) or read(self, key))
    monkeypatch.setattr(LocalFolder, "write", lambda self, key, new: touched.add(key) or write(self, key, new))
    monkeypatch.delattr(LocalFolder, "replace")
    add(store, 6, pulsars=3)
    chunks = {key.removeprefix("runs/") for key in touched if "/c." in key}
    assert chunks == {"chi2/c.1.0", "run_record/c.1", "run_started/c.1", "pulsar/c.0"}
    np.testing.assert_array_equal(runs_in(store)["chi2"].sel(pulsar="J2"), [*[np.nan] * 6, 6.02])


def test_more_columns_than_a_chunk_has_room_for_keep_the_earlier_runs(store):
    before = runs_in(store)
    add(store, 6, pulsars=40)
    xr.testing.assert_identical(runs_in(store).isel(run=slice(6), pulsar=slice(2)), before)
    assert runs_in(store)["chi2"].isel(run=6, pulsar=39) == 6.39


def test_a_crash_at_any_write_leaves_the_earlier_runs(store, tmp_path, monkeypatch):
    before, write = runs_in(store), LocalFolder.write
    for allowed in range(9):  # four chunks, the metadata of four arrays, and the group's
        copy, count = Store.at(shutil.copytree(store.folder.root, tmp_path / str(allowed))), iter(range(allowed))
        with monkeypatch.context() as patch:
            patch.setattr(LocalFolder, "write", lambda *given, count=count: (next(count), write(*given)))
            with pytest.raises(StopIteration):
                add(copy, 99, pulsars=3)
        xr.testing.assert_identical(runs_in(copy), before)
        assert add(copy, 6) == ""
        np.testing.assert_array_equal(runs_in(copy)["chi2"], np.arange(7)[:, None] + [0, 0.01])


@pytest.mark.parametrize(
    ("file", "kept"),
    [
        ("chi2/c.1.0", [0, 1, 2, 3, np.nan, np.nan, 6]),
        ("run_record/c.1", [0, 1, 2, 3, 6]),
        ("pulsar/c.0", [*[np.nan] * 6, 6]),
    ],
)
def test_damage_costs_only_what_cannot_be_read(store, file, kept):
    (store.folder.root / "runs" / file).write_text("damaged")
    assert f"is damaged in {file.partition('/')[0]}" in add(store, 6)
    assert (store.folder.root / ".ptaflow/damaged-runs-6" / file).read_text() == "damaged"
    np.testing.assert_array_equal(runs_in(store)["chi2"].sel(pulsar="J0"), kept)
    assert add(store, 7) == ""


def test_the_remedy_for_an_old_damaged_block_works(store):
    (store.folder.root / "runs/run_record/c.0").write_text("damaged")
    assert (add(store, 6), store.history()[5]["provenance"]["started"]) == ("", "5")
    with pytest.raises(PtaflowError, match=r"run 1 is damaged.*delete runs/zarr.json and run again"):
        store.history()[1]
    (store.folder.root / "runs/zarr.json").unlink()
    assert "is damaged in run_record" in add(store, 7)
    assert runs_in(store)["run_started"].values.tolist() == list("01234567")
