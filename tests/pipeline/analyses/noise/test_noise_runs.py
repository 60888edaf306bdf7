"""`--noise` in a run: what is stored, what the fit then uses, and when a later run redoes it."""

import json
import shutil

import numpy as np
import pytest
from support import ZOO_CLOCK, open_tree
from support.invented_pulsars import observe
from support.noisy_pulsars import NoisyPulsar
from support.operations import append, attributes, drop_last_toas, edit, invoke, small_release

from ptaflow.pipeline import compare, export, open_store, plots, report, run
from ptaflow.timing.errors import UsageError

NAME = "J0000"
TRUTH = {"A_efac": 2.0, "B_log10_ecorr": -5.6, "dm_gp_log10_A": -12.7, "dm_gp_gamma": 3}
TRUTH |= {"band_noise_0_960_log10_A": -12.0, "band_noise_0_960_gamma": 2}
QUICK = {"effective_draws": 10, "most_draws": 40, "candidate_frequencies": [8]}
OPTIONS = {"clock_dir": ZOO_CLOCK, "alerts": False}


def write_release(folder, truth=TRUTH, changes=""):
    pulsar = NoisyPulsar(observe(epochs=60, bands=(700.0, 900.0, 1000.0, 1400.0)))
    return pulsar.observed.write(folder, pulsar.draw(truth, 0), changes)


@pytest.fixture(scope="module")
def chosen(made_once):
    def make(folder):
        folder.mkdir()
        settings = {**QUICK, "infer": "choose", "effective_draws": 60, "most_draws": 200}
        result = run(write_release(folder / "release"), folder / "run.zarr", noise=settings, **OPTIONS)
        assert (result.failures, result.processed) == ({}, {NAME: ["new"]})

    return made_once("chosen-noise", make)


def test_the_store_has_the_choice_and_its_posterior(chosen):
    tree = open_tree(chosen / "run.zarr")
    noise, part = tree["noise"].sel(pulsar=NAME), tree[f"noise_pulsars/{NAME}"]
    assert noise["process"].values[noise["chosen"].values].tolist() == ["dm", "band 0-960 MHz"]
    assert ((noise["log_bayes_factor"] > np.log(10)) == noise["chosen"]).all()
    assert np.isfinite(noise["log_bayes_factor"].sel(process=["red", "dm", "chromatic", "solar wind"])).all()
    assert noise["log10_amplitude"].sel(process="red").isnull().all()
    for name, truth in (("log10_amplitude", -12.7), ("index", 3)):
        low, median, high = noise[name].sel(process="dm", percentile=[16, 50, 84]).values
        assert abs(median - truth) < 1.5 * (high - low)
    assert (noise["converged"], noise["is_red_or_dm"], noise["equads"], noise["ecorrs"]) == (True, False, 0, 1)
    assert part["posterior"].sel(parameter="A_efac", percentile=50) == pytest.approx(2, abs=0.35)
    assert part["chosen"].sel(term="ECORR B")


def test_the_fit_uses_it_and_its_exports_give_the_same_likelihood(chosen, tmp_path):
    fitted = attributes(chosen / "run.zarr", f"pulsars/{NAME}")
    assert fitted["chi2"] / fitted["degrees_of_freedom"] == pytest.approx(1, abs=0.1)
    export(chosen / "run.zarr", tmp_path / "par", "par-tim")
    (dictionary,) = export(chosen / "run.zarr", tmp_path / "keys", "noise")
    entries = json.loads(dictionary.read_text())
    assert (entries[f"{NAME}_dm_gp_components"], entries[f"{NAME}_red_noise_components"]) == (8, 0)
    assert run(tmp_path / "par", tmp_path / "par.zarr", **OPTIONS).ok
    assert run(chosen / "release", tmp_path / "keys.zarr", noise={"dictionaries": [dictionary]}, **OPTIONS).ok
    for store in ("par.zarr", "keys.zarr"):
        again = attributes(tmp_path / store, f"pulsars/{NAME}")
        assert again["log_likelihood"] == pytest.approx(fitted["log_likelihood"], abs=0.01)
        assert again["unused_noise_keys"] == []


