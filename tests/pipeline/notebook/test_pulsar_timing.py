"""Editing and refitting one pulsar in memory."""

import numpy as np
import pytest
from support import ZOO, ZOO_CLOCK, copy_zoo, pulsar_in
from support.analysis import edit

from ptaflow.pipeline import PulsarTiming, run
from ptaflow.timing import PtaflowError


def load(name, folder=ZOO, **options):
    return PulsarTiming(folder / f"{name}.par", folder / f"{name}.tim", clock_dir=ZOO_CLOCK, **options)


@pytest.mark.parametrize("name", ["ell1", "tim-commands", "red-noise"])
def test_a_fit_is_the_runs_to_the_last_digit(name, zoo_store):
    found, stored = load(name).fit(), pulsar_in(zoo_store, name)
    assert set(found.data_vars) == set(stored.data_vars)
    for variable in ("residual", "residual_prefit", "delay", "covariance", "par"):
        np.testing.assert_array_equal(found[variable], stored[variable].values.tolist())
    assert found.warnings == stored.warnings


def test_edits_do_what_they_would_in_the_files(tmp_path):
    release = copy_zoo(tmp_path / "release", "ell1")
    pulsar = load("ell1", release)
    edit(release / "ell1.par", "1.41881554367 1", "1.25 0\nF2 0 1\nJUMP TEL gbt 0 1")
    edit(release / "ell1.par", "0.200861004885 1", "0.200861004885 0")
    edit(release / "ell1.par", "EPS1DOT", "# EPS1DOT")
    edit(release / "ell1.par", "DE440", "DE421")
    edit(release / "ell1.tim", "obs007", "C obs007")
    run(release, tmp_path / "store.zarr", clock_dir=ZOO_CLOCK)
    (release / "ell1.tim").unlink()

    pulsar.set("px", 1.25, fit=False)
    pulsar.set("F2", 0, fit=True)
    pulsar.set("JUMP TEL gbt", 0, fit=True)
    pulsar.set("M2", fit=False)
    pulsar.set("EPHEM", "DE421")
    pulsar.remove("EPS1DOT")
    pulsar.drop([7])
    found, stored = pulsar.fit(), pulsar_in(tmp_path / "store.zarr", "ell1")
    assert set(found.parameter.values) == set(stored.parameter.values)
    np.testing.assert_allclose(found.residual[found.used], stored.residual, atol=1e-11)
    assert (pulsar["PX"], pulsar["EPHEM"]) == (1.25, "DE421")


def test_a_value_keeps_its_digits_its_unit_and_its_fit_flag():
    pulsar = load("ell1")
    before = pulsar.fit()
    pulsar.set("RAJ", pulsar["RAJ"])
    pulsar.set("F0", "157.835291949000001")
    after = pulsar.fit()
    seconds = (before.mjd - before.mjd.weighted(before.weight).mean()) * 86400
    np.testing.assert_allclose(after.residual_prefit - before.residual_prefit, 1e-15 / 157.835 * seconds, atol=2e-11)
    assert after.parameter.values.tolist() == before.parameter.values.tolist()


def test_keep_starts_the_next_fit_from_this_one():
    pulsar = load("dd")
    first = pulsar.fit(keep=True)
    np.testing.assert_allclose(pulsar.fit().residual_prefit, first.residual, atol=1e-11)
    assert abs(first.residual_prefit - first.residual).max() > 1e-8


def test_toas_are_dropped_by_selection_mask_or_number_and_restored():
    pulsar = load("dd")
    result = pulsar.fit()
    pulsar.drop(result.pta.select(be="A"))
    pulsar.drop(result.sortby("frequency").frequency > 3000)
    pulsar.drop([])
    result["frequency"].values[:] = 1  # the result is the user's to spoil
    again = pulsar.fit()
    np.testing.assert_array_equal(again.used, (again.pta.with_flags().backend == "B") & (again.frequency <= 3000))
    pulsar.restore()
    np.testing.assert_array_equal(pulsar.fit().residual, result.residual)
    assert "160 of 160 TOAs" in repr(pulsar)


@pytest.mark.parametrize(
    ("slip", "complaint"),
    [
        (lambda p: p.set("PMRAA", 1), "Did you mean 'PMRA'"),
        (lambda p: p.set("F2", fit=True), "has no F2"),
        (lambda p: p.set("SINI", 1.5), "not physical"),
        (lambda p: p.set("PX", float("nan")), "PX"),
        (lambda p: p.set("PX", "1 1"), "one value"),
        (lambda p: p.set("PEPOCH", fit=True), "cannot be fitted"),
        (lambda p: p.set("EPHEM", "DE421"), "no effect"),
        (lambda p: p.remove("F0"), "F0"),
        (lambda p: p.drop([True, False]), "mask of all 160"),
        (lambda p: p.drop(np.arange(160)), "no TOA"),
    ],
)
def test_a_slip_is_explained_and_changes_nothing(slip, complaint, zoo_store):
    pulsar = load("ell1", ephemeris="DE440")
    with pytest.raises(PtaflowError, match=complaint):
        slip(pulsar)
    np.testing.assert_array_equal(pulsar.fit().residual, pulsar_in(zoo_store, "ell1").residual)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(PtaflowError, match=r"absent\.tim"):
        PulsarTiming(ZOO / "dd.par", tmp_path / "absent.tim")


def test_a_mask_drops_the_same_toas_in_any_type_and_order():
    pulsar = load("dd")
    result = pulsar.fit()
    high, table = result.frequency > 3000, result.pta.table().sort_values("frequency")
    masks = [high.astype(int), high.values.astype(int), high.values * 1.0, high.values.astype(object)]
    for mask in (*masks, table.frequency > 3000, high.sortby(result.frequency).astype(int)):
        pulsar.restore()
        pulsar.drop(mask)
        np.testing.assert_array_equal(pulsar.fit().used, ~high)
    for slip, message in [
        (lambda: pulsar.drop(load("bt").fit().isel(toa=[1, 2])), "are of bt"),
        (lambda: pulsar.drop(np.ma.masked_array(high.values, high.values)), "masked"),
        (lambda: pulsar.drop([1.5]), "numbers from 0"),
        (lambda: pulsar.set("F1", fit="0"), "neither True nor False"),
    ]:
        with pytest.raises(PtaflowError, match=message):
            slip()


def test_a_configuration_gives_the_settings_and_options_go_over_it(tmp_path):
    (config := tmp_path / "run.toml").write_text('ephemeris = "DE421"\ndialect = "exact"\n')
    found, expected = load("dd", config=config, dialect="tempo2").fit(), load("dd", ephemeris="DE421").fit()
    assert (found.ephemeris, found.dialect) == ("DE421", "tempo2")
    np.testing.assert_array_equal(found.residual, expected.residual)
