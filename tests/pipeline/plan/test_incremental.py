"""A rerun redoes only what changed, says why, and ends where a run from scratch would."""

import os
import shutil
from contextlib import closing

import numpy as np
import pytest
from support import array_in, copy_zoo, open_tree, pulsar_in
from support.operations import (
    NAMES,
    append,
    assert_same_results,
    attributes,
    contents,
    drop_last_toas,
    edit,
    invoke,
    revise_pole,
    small_release,
)

from ptaflow.data_catalog.iers import C04, PACKAGED
from ptaflow.pipeline import run
from ptaflow.pipeline.config import load_config
from ptaflow.pipeline.engine.store_update import StoreUpdate
from ptaflow.pipeline.plan import fingerprint
from ptaflow.pipeline.plan.variants import single_variant
from ptaflow.pipeline.store.hierarchy import Store


@pytest.fixture
def night(made_once, tmp_path):
    """A release and last night's store of it, both moved to a new place."""

    def make(folder):
        assert run(small_release(folder / "release"), folder / "store.zarr").ok

    shutil.copytree(made_once("last-night", make), tmp_path, dirs_exist_ok=True)
    return tmp_path / "release", tmp_path / "store.zarr"


def planned(release, store, **options):
    """The reasons for each pulsar that a run would redo."""
    config = load_config(release, **options)
    with closing(StoreUpdate(config, single_variant(config), store)) as update:
        return {job.name: update.reasons[job.name] for job in update.jobs}


def test_new_dates_and_places_of_files_change_nothing(night):
    release, store = night
    for path in release.rglob("*"):
        os.utime(path, (0, 0))
    before, written = contents(store), (store / "pulsars/bt/residual/c.0").stat()
    result = run(release, store, nightly={"cron": "1 1 * * *"}, offline=True)
    assert (result.processed, result.unchanged, result.removed) == ({}, NAMES, [])
    assert contents(store) == before
    assert (store / "pulsars/bt/residual/c.0").stat().st_ino == written.st_ino
    assert [record["unchanged"] for record in Store.at(store).history()] == [[], NAMES]


def test_edits_additions_and_removals_end_as_a_run_from_scratch(night, tmp_path):
    release, store = night
    drop_last_toas(release / "bt.tim", 3)
    tim, dates = (release / "bt.tim").read_text(), (release / "bt.tim").stat()
    # 0.9 ms, in an edit that leaves the file's size and date alone.
    (release / "bt.tim").write_text(tim.replace("51631.30598573255", "51631.30598573355"))
    os.utime(release / "bt.tim", ns=(dates.st_atime_ns, dates.st_mtime_ns))
    (release / "isolated-tdb.par").unlink()
    (release / "isolated-tdb.tim").unlink()
    copy_zoo(release, "ell1")

    shown = invoke("run", release, "--out", store, "--direct", "--workers", 1)
    assert shown.exit_code == 0
    assert "bt.tim changed" in shown.stdout
    record = Store.at(store).history()[-1]
    assert record["processed"] == {"bt": ["bt.tim changed"], "ell1": ["new"]}
    assert (record["unchanged"], record["removed"]) == (["tim-commands"], ["isolated-tdb"])
    assert [record["changes"]["bt"][key] for key in ("new_toas", "removed_toas")] == [1, 4]
    assert pulsar_in(store, "bt").outlier[1]
    assert record["changes"]["bt"]["new_outliers"] == pulsar_in(store, "bt").outlier.sum()
    run(release, tmp_path / "scratch.zarr")
    assert_same_results(store, tmp_path / "scratch.zarr")
    assert sorted(open_tree(store)["pulsars"].children) == ["bt", "ell1", "tim-commands"]


def test_an_included_file_and_a_par_file_count(night):
    release, store = night
    included = sorted((release / "tims").glob("*.tim"))[0]
    append(included, "\n# checked\n")
    edit(release / "bt.par", "NE_SW                 4", "NE_SW                 5")
    assert planned(release, store) == {"bt": ["par file changed"], "tim-commands": [f"tims/{included.name} changed"]}


def test_only_the_clock_files_that_a_pulsar_uses_count(night):
    release, store = night
    users = [
        name for name in NAMES if "tai2tt_zoo.clk" in attributes(store, f"pulsars/{name}")["inputs"]["clock files"]
    ]
    (release / "clock" / "other2gps.clk").write_text("# UTC(OTHER) UTC(GPS)\n50000 0\n60000 0\n")
    assert planned(release, store) == {}
    append(release / "clock" / "tai2tt_zoo.clk", "60010 32.184026\n")
    assert "bt" in users
    assert planned(release, store) == {name: ["tai2tt_zoo.clk changed"] for name in users}


