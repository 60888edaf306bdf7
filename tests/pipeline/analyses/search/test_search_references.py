"""Whole real arrays, against enterprise's answers for the same models, and under two ephemerides."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, needs_releases

from ptaflow.pipeline import ArrayLikelihood, compare, open_store, run

pytestmark = needs_releases
DATA, JPL_FILES = SHARED / "data", os.environ.get("JPL_EPHEMERIDES")
_DETERMINISTIC = ["gp_sw_*", "n_earth", "dmexp*", "dm1yr*", "dmgauss*"]
_OTHER_PROCESSES = ["chrom_gp*", "band_noise*", "group_noise*", "hf_noise*"]


def ppta(ignored):
    noise = {"dictionaries": [DATA / "noise" / "ppta-dr3"], "ignore": ignored}
    return "ppta-dr3", {"release": "ppta-dr3", "ephemeris": "DE440", "clock_dir": DATA / "clock", "noise": noise}


SETS = {
    "epta-dr2new": ("epta-dr2", {"release": "epta-dr2new", "ephemeris": "DE440"}),
    "ipta-mdc1": ("ipta-mdc1", {"release": "ipta-mdc1", "ephemeris": "DE421"}),
    "ppta-dr3": ppta(_DETERMINISTIC + _OTHER_PROCESSES),
    "ppta-dr3-all-processes": ppta(_DETERMINISTIC),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.study] * ("epta" not in name)) for name in SETS]
)
def test_a_search_gives_enterprises_answers(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPO2", str(DATA))
    (folder, options), store = SETS[name], tmp_path / "store"
    reference = json.loads((SHARED / "reference" / "array" / f"{name}.json").read_text())
    assert run(DATA / folder, store, search={"spectrum_draws": 16}, **options).ok
    search, common = open_store(store)["search"], reference["common_log10_A"]

    assert dict(search["red_frequencies"].to_series()) == reference["model"]["red"]["frequencies"]
    amplitudes = search["common_log10_amplitude"].values
    np.testing.assert_allclose(amplitudes, list(common["posterior_percentiles"].values()), atol=0.02)
    assert amplitudes[2] == pytest.approx(list(common["posterior_percentiles"].values())[2], abs=0.001)
    log_factor = search["common_log_bayes_factor"].item()
    assert log_factor == pytest.approx(common["ln_bayes_factor_common_to_none"], abs=0.01)
    snr = search["snr"].sel(orf="hellings_downs").mean().item()
    assert snr == pytest.approx(reference["optimal_statistic"]["noise_marginalised_hd"]["snr_mean"], abs=0.11)
    assert (search.attrs["verdict"] == "hellings-downs") == ("ppta" not in name)

    likelihoods = {"curn": ArrayLikelihood(store), "hd": ArrayLikelihood(store, "hellings_downs")}
    base = likelihoods["curn"](reference["points"]["base"])
    misses = [
        likelihood(point) - base - reference["lnl_less_curn_at_base"][label][kind]
        for label, point in reference["points"].items()
        for kind, likelihood in likelihoods.items()
    ]
    assert np.abs(misses).max() < 0.005
    print(f"{name}: {amplitudes[2]:.3f}, ln BF {log_factor:.2f}, S/N {snr:.2f}, ln L within {np.abs(misses).max():.3f}")


@pytest.mark.study
def test_de421_and_de440_agree_on_ppta_once_their_errors_are_marginalised(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPO2", str(DATA))
    (folder, options), store = SETS["ppta-dr3-all-processes"], tmp_path / "store"
    options = {key: value for key, value in options.items() if key != "ephemeris"}
    assert compare(
        DATA / folder, store, ephemerides=["DE440", "DE421"], search={"ephemeris_errors": True}, **options
    ).ok
    de440, de421 = open_store(store)["search"]["common_log10_amplitude"].values[:, 2]
    print(f"{de440:.3f} under DE440, {de421:.3f} under DE421")
    assert de421 == pytest.approx(de440, abs=0.03)


@pytest.mark.study
@pytest.mark.skipif(not JPL_FILES, reason="JPL_EPHEMERIDES does not name the folder of tempo2's ephemerides")
@pytest.mark.parametrize(
    ("name", "ephemeris", "verdict"),
    [("1b", "DE200", "dipole"), ("3b", "DE436", "narrow-band")],
)
def test_the_second_mock_challenge(name, ephemeris, verdict, tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPO2", str(DATA))
    source, path = DATA / "ipta-mdc2" / f"dataset_{name}", Path(JPL_FILES, f"{ephemeris}.1950.2050")
    run(source, tmp_path / "store", ephemeris=path, search=True, alerts=False)
    assert open_store(tmp_path / "store")["search"].attrs["verdict"] == verdict
