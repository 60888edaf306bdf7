"""Which clock files a run takes when several folders, and the release itself, have them."""

import shutil

import numpy as np
import pytest
from support import SHARED, ZOO_CLOCK, copy_zoo, needs_releases, pulsar_in
from support.operations import invoke

from ptaflow.pipeline import Predictor, export, run

SHIFT = 2e-6  # s


def shifted_parkes_clock(folder, shift=SHIFT):
    folder.mkdir(parents=True, exist_ok=True)
    table = np.loadtxt(ZOO_CLOCK / "pks2gps.clk") + np.array([0, shift])
    np.savetxt(folder / "pks2gps.clk", table, header="UTC(PKS) UTC(GPS)")
    return folder


@pytest.fixture
def release(tmp_path, monkeypatch):
    """With a Parkes clock of its own, and the zoo's clocks as the default source."""
    shutil.copytree(ZOO_CLOCK, tmp_path / "runtime" / "clock")
    monkeypatch.setenv("TEMPO2", str(tmp_path / "runtime"))
    return shifted_parkes_clock(copy_zoo(tmp_path / "release", "dd") / "clockfiles").parent


@pytest.fixture
def parkes_shift(zoo_store):
    """How far a store's correction of Parkes is from the zoo's. The other sites must not have moved."""

    def measure(store):
        ours, plain = (pulsar_in(path, "dd") for path in (store, zoo_store))
        moved = (plain.delay - ours.delay).sel(term="clock").values
        at_parkes = np.array(["pks2gps" in name for name in ours.clock_chain_name.values])[ours.clock_chain]
        assert not moved[~at_parkes].any()
        return pytest.approx(moved[at_parkes], abs=1e-12)

    return measure


def test_the_first_folder_that_has_a_file_wins(tmp_path, parkes_shift):
    source, own = copy_zoo(tmp_path / "release", "dd"), shifted_parkes_clock(tmp_path / "own")
    for first, second, shift in ((own, ZOO_CLOCK, SHIFT), (ZOO_CLOCK, own, 0.0)):
        options = ("--clock-dir", first, "--clock-dir", second, "--direct", "--workers", 1)
        assert invoke("run", source, "--out", tmp_path / "out", *options).exit_code == 0
        assert parkes_shift(tmp_path / "out") == shift


def test_a_release_goes_over_the_default_source_and_so_does_its_export(release, tmp_path, parkes_shift):
    result = run(release, tmp_path / "out")
    assert parkes_shift(tmp_path / "out") == SHIFT
    assert f"clock files in {release / 'clockfiles'} are used" in result.warnings[0]
    assert result.warnings[0].endswith("pks2gps.clk.")

    export(tmp_path / "out", tmp_path / "exported", "par-tim")
    run(tmp_path / "exported", tmp_path / "again")
    assert parkes_shift(tmp_path / "again") == SHIFT


def test_a_given_folder_wins_and_the_difference_is_told(release, tmp_path, parkes_shift):
    expected = "its own pks2gps.clk, which differs from that of --clock-dir by up to 2 µs"
    for _ in ("first run", "rerun with nothing to do"):
        assert expected in run(release, tmp_path / "out", clock_dir=ZOO_CLOCK).warnings[0]
    assert parkes_shift(tmp_path / "out") == 0.0
    assert expected in " ".join(invoke("check", release, "--clock-dir", ZOO_CLOCK).output.split())


def test_a_difference_away_from_the_toas_is_not_told(release, tmp_path):
    (release / "clockfiles" / "pks2gps.clk").write_text((ZOO_CLOCK / "pks2gps.clk").read_text() + "70000 1e-3\n")
    assert not [text for text in run(release, tmp_path / "out", clock_dir=ZOO_CLOCK).warnings if "pks2gps" in text]


