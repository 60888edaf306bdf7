"""Errors put into the clock and ephemeris files come out under /array, with their signs."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ZOO_CLOCK, array_in, pulsar_in
from support.invented_array import array, write_array
from support.spk_files import de440_position, write_spk

from ptaflow.pipeline import compare, run

JUPITER_ERROR = 1e-9  # solar masses
CONSTANT_SHIFT = np.array([60.0, 0.0, 80.0])  # km
KM = 1 / 299_792.458


def clock_error(mjd):
    return 4e-7 * np.sin((mjd - 53_000) / 170) + 5e-7 * np.exp(-(((mjd - 55_200) / 400) ** 2))


def barycentre_error(mjd):
    return 0.15 * np.array([np.sin(mjd / 200), 0 * mjd, -np.cos(mjd / 260)])


def without_quadratic(signal, mjd):
    dates = np.concatenate([pulsar.mjd for pulsar in array()])
    everywhere = np.linspace(dates.min(), dates.max(), 500)
    return signal(mjd) - np.polynomial.Polynomial.fit(everywhere, signal(everywhere), 2)(mjd)


@pytest.fixture(scope="module")
def ephemerides(made_once):
    """Each wrong ephemeris gives positions from a point that lies this far short of the true barycentre."""
    shifts = {
        "wander": barycentre_error,
        "jupiter": lambda mjd: JUPITER_ERROR * de440_position(5, mjd),
        "constant": lambda mjd: np.outer(CONSTANT_SHIFT, np.ones(len(mjd))),
    }

    def make(folder):
        folder.mkdir()
        files = [
            write_spk(folder / f"{name}.bsp", [(52_000, 58_000, shift)])
            for name, shift in {"true": None, **shifts}.items()
        ]
        source, options = write_array(folder / "release"), {"clock_dir": ZOO_CLOCK, "array": {"scrambles": 50}}
        assert compare(source, folder / "run.zarr", ephemerides=files, **options).ok

    return made_once("wrong-ephemerides", make) / "run.zarr"


def test_a_clock_error_is_recovered(tmp_path):
    clocks, mjd = shutil.copytree(ZOO_CLOCK, tmp_path / "clock"), np.arange(52_000, 58_000, 5)
    rows = "".join(f"{day} {32.184 + error:.13f}\n" for day, error in zip(mjd, clock_error(mjd), strict=True))
    (clocks / "tai2tt_wrong.clk").write_text(f"# TAI TT(WRONG)\n{rows}")
    source = write_array(tmp_path / "release")
    assert compare(source, tmp_path / "run.zarr", clocks=["TT(TAI)", "TT(WRONG)"], clock_dir=clocks).ok
    found = array_in(tmp_path / "run.zarr")
    right, wrong = found.sel(variant="TT(TAI)"), found.sel(variant="TT(WRONG)")
    truth = without_quadratic(clock_error, found.signal_mjd.values)
    assert np.abs(right.clock_signal / right.clock_signal_uncertainty).max() < 3
    assert np.abs((wrong.clock_signal - truth) / wrong.clock_signal_uncertainty).max() < 3
    assert (wrong.clock_signal - truth).std() < truth.std() / 5
    assert wrong.joint_snr.to_series().idxmax() == "monopole"

    pulsar = pulsar_in(tmp_path / "run.zarr", "P03").sel(variant="TT(WRONG)")
    assert_allclose(pulsar.delay_difference.sel(term="clock"), -clock_error(pulsar.mjd.values), atol=1e-10)
    assert np.abs(pulsar.delay_difference.drop_sel(term="clock")).max() < 1e-10


def test_a_wandering_barycentre_is_recovered(ephemerides):
    found = array_in(ephemerides)
    right, wrong = found.sel(variant="TRUE"), found.sel(variant="WANDER")
    mjd = found.signal_mjd.values
    truth = np.array([without_quadratic(lambda t, k=k: barycentre_error(t)[k], mjd) for k in range(3)]).T
    assert np.abs(right.barycentre_offset / right.barycentre_offset_uncertainty).max() < 3.5
    assert np.abs((wrong.barycentre_offset - truth) / wrong.barycentre_offset_uncertainty).max() < 3.5
    assert (wrong.barycentre_offset - truth).std() < truth.std() / 2
    assert wrong.joint_snr.to_series().idxmax() == "dipole"
    assert_allclose(wrong.earth_position_difference, barycentre_error(found.ephemeris_mjd.values).T, atol=1e-5)


def test_an_error_in_the_mass_of_jupiter_is_recovered(ephemerides):
    found = array_in(ephemerides)
    right, wrong = found.sel(variant="TRUE"), found.sel(variant="JUPITER")
    truth = JUPITER_ERROR * (found.planet == "jupiter")
    assert np.abs(right.planet_mass_offset / right.planet_mass_offset_uncertainty).max() < 3
    assert np.abs((wrong.planet_mass_offset - truth) / wrong.planet_mass_offset_uncertainty).max() < 3
    assert wrong.planet_mass_offset_uncertainty.sel(planet="jupiter") < JUPITER_ERROR / 5


def test_a_constant_shift_of_100_km_changes_the_delay_and_not_the_fit(ephemerides):
    found = array_in(ephemerides).sel(variant="CONSTANT")
    assert_allclose(found.earth_position_difference - CONSTANT_SHIFT, 0, atol=1e-5)
    assert found.rms_difference.max() < 1e-9
    roemer = pulsar_in(ephemerides, "P11").delay_difference.sel(variant="CONSTANT", term="roemer")
    longitude, latitude = np.radians([found[key].sel(pulsar="P11") for key in ("right_ascension", "declination")])
    along = 60 * np.cos(longitude) * np.cos(latitude) + 80 * np.sin(latitude)
    assert_allclose(roemer, -along * KM, atol=1e-9)


def test_the_products_of_the_optimal_statistic_are_stored(ephemerides):
    found = array_in(ephemerides).sel(variant="WANDER")
    assert found.left_out == {}
    assert (found.sizes["pair"], found.sizes["angle_bin"], found.sizes["scramble"]) == (66, 10, 50)
    weight, cosine = found.pair_correlation_uncertainty**-2.0, np.cos(np.radians(found.separation))
    dipole = (weight * cosine * found.pair_correlation).sum() / (weight * cosine**2).sum()
    assert_allclose(found.gwb_amplitude_squared.sel(orf="dipole"), dipole, rtol=1e-9)
    reached = (found.scrambled_snr >= found.gwb_snr.sel(orf="hellings_downs")).sum()
    assert found.scramble_p_value == (1 + reached) / 51


def test_with_too_few_pulsars_a_product_is_left_out_with_its_reason(tmp_path):
    variables = {
        "common process": "common_log10_amplitude", "optimal statistic": "gwb_snr", "clock signal": "clock_signal",
        "planet masses": "planet_mass_offset", "barycentre offset": "barycentre_offset",
    }  # fmt: skip
    for count, present in enumerate([0, 1, 3, 4, 5], start=1):
        assert run(write_array(tmp_path / "release", count), tmp_path / "run.zarr", clock_dir=ZOO_CLOCK).ok
        found = array_in(tmp_path / "run.zarr")
        assert set(found.left_out) == set(list(variables)[present:])
        assert all(f"there are {count}" in reason for reason in found.left_out.values())
        assert all((name in found) != (product in found.left_out) for product, name in variables.items())


def test_a_pulsar_that_lost_phase_and_a_span_too_short_are_left_out(tmp_path):
    source, spoilt = write_array(tmp_path / "release", 4), array()[1]
    spoilt.write(source, spoilt.white(0), "F0 200.100001 1")
    assert run(source, tmp_path / "run.zarr", clock_dir=ZOO_CLOCK, array={"signal_days": 2000}).ok
    found = array_in(tmp_path / "run.zarr")
    assert found.pulsars_used == ["P00", "P02", "P03"]
    assert np.array_equal(np.isnan(found.pair_correlation), (found.pair_first == "P01") | (found.pair_second == "P01"))
    assert "it needs 6000" in found.left_out["clock signal"]
