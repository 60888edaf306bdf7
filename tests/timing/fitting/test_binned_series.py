"""The stored series is the whole DM, or the whole FDDC, however the model shares it out among its terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import SHARED, ZOO_CLOCK, needs_releases, pulsar_in, release_options
from support.combinations import toa_lines, write_pulsar
from support.invented_pulsars import DISPERSION, observe

from ptaflow.pipeline import PulsarTiming, run
from ptaflow.timing.fitting import binned_series

STRIDES = {"stride_days": 1}
DIP = "EXPEP_1 54000; EXPPH_1 -1e-5; EXPTAU_1 900"
WAVE = "WAVE_OM 0.003; WAVEEPOCH 55000"
DM_NOISE = "TNDMAmp -11; TNDMGam 3; TNDMC 10"


def series(folder, seconds, changes="", name="dm", dialect="tempo2", pulsar=None, **fit):
    pulsar = pulsar or observe("NE_SW 0")
    folder = pulsar.write(folder, seconds, changes)
    options = {"clock_dir": ZOO_CLOCK, "dialect": dialect, "fit": fit}
    found = PulsarTiming(folder / "J0000.par", folder / "J0000.tim", **options).fit()
    assert found.status == "ok"
    return found[f"{name}_series"].values, found[f"{name}_series_uncertainty"].values


def falling_dm():
    """The true DM at each epoch, and the seconds by which it and the white noise make each TOA late."""
    pulsar = observe("NE_SW 0")
    change = -1e-3 * (pulsar.mjd - 55_000) / 365.25
    return 20 + change[::3], pulsar.white(0) + change * DISPERSION / pulsar.toas.frequency**2


@pytest.mark.parametrize(
    ("changes", "dialect"),
    [
        ("DM1 2e-3; DM2 -1e-3; DMEPOCH 54000", "tempo2"),
        ("DM2 -1e-3; DM_SERIES POLY", "tempo2"),
        ("DM_S1YR 2e-3; DM_C1YR 1e-3", "tempo2"),
        ("NE_SW 100", "tempo2"),
        (DIP, "tempo2"),
        ("GAUSEP_1 55000; GAUSAMP_1 1e-5; GAUSSIG_1 500; GAUSINDEX_1 -2", "tempo2"),
        ("TNShapeletEvent 1 55000 500 2 5e-3", "tempo2"),
        ("WAVDM_OM 0.003; WAVEEPOCH_DM 55000; WAVDM1 2e-3 1e-3", "tempo2"),
        (f"{WAVE}; WAVE1 2e-3 1e-3; WAVE_SCALE 1", "tempo2"),
        ("CM 1e-5; CM1 1e-6; TNChromIdx 2", "tempo2"),
        ("FDDC 20; FDDI 2", "tempo2"),
        (DM_NOISE, "tempo2"),
        (f"TNRedAmp -19; TNRedGam 3; DM1 1e-3; {DM_NOISE}; TNsubtractPoly 1", "tempo2"),
        ("DMWXEPOCH 55000; DMWXFREQ_0001 1e-3; DMWXSIN_0001 2e-3; DMWXCOS_0001 1e-3", "exact"),
    ],
)
def test_a_stride_fit_gives_the_true_dm_whatever_else_the_model_has(tmp_path, changes, dialect):
    truth, seconds = falling_dm()
    plain, plain_sigma = series(tmp_path, seconds, "", dialect=dialect, **STRIDES)
    found, sigma = series(tmp_path, seconds, changes, dialect=dialect, **STRIDES)
    assert np.abs((found - truth) / sigma).max() < 4
    assert np.abs((found - plain) / sigma).max() < 0.02
    assert_allclose(sigma, plain_sigma, rtol=1e-3)


@pytest.mark.parametrize(
    "term",
    [
        "FD1 1e-5",
        "CM 1e-6; TNChromIdx 4",
        "FDDC 1e7; FDDI 4",
        f"{DIP}; EXPINDEX_1 -1",
        "GAUSEP_1 55000; GAUSAMP_1 1e-5; GAUSSIG_1 500",
        "TNShapeletEvent 1 55000 500 0 1e-5",
        f"{WAVE}; WAVE1 1e-5 1e-5",
    ],
)
def test_a_delay_with_another_power_of_frequency_is_not_taken_for_dm(tmp_path, term):
    found, sigma = series(tmp_path, 0.0, pulsar=observe(f"NE_SW 0; {term}"), **STRIDES)
    assert np.abs((found - 20) / sigma).max() < 0.01


def test_fitted_terms_and_overlapping_bins_are_in_the_value_and_its_uncertainty(tmp_path):
    """The first bin lies inside the second, and the third has no TOA."""
    pulsar, (_, seconds) = observe("NE_SW 0"), falling_dm()
    edges = [(52_000, pulsar.mjd[0] + 1), (52_500, 54_000), (58_000, 59_000)]
    bins = "; ".join(f"DMX_000{n} 0 1; DMXR1_000{n} {a}; DMXR2_000{n} {b}" for n, (a, b) in enumerate(edges, 1))
    stored = pulsar.run(tmp_path, seconds, f"DM1 0 1; DMEPOCH 55000; {bins}")
    names = ["DM", "DM1", "DMX_0001", "DMX_0002"]
    chosen = stored.sel(parameter=names, parameter2=names)
    slopes = np.array([1, (pulsar.mjd[0] - 55_000) / 365.25, 1, 1])
    assert stored.dm_series[0] == pytest.approx(slopes @ chosen.parameter_value.values, abs=1e-8)
    assert stored.dm_series_uncertainty[0] == pytest.approx(np.sqrt(slopes @ chosen.covariance.values @ slopes), 1e-5)
    assert np.isnan([stored.dm_series[2], stored.dm_series_uncertainty[2]]).all()


def test_dm_noise_fills_in_between_offsets_that_are_held(tmp_path):
    pulsar, (truth, seconds) = observe("NE_SW 0"), falling_dm()
    bins = "; ".join(
        f"DMX_{n:04d} 1e-5; DMXR1_{n:04d} {mjd - 1}; DMXR2_{n:04d} {mjd + 1}"
        for n, mjd in enumerate(pulsar.mjd[::3], 1)
    )
    found, _ = series(tmp_path, seconds, f"{bins}; {DM_NOISE}; TNDMFLog 2")
    assert np.std(found - truth) < truth.std() / 10


def test_a_pulsar_of_several_pieces_gives_the_same_series(tmp_path, monkeypatch):
    whole = series(tmp_path, falling_dm()[1], f"DM1 1e-3; {DM_NOISE}", **STRIDES)
    monkeypatch.setattr(binned_series, "PIECE_SIZE", 17)
    assert_allclose(series(tmp_path, falling_dm()[1], f"DM1 1e-3; {DM_NOISE}", **STRIDES), whole, rtol=1e-9)


@pytest.mark.parametrize("changes", ["CM 1e-6; CM1 1e-6", f"{DIP}; EXPINDEX_1 -4", "TNChromAmp -12; TNChromGam 3"])
def test_fddc_takes_in_the_other_delays_of_its_index(tmp_path, changes):
    pulsar = observe("FDDC 1e7; FDDI 4; TNChromIdx 4; DM 20")
    options = {"name": "fddc", "pulsar": pulsar, "stride_parameter": "FDDC", **STRIDES}
    plain, plain_sigma = series(tmp_path, pulsar.white(0), **options)
    found, sigma = series(tmp_path, pulsar.white(0), changes, **options)
    assert np.abs((found - 1e7) / sigma).max() < 4
    assert np.abs((found - plain) / sigma).max() < 0.02
    assert_allclose(sigma, plain_sigma, rtol=1e-3)


def test_each_release_of_a_combination_gives_the_whole_dm_by_its_own_model(tmp_path):
    (truth, seconds), found = falling_dm(), {}
    whole = observe("NE_SW 0").write(tmp_path / "whole", seconds, "TNRedAmp -15; TNRedGam 3")
    par, (lines, _) = (whole / "J0000.par").read_text(), toa_lines(whole / "J0000.tim")
    for case, models in {"plain": ("", ""), "other": (f"DM1 2e-3; {DM_NOISE}", f"{DIP}; {DM_NOISE}")}.items():
        folders = [
            write_pulsar(tmp_path / case / name, "J0000", par + model.replace("; ", "\n"), half)
            for name, model, half in zip("ab", models, np.split(lines, 2), strict=True)
        ]
        assert run(folders, tmp_path / f"{case}.zarr", clock_dir=ZOO_CLOCK, fit=STRIDES).ok
        found[case] = pulsar_in(tmp_path / f"{case}.zarr", "J0000")
    plain, other = found.values()
    assert np.abs((other.dm_series - truth) / other.dm_series_uncertainty).max() < 4
    assert np.abs((other.dm_series - plain.dm_series) / plain.dm_series_uncertainty).max() < 0.02
    assert_allclose(other.dm_series_uncertainty, plain.dm_series_uncertainty, rtol=1e-3)


@needs_releases
def test_the_dm_of_j1545_falls_as_its_published_model_has_it():
    files = [SHARED / "data" / "ppta-dr3" / f"J1545-4550.{suffix}" for suffix in ("par", "tim")]
    pulsar = PulsarTiming(*files, **release_options("ppta-dr3"), fit={"stride_days": 30})
    found = pulsar.fit()
    years = (found.dm_mjd.values - pulsar["DMEPOCH"]) / 365.25
    published = pulsar["DM1"] * years + pulsar["DM2"] * years**2 / 2
    assert np.polyfit(years, found.dm_series, 1)[0] == pytest.approx(np.polyfit(years, published, 1)[0], rel=0.1)