def test_of_two_own_files_with_one_name_the_nearer_counts(release, tmp_path, parkes_shift):
    older = shifted_parkes_clock(release / "archive" / "clockfiles", 5e-6) / "pks2gps.clk"
    assert f"{older} is not used" in run(release, tmp_path / "out").warnings[1]
    assert parkes_shift(tmp_path / "out") == SHIFT


@pytest.mark.parametrize("name", ["pks2gps.CLK", "PKS2GPS.CLK"])
def test_a_clock_file_is_found_in_any_case_and_macos_files_are_passed_over(release, tmp_path, parkes_shift, name):
    (own := release / "clockfiles").joinpath("pks2gps.clk").rename(own / name)
    for folder in (own, tmp_path / "runtime" / "clock"):
        (folder / "._pks2gps.clk").write_bytes(b"\0\5\x16\7\0\2\0\0Mac OS X")
    for out, options in (("found", {}), ("given", {"clock_dir": [own, ZOO_CLOCK]})):
        assert run(release, tmp_path / out, **options).ok
        assert parkes_shift(tmp_path / out) == SHIFT


def test_a_backup_is_named_by_run_check_and_predict(tmp_path, parkes_shift):
    source, clocks = copy_zoo(tmp_path / "release", "dd"), shutil.copytree(ZOO_CLOCK, tmp_path / "clock")
    (shifted_parkes_clock(tmp_path / "old") / "pks2gps.clk").rename(clocks / "pks2gps (1).clk")
    expected = "take pks2gps.clk and not pks2gps (1).clk, which joins the same clocks and differs by up to 2 µs"
    run(source, tmp_path / "out", clock_dir=clocks)
    assert parkes_shift(tmp_path / "out") == 0.0
    assert expected in " ".join(pulsar_in(tmp_path / "out", "dd").warnings)
    assert expected in " ".join(invoke("check", source, "--clock-dir", clocks).output.split())
    assert expected in " ".join(Predictor(source / "dd.par", clock_dir=clocks).at(55000.0, "pks", 1400).warnings)


@needs_releases
@pytest.mark.parametrize("is_fetched", [False, True])
def test_the_pint_dialect_gives_pints_residuals_beside_a_current_tempo2(tmp_path, monkeypatch, is_fetched):
    published, clocks = SHARED / "data" / "clock", tmp_path / "tempo2" / "clock"
    shutil.copytree(published, clocks, ignore=shutil.ignore_patterns("gps*", "*_tempo2.clk"))
    shutil.copyfile(published / "gpst2utc_tempo2.clk", clocks / "gpst2utc.clk")
    later = np.loadtxt(published / "gps2utc_c0p.clk", usecols=(0, 1))
    np.savetxt(clocks / "gps_usno2utc.clk", later, header="UTC(GPS_USNO) UTC")
    (clocks / "gps2gpst.clk").write_text("# UTC(GPS) UTC(GPST)\n48988 0\n55559 0\n")
    (clocks / "gps2gps_usno.clk").write_text("# UTC(GPS) UTC(GPS_USNO)\n55559 0\n99999 0\n")
    if is_fetched:
        shutil.copytree(published, tmp_path / "cache" / "clock")
    monkeypatch.setenv("TEMPO2", str(clocks.parent))
    monkeypatch.setenv("PTAFLOW_CACHE", str(tmp_path / "cache"))

    assert run(SHARED / "data" / "nanograv-wideband", tmp_path / "out", dialect="pint", ephemeris="DE440").ok
    ours = pulsar_in(tmp_path / "out", "B1855+09")
    theirs = np.load(SHARED / "reference" / "nanograv-wideband" / "B1855+09.pint.npz")["residual_prefit"]
    assert np.std(ours.residual_prefit.values - theirs) < 1e-9
    assert any("in place of PINT's gps2utc.clk" in warning for warning in ours.warnings) != is_fetched
    assert all(("published:gps2utc.clk" in chain) == is_fetched for chain in ours.clock_chain_name.values)