def test_the_draws_the_plots_and_the_report(chosen, tmp_path):
    tree = open_store(chosen / "run.zarr")
    draws = tree.pta.noise_draws(NAME)
    assert (draws["dm_gp_gamma"].dims, draws.sizes["chain"]) == (("chain", "draw"), 4)
    assert draws["A_efac"].median() == tree[f"noise_pulsars/{NAME}"]["posterior"].sel(parameter="A_efac", percentile=50)
    assert len(plots.noise_corner(tree, NAME, ["A_efac", "dm_gp_gamma"])) == 4
    for ax in (plots.noise_spectrum(tree, NAME), plots.noise_realisations(tree.pta[NAME])):
        assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["DM", "band 0-960 MHz"]
    with pytest.raises(UsageError, match="Did you mean 'A_efac'"):
        plots.noise_corner(tree, NAME, "A_efc")
    page = report(chosen / "run.zarr", tmp_path / "page.html").read_text("utf-8")
    assert all(text in page for text in ('<h2 id="noise">', "no red", "ECORR B", "whitened", "The posterior of the"))
    assert "DM (8), band 0-960 MHz (8)" in invoke("show", chosen / "run.zarr").output


def test_a_night_redoes_the_noise_only_after_growth_or_another_change(tmp_path):
    release = write_release(tmp_path / "release", {"A_efac": 2.0}, "EFAC -be A 1; EFAC -be B 1")
    clocks, tim, store = shutil.copytree(ZOO_CLOCK, tmp_path / "clock"), release / f"{NAME}.tim", tmp_path / "run.zarr"
    later, sooner = drop_last_toas(tim, 28), drop_last_toas(tim, 8)

    def is_redone(**changes):
        result = run(release, store, clock_dir=clocks, alerts=False, noise={**QUICK, "infer": "posterior", **changes})
        fitted, part = attributes(store, f"pulsars/{NAME}"), attributes(store, f"noise_pulsars/{NAME}")
        assert result.ok
        assert fitted["inferred_noise"] == part["inferred"]["dictionary"]
        assert fitted["chi2"] / fitted["degrees_of_freedom"] < 1.3
        is_redone.result = result
        return "noise" in result.analysed

    assert is_redone()
    assert not is_redone()
    assert is_redone.result.unchanged == [NAME]
    append(tim, sooner)
    append(clocks / "pks2gps.clk", "70000 0\n")
    assert not is_redone()
    assert attributes(store, f"pulsars/{NAME}")["toas"] == 212
    append(tim, later)
    assert is_redone()
    assert is_redone.result.changes[NAME]["new_toas"] == 28
    append(tim, later.splitlines(keepends=True)[-1].replace("-be B", "-be C"))
    assert is_redone()
    edit(tim, "-be A", "-be B")
    assert is_redone()
    edit(release / f"{NAME}.par", "200.1 1", "200.1 0")
    assert is_redone()
    table = np.loadtxt(clocks / "pks2gps.clk", usecols=(0, 1)) + np.array([0, 5e-8])
    np.savetxt(clocks / "pks2gps.clk", table, header="UTC(PKS) UTC(GPS)")
    assert is_redone()
    assert is_redone(seed=1)

    result = run(release, store, clock_dir=clocks, alerts=False)
    assert "inferred noise changed" in result.processed[NAME]
    assert "Give --noise" in result.warnings[-1]
    assert "inferred_noise" not in attributes(store, f"pulsars/{NAME}")
    assert "noise" not in open_tree(store)


