"""Export, as far as ptaflow can check it alone. `test_export_peers` asks PINT and enterprise."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pyarrow import feather
from support import ZOO_CLOCK, ZOO_NAMES, copy_zoo
from support.analysis import ODD_NAME, edit
from typer.testing import CliRunner

from ptaflow.data_catalog.ephemerides import find_ephemeris
from ptaflow.flows.cli import app
from ptaflow.pipeline import export, open_store, run
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing import UsageError

pytest_plugins = ["support.analysis_stores"]

DE421 = find_ephemeris("DE421")


def assert_same_residuals(store, folder, tmp_path, variant=0):
    assert run(folder, tmp_path / "again.zarr", workers=1).ok
    first, again = Store.at(store).pulsars(), Store.at(tmp_path / "again.zarr").pulsars()
    assert first.keys() == again.keys()
    for name, pulsar in first.items():
        np.testing.assert_array_equal(again[name].array("used"), pulsar.array("used", variant))
        np.testing.assert_allclose(
            again[name].array("residual_prefit"), pulsar.array("residual", variant), rtol=0, atol=1e-10
        )
        np.testing.assert_allclose(again[name].array("uncertainty"), pulsar.array("uncertainty", variant), rtol=1e-12)


def test_par_and_tim_give_the_post_fit_residuals_again(zoo_store, tmp_path):
    assert len(export(zoo_store, tmp_path / "out", "par-tim")) == 2 * len(ZOO_NAMES) + 1
    assert_same_residuals(zoo_store, tmp_path / "out", tmp_path)


def test_they_carry_what_the_configuration_added(tmp_path):
    release = copy_zoo(tmp_path / "release", "dd")
    edit(release / "dd.tim", " pks ", " mine ")
    edit(release / "dd.tim", " -be B", " -bare -be B")
    edit(
        release / "dd.par",
        "MODE",
        "UNKNOWN 3\nSTART 52500 1\nPHOFF 0.3 1\nTZRMJD 55000.1\nTZRSITE gbt\nTZRFRQ 1400\nMODE",
    )
    (tmp_path / "noise.json").write_text(json.dumps({"dd_A_efac": 1.5, "dd_B_log10_t2equad": -6}))
    options = {
        "sites": {"mine": {"position": [-4554231.5, 2816759.1, -3454036.3], "clock": "UTC(PKS)"}},
        "noise": {"dictionaries": [tmp_path / "noise.json"], "backend_flag": "be"},
        "dialect": "exact",
        "fit": {"stride_days": 1500},
        "ephemeris": shutil.copy(DE421, tmp_path / "own.bsp"),
    }
    assert run(release, tmp_path / "store.zarr", clock_dir=ZOO_CLOCK, waive=["UNKNOWN"], **options).ok
    tree = open_store(tmp_path / "store.zarr")
    assert tree.pta.summary().status["dd"] == "ok"
    export(tmp_path / "store.zarr", tmp_path / "out", "par-tim")
    assert_same_residuals(tmp_path / "store.zarr", tmp_path / "out", tmp_path)
    assert "-bare" not in (tmp_path / "out" / "dd.tim").read_text()
    (file,) = export(tmp_path / "store.zarr", tmp_path / "out", "feather")
    assert len(feather.read_table(file)) == tree.pta.table().used.sum() < 160


def test_phase_commands_among_toas_out_of_order_keep_their_meaning(tmp_path):
    tim = copy_zoo(tmp_path / "release", "dd") / "dd.tim"
    first, *lines = tim.read_text().splitlines()
    turned = ["PHASE 1", *lines[50:52], *lines[54:60], "PHASE -1"]
    tim.write_text("\n".join([first, *lines[:50], *turned, *lines[100:], *lines[52:54], *lines[60:100], ""]))
    run(tim.parent, tmp_path / "store.zarr", clock_dir=ZOO_CLOCK)
    with pytest.warns(UserWarning, match="phase lost"):
        export(tmp_path / "store.zarr", tmp_path / "out", "par-tim")
    assert_same_residuals(tmp_path / "store.zarr", tmp_path / "out", tmp_path)


def test_a_comparison_gives_a_folder_for_each_variant(compared_store, tmp_path):
    export(compared_store, tmp_path / "out", "par-tim")
    assert_same_residuals(compared_store, tmp_path / "out" / "DE421", tmp_path, variant=1)
    both = export(compared_store, tmp_path / "out", "feather")
    one = export(compared_store, tmp_path / "one", "feather", variant="DE421")
    assert one[0].read_bytes() == (tmp_path / "out" / "DE421" / one[0].name).read_bytes()
    # The barycentres of the two ephemerides lie about 100 km apart.
    earth = [feather.read_table(file)["planetssb_2_0"].to_numpy() for file in (both[0], one[0])]
    assert 50 < abs(earth[1] - earth[0]).mean() * 299_792.458 < 150


def test_the_design_matrix_gives_the_stored_uncertainties_and_the_planets_are_in_place(zoo_store, tmp_path):
    tree = open_store(zoo_store)
    export(zoo_store, tmp_path, "feather")
    for name in ("ell1", "jumps", "dispersion", "t2-kopeikin-ecliptic", "glitches", "tim-commands", "isolated-tdb"):
        table, pulsar = feather.read_table(tmp_path / f"{name}.feather"), tree.pta[name]
        names, columns = json.loads(table.schema.metadata[b"json"])["fitpars"], table.to_pandas()
        design = columns.filter(like="Mmat").to_numpy() / columns.toaerrs.to_numpy()[:, None]
        scale = np.linalg.norm(design, axis=0)
        sigma = np.linalg.norm(np.linalg.pinv(design / scale), axis=1) / scale
        np.testing.assert_allclose(sigma[1:], pulsar.parameter_uncertainty.sel(parameter=names[1:]), rtol=1e-3)
        assert columns.toas.is_monotonic_increasing
        # The Sun moves 1e-7 light-seconds in the 20 s between TCB and TDB, and TCB's lengths are longer by 1.55e-8.
        sun = pulsar.sortby("mjd").position.sel(body="sun") / (1 + 1.55051979176e-8 * (pulsar.time_scale == "TCB"))
        np.testing.assert_allclose(columns.filter(like="sunssb").to_numpy()[:, :3], sun, rtol=0, atol=1e-10)


def test_planets_come_from_the_runs_ephemeris_or_not_at_all(tmp_path):
    kernel = tmp_path / "de440.bsp"  # by its name the one that is installed, but another within
    shutil.copy(DE421, kernel)
    run(copy_zoo(tmp_path / "release", "dd"), tmp_path / "store.zarr", clock_dir=ZOO_CLOCK, ephemeris=kernel)
    kernel.unlink()
    with pytest.raises(UsageError, match=r"has other coefficients.*--ephemeris"):
        export(tmp_path / "store.zarr", tmp_path / "out", "feather")
    assert not (tmp_path / "out").exists()
    assert export(tmp_path / "store.zarr", tmp_path / "out", "feather", ephemerides=[DE421])


def test_csv_has_every_digit_and_no_formula(troubled_store, tmp_path):
    done = CliRunner().invoke(app, ["export", str(troubled_store), "--format", "csv", "--out", str(tmp_path)])
    assert (done.exit_code, done.stdout) == (0, f"Wrote 6 files to {tmp_path}\n")
    assert "bt is exported, but its status is 'stale'" in done.stderr
    assert "dds failed, and is not exported" in done.stderr

    (odd,) = tmp_path.glob("%3D*.toas.csv")
    table, pulsar = pd.read_csv(odd, engine="pyarrow"), open_store(troubled_store).pta[ODD_NAME]
    for name in ("mjd", "mjd_low", "residual", "uncertainty"):
        np.testing.assert_array_equal(table[name], pulsar[name])
    np.testing.assert_array_equal(table.delay_roemer, pulsar.delay.sel(term="roemer"))
    assert (set(table.flag_note.dropna()), set(table.flag_level.dropna())) == ({"'=1+1"}, {-3.5})
    assert f"'{ODD_NAME}" in pd.read_csv(tmp_path / "pulsars.csv").pulsar.tolist()
    assert pd.read_csv(tmp_path / "columns.csv", index_col="column").units["residual"] == "s"
    cells = {
        cell for file in tmp_path.glob("*.csv") for row in csv.reader(file.read_text().splitlines()) for cell in row
    }
    assert np.isfinite([float(cell) for cell in cells if cell.startswith(("=", "+", "-", "@"))]).all()


def test_a_stale_pulsar_is_not_passed_off_as_a_variant(mixed_store, tmp_path):
    with pytest.warns(UserWarning, match="bt is stale, and is left out"):
        files = export(mixed_store, tmp_path, "feather")
    assert [file.relative_to(tmp_path).as_posix() for file in files] == ["tempo2/dd.feather", "exact/dd.feather"]


def test_only_an_earlier_export_is_replaced(tmp_path):
    release, store, out = copy_zoo(tmp_path / "release", "bt", "dd"), tmp_path / "store.zarr", tmp_path / "out"
    run(release, store, clock_dir=ZOO_CLOCK)
    before = {path: path.read_bytes() for path in release.iterdir()}
    with pytest.raises(UsageError, match=r"bt\.par: was not written by an export"):
        export(store, release, "par-tim")
    assert {path: path.read_bytes() for path in release.iterdir()} == before

    export(store, out, "par-tim")
    edit(out / "bt.tim", "obs003", "C obs003")
    for path in release.glob("bt.*"):
        path.unlink()
    run(release, store, clock_dir=ZOO_CLOCK, ephemeris="DE421")
    export(store, out, "par-tim")
    assert sorted(path.name for path in out.glob("[!.]*")) == ["bt.tim", "dd.par", "dd.tim", "ptaflow.toml"]
    assert "DE421" in (out / "dd.par").read_text()


def test_slips_are_bad_usage(simulated_store, empty_store, tmp_path):
    (tmp_path / "file").touch()
    for store, more, complaint in (
        (simulated_store, ["--format", "fits"], "not a format"),
        (simulated_store, ["--format", "csv", "--variant", "DE421"], "not a comparison"),
        (simulated_store, ["--format", "csv", "--out", str(tmp_path / "file")], "Give a folder"),
        (empty_store, ["--format", "csv"], "no pulsar to export"),
    ):
        done = CliRunner().invoke(app, ["export", str(store), "--out", str(tmp_path / "out"), *more])
        assert (done.exit_code, complaint in done.stderr) == (2, True)