def test_a_new_clock_file_that_wins_counts(night):
    release, store = night
    (release / "clock" / "pks2utc.clk").write_text("# UTC(PKS) UTC\n40000 1e-6\n60000 2e-6\n")
    assert planned(release, store)["bt"] == ["another chain of clock files is now the best"]


def test_the_ephemeris_settings_and_software_count(night, monkeypatch):
    release, store = night
    assert planned(release, store, ephemeris="DE440") == {}
    assert planned(release, store, ephemeris="DE421") == {name: ["ephemeris changed"] for name in NAMES}
    assert planned(release, store, fit={"outlier_sigma": 3}) == {name: ["settings changed"] for name in NAMES}
    monkeypatch.setattr(fingerprint, "software_of", lambda _: "9.9")
    assert planned(release, store) == {name: ["software changed"] for name in NAMES}


def test_earth_orientation_counts_only_within_the_dates_of_the_toas(night, tmp_path, monkeypatch):
    release, store = night
    monkeypatch.setenv("PTAFLOW_CACHE", str(tmp_path / "cache"))
    (tmp_path / "cache" / "iers").mkdir(parents=True)
    shutil.copy(PACKAGED[C04], table := tmp_path / "cache" / "iers" / C04)
    revise_pole(table, 40000)
    assert planned(release, store) == {}
    revise_pole(table, 55000)
    assert planned(release, store) == {name: ["Earth orientation changed"] for name in NAMES}


def test_a_setting_of_the_array_redoes_no_pulsar(night):
    release, store = night
    assert run(release, store, array={"grid_days": 100}).processed == {}
    assert set(np.diff(array_in(store).mjd)) == {100}


def test_a_pulsar_that_fails_keeps_its_last_result_as_stale(night):
    release, store = night
    before, good = contents(store), (release / "bt.tim").read_text()
    append(release / "bt.tim", "obs.ar 1400 not-a-date 1.0 pks\n")
    result = run(release, store)
    assert list(result.failures) == ["bt"]
    kept = pulsar_in(store, "bt")
    assert kept.attrs["stale"] is True
    assert kept.attrs["failure"].startswith("bt.tim:")
    assert contents(store)["pulsars/bt"]["residual/c.0"] == before["pulsars/bt"]["residual/c.0"]
    assert array_in(store).status.sel(pulsar="bt") == "stale"
    assert "bt" not in array_in(store).attrs["pulsars_used"]

    (release / "bt.tim").write_text(good)
    assert run(release, store).unchanged == NAMES
    assert contents(store) == before


@pytest.mark.parametrize("wreck", [b"", b"\x00\xff" * 50], ids=["empty", "binary"])
def test_a_par_file_too_broken_to_name_its_pulsar_does_not_remove_it(tmp_path, wreck):
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "store.zarr"
    edit(release / "bt.par", "PSRJ                  bt", "PSRJ J0230-0510")
    run(release, store)
    (release / "bt.par").write_bytes(wreck)
    result = run(release, store)
    assert (list(result.failures), result.removed) == (["J0230-0510"], [])
    assert attributes(store, "pulsars/J0230-0510")["stale"] is True


def test_toas_past_the_end_of_a_clock_file_are_provisional_until_it_grows(tmp_path):
    release, store = small_release(tmp_path / "release", ["bt"]), tmp_path / "store.zarr"
    clock = release / "clock" / "gps2utc.clk"
    whole, mjd = clock.read_text(), np.loadtxt(release / "bt.tim", skiprows=1, usecols=2)
    rows = [line for line in whole.splitlines() if line[0] == "#" or float(line.split()[0]) < mjd.max() - 300]
    clock.write_text("\n".join([*rows, "99999 0\n"]))  # the last row is a placeholder, and no measurement
    late = mjd > float(rows[-1].split()[0])
    assert 0 < late.sum() < 30

    refused = run(release, store, provisional="refuse")
    assert f"{late.sum()} TOAs" in refused.failures["bt"]
    assert run(release, store).ok
    assert np.array_equal(pulsar_in(store, "bt").provisional, late)
    assert array_in(store).provisional_toas.item() == late.sum()

    clock.write_text(whole)
    assert run(release, store).changes["bt"]["provisional_toas_before"] == late.sum()
    assert attributes(store, "pulsars/bt")["provisional_toas"] == 0