def test_a_short_chain_and_a_narrow_prior_get_warnings(tmp_path):
    release = write_release(tmp_path / "release", {"A_efac": 3.0}, "EFAC -be A 1; EFAC -be B 1")
    append(release / f"{NAME}.par", "TNRedAmp -14\nTNRedGam 3\nTNRedC 5\nTNRedCorner 2\nTNDMC 0\n")
    (release / "ptaflow.toml").write_text("[noise]\nmost_draws = 30\n[noise.priors]\nefac = [0.5, 2]\n")
    shown = invoke(
        "run",
        release,
        "--out",
        tmp_path / "out",
        "--noise",
        "posterior",
        "--direct",
        "--workers",
        1,
        "--clock-dir",
        ZOO_CLOCK,
    ).output
    assert "upper end of its prior, so it is understated: A_efac." in shown
    assert "held as it was given, and not sampled: red." in shown
    edit(release / "ptaflow.toml", "most_draws = 30", "most_draws = 30\ninfer = 'posterior'")
    edit(release / f"{NAME}.par", "TNRedCorner 2", "EQUAD -be A 1\nECORR -be A 1\nECORR MJD 0 99999 1")
    run(release, tmp_path / "out", **OPTIONS)
    assert not open_tree(tmp_path / "out")["noise"]["converged"].item()
    assert "has not converged" in invoke("show", tmp_path / "out").output


def test_held_white_noise_stays_and_may_leave_nothing_to_sample(tmp_path):
    release = write_release(tmp_path / "release", {"A_efac": 2.0}, "EFAC -be A 2")
    noise = {**QUICK, "infer": "choose", "hold_white": True, "candidates": ["red"]}
    assert run(release, tmp_path / "out", noise=noise, **OPTIONS).ok
    tree = open_store(tmp_path / "out")
    assert tree["noise"]["log_bayes_factor"].sel(process="red") < 0
    (dictionary,) = export(tmp_path / "out", tmp_path / "keys", "noise")
    assert json.loads(dictionary.read_text())[f"{NAME}_A_efac"] == pytest.approx(2)
    assert "no red" in report(tmp_path / "out", tmp_path / "page.html").read_text("utf-8")


def test_the_variants_of_a_comparison_share_the_baselines_noise_whatever_their_dialect(tmp_path):
    release = write_release(tmp_path / "release", changes="EFAC -be A 1; EFAC -be B 1")
    noise = {**QUICK, "infer": "posterior"}
    assert compare(release, tmp_path / "out", dialects=["exact", "pint"], noise=noise, **OPTIONS).ok
    first, second = attributes(tmp_path / "out", f"pulsars/{NAME}")["variants"]
    assert "dm_gp_log10_A" in first["inferred_noise"]  # which the par file lacked
    assert second["log_likelihood"] == pytest.approx(first["log_likelihood"], abs=0.5)


def test_a_pulsar_of_several_releases_keeps_their_noise_and_the_run_says_so(tmp_path):
    sources = [small_release(tmp_path / "one", ["bt", "dd"]), small_release(tmp_path / "two", ["bt"])]
    drop_last_toas(sources[0] / "bt.tim", 80)
    result = run(sources, tmp_path / "out", alerts=False, noise={**QUICK, "infer": "posterior"})
    assert result.analysed == {"noise": ["dd"]}
    assert any("several releases" in note and note.endswith(": bt.") for note in result.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("chose", "noise.infer should be 'posterior' or 'choose'"),
        ({"priors": {"efac": [2, 1]}}, "noise.priors.efac should be a lower and a higher value"),
        ({"priors": {"efacs": [1, 2]}}, "Did you mean 'efac'"),
        ({"candidates": ["blue"]}, "noise.candidates should be"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, settings, message):
    with pytest.raises(UsageError, match=message):
        run(tmp_path, tmp_path / "out", noise=settings)


def test_an_estimate_with_an_efac_far_from_one_gets_a_warning(tmp_path):
    observed = observe(errors=(1e-6, 1e-6))
    found = observed.run(
        tmp_path, observed.white(0) * np.where(observed.backend == "A", 0.2, 1), fit={"estimate_noise": True}
    )
    (note,) = (note for note in found.attrs["warnings"] if "EFAC far from 1" in note)
    assert "for -be A" in note
    assert "for -be B" not in note
