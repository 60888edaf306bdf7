"""A search as part of a run: what is redone, what is said, and what a user sees."""

import shutil

import numpy as np
import pytest
import xarray as xr
from support import ZOO_CLOCK, open_tree
from support.searches import PULSARS, QUICK, TOAS
from typer.testing import CliRunner

from ptaflow.flows.cli import app
from ptaflow.pipeline import compare, open_store, plots, report, run, simulate
from ptaflow.pipeline.accounts import accounts_of
from ptaflow.pipeline.analyses.search import population_prior, usual_prior
from ptaflow.pipeline.config import load_config
from ptaflow.pipeline.products.news import news_of
from ptaflow.pipeline.reports.night_report import night_report
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.errors import UsageError


def search_in(store):
    return xr.open_zarr(f"{store}/search", chunks=None).load()


def shown(store):
    return CliRunner().invoke(app, ["show", str(store)]).output


@pytest.fixture
def release(searched_release, tmp_path):
    """Three of its pulsars."""
    others = [f"{par.stem}.*" for par in sorted(searched_release.glob("*.par"))[3:]]
    return shutil.copytree(searched_release, tmp_path / "release", ignore=shutil.ignore_patterns(*others))


def test_the_fixed_names_open_without_ptaflow(searched_store):
    search = open_tree(searched_store)["search"]
    assert search["common_log10_amplitude"]["percentile"].values.tolist() == [5, 16, 50, 84, 95]
    assert search["snr"].dims == ("draw", "orf")
    assert search["orf"].values.tolist() == ["hellings_downs", "monopole", "dipole"]
    assert search.attrs["settings"]["red_amplitude_prior"] == [-20, -11]


def test_only_what_has_changed_is_redone(release, tmp_path):
    store = tmp_path / "store"
    names = run(release, store, search=QUICK).searched
    first = search_in(store)
    assert len(names) == 3
    assert run(release, store, search=QUICK).searched == []
    assert run(release, store, search={**QUICK, "seed": 1}).searched == []
    assert not np.array_equal(search_in(store).snr, first.snr)
    xr.testing.assert_equal(search_in(store).common_posterior, first.common_posterior)

    with (release / f"{names[2]}.par").open("a") as par:
        par.write("TNGlobalEF 1.3\n")
    assert run(release, store, search=QUICK).searched == [names[2]]
    run(release, tmp_path / "afresh", search=QUICK)
    xr.testing.assert_equal(search_in(store), search_in(tmp_path / "afresh"))
    assert not np.array_equal(search_in(store).common_posterior, first.common_posterior)

    result = run(release, store)
    assert (result.processed, set(open_tree(store).children)) == (
        {},
        {"alerts", "alert_scans", "pulsars", "array", "runs"},
    )
    assert "the last run's search is removed" in result.warnings[0]


def test_a_piece_that_runs_out_of_memory_is_named_and_the_others_are_kept(release, tmp_path, monkeypatch):
    def exhausted(shares):
        raise MemoryError

    store = tmp_path / "store"
    with monkeypatch.context() as patch:
        patch.setattr(usual_prior, "free_spectrum", exhausted)
        [(what, why)] = run(release, store, search=QUICK, workers=1).failures.items()
    assert "spectrum" in what
    assert why.startswith("ran out of memory")
    assert "search" not in open_tree(store).children

    monkeypatch.setattr(usual_prior, "power_law", exhausted)
    monkeypatch.setattr(population_prior, "correlated", exhausted)
    assert run(release, store, search=QUICK, workers=1).ok
    assert list(open_tree(store)["search_shares"].children) == search_in(store).pulsar.values.tolist()


def test_each_variant_of_a_comparison_is_that_search(release, tmp_path):
    compare(release, tmp_path / "both", ephemerides=["DE440", "DE421"], search=QUICK)
    run(release, tmp_path / "one", ephemeris="DE421", search=QUICK)
    both, one = search_in(tmp_path / "both"), search_in(tmp_path / "one")
    assert both.snr.dims == ("variant", "draw", "orf")
    np.testing.assert_allclose(both.common_log10_amplitude[1], one.common_log10_amplitude, atol=1e-4)
    assert both.log_evidence[1].item() == pytest.approx(one.log_evidence.item(), abs=1e-3)
    assert both.log_evidence[0] != both.log_evidence[1]
    assert "Δ ln evidence" in shown(tmp_path / "both")
    tree = open_store(tmp_path / "both")
    assert tree.pta.variant("DE421")["search"]["snr"].dims == ("draw", "orf")
    np.testing.assert_allclose(both.population_log_bayes_factor[1], one.population_log_bayes_factor, atol=0.01)
    assert plots.whitened(tree, both.pulsar.values[0], variant="DE421").lines


def test_a_comparison_of_clocks_overlays_the_posteriors_and_says_whether_the_choice_matters(release, tmp_path):
    clocks, store = ["TT(TAI)", "TT(ZOO)"], tmp_path / "store"
    # These are not the clocks that the TOAs were made with, which would raise an alert.
    assert compare(release, store, clocks=clocks, clock_dir=ZOO_CLOCK, search=QUICK, alerts=False).ok
    search, ax = search_in(store), plots.amplitude(open_store(store))
    assert search.log_evidence[0] != search.log_evidence[1]
    curves = [line.get_ydata() for line in ax.lines if line.get_linestyle() == "-"]
    np.testing.assert_array_equal(curves, search.population_posterior.values[search.is_headline.values])
    assert [text.get_text() for text in ax.get_legend().texts] == clocks
    assert shown(store).startswith("The choice ")


def test_without_a_background_there_is_an_upper_limit(tmp_path):
    run(simulate(tmp_path / "release", pulsars=3, toas=40), tmp_path / "store", search=QUICK)
    search = search_in(tmp_path / "store")
    assert not search.detected
    limit, text = 10 ** search.population_log10_upper_limit.item(), " ".join(shown(tmp_path / "store").split())
    assert search.attrs["verdict"] == "none"
    assert text.startswith(f"No common process is detected: its amplitude is below {limit:.1e}")
    assert "The limit's prior is uniform in A from 1e-18 to 1e-12" in text
    assert f"{10 ** search.uniform_red_log10_upper_limit.item():.1e} with one uniform in amplitude" in text


def test_what_has_not_converged_or_leans_on_a_prior_says_so(release, tmp_path):
    run(
        release,
        tmp_path / "store",
        search={**QUICK, "amplitude_prior": [-18, -14.5], "red_amplitude_prior": [-20, -15]},
    )
    text = shown(tmp_path / "store")
    for words in ("the free spectrum has not converged", "common amplitude runs into", "χ²/dof is above 1.5"):
        assert words in text


def test_one_pulsar_is_stored_but_cannot_be_searched(tmp_path):
    result = run(simulate(tmp_path / "release", pulsars=1, toas=40), tmp_path / "store", search=True)
    assert (len(result.processed), list(result.failures)) == (1, ["the search"])
    assert "it needs 2 pulsars" in result.failures["the search"]


def test_the_summary_and_the_report_lead_with_the_result(searched_store, tmp_path):
    search = search_in(searched_store)
    sentence = "No common process is detected"
    assert shown(searched_store).startswith(sentence)
    page = report(searched_store, tmp_path / "report.html").read_text("utf-8")
    assert page.index(sentence) < page.index("Needs attention") < page.index("free variance at each frequency")
    square, error = search.amplitude_squared[:, 0].mean(), search.amplitude_squared_uncertainty[0]
    assert f"{square:.2g} ± {error:.2g}" in page
    assert error > 0.9 * (search.amplitude_squared / search.snr)[:, 0].mean()
    assert page.count("whitened residuals, and the posterior of the red noise") == PULSARS


def test_a_background_that_is_loud_past_the_frequencies_searched_gets_no_limit(searched_release, tmp_path):
    assert run(searched_release, tmp_path / "store", search={**QUICK, "frequencies": 2}, alerts=False).ok
    assert shown(tmp_path / "store").startswith("No common process is detected, and no limit is given")
    assert any("Raise search.frequencies" in warning for warning in search_in(tmp_path / "store").attrs["warnings"])


def test_the_plots_show_the_stored_numbers(searched_store, simulated_store):
    tree, search = open_store(searched_store), search_in(searched_store)
    name = search.pulsar.values[1]
    usual, headline = (line.get_ydata() for line in plots.amplitude(tree).lines[:2])
    np.testing.assert_array_equal(usual, search.common_posterior)
    np.testing.assert_array_equal(headline, search.population_posterior.values[search.is_headline.values][0])
    heights = plots.dropout(tree).collections[1].get_offsets()[:, 1]
    np.testing.assert_allclose(heights, np.sort(search.log_dropout_factor)[::-1] / np.log(10))
    assert len(plots.spectrum(tree).collections) == search.sizes["frequency"]
    low, high = plots.amplitude_and_index(tree).get_xlim()
    assert low < search.free_index[0] < search.free_index[-1] < high
    assert plots.red_noise(tree, name).get_title("left") == name
    drawn = np.concatenate([line.get_ydata() for line in plots.whitened(tree, name).lines[:-1]])
    assert len(drawn) == TOAS
    assert 0.4 < drawn.std() < 1.1
    assert f"S/N {search.snr[:, 0].mean():.1f}" in plots.correlations(tree).get_legend().get_texts()[1].get_text()
    with pytest.raises(UsageError, match="run with --search"):
        plots.spectrum(open_store(simulated_store))


def test_draws_are_laid_out_for_arviz(searched_store):
    tree = open_store(searched_store)
    for draws in (tree.pta.draws(), tree.pta.spectrum_draws()):
        assert {variable.dims[:2] for variable in draws.values()} == {("chain", "draw")}
    assert tree.pta.draws()["red_index"].dims[2] == "pulsar"
    np.testing.assert_array_equal(tree.pta.draws()["log10_amplitude"][0], tree["search"]["draw_log10_amplitude"])


def test_a_plain_run_with_incomplete_noise_gives_no_amplitude(tmp_path):
    release = simulate(tmp_path / "release", pulsars=5, toas=120, seed=1, background=1e-14)
    run(release, tmp_path / "complete")
    assert "Hellings-Downs: no amplitude is given" not in shown(tmp_path / "complete")
    for tim in release.glob("*.tim"):
        tim.write_text(tim.read_text().replace("FORMAT 1\n", "FORMAT 1\nEFAC 0.5\n"))
    run(release, tmp_path / "store")
    assert "no amplitude is given, because the noise models are incomplete: χ²/dof is" in shown(tmp_path / "store")
    page = report(tmp_path / "store", tmp_path / "report.html").read_text("utf-8")
    assert "Run with --search" in page
    assert "amplitude²" not in page


def test_the_flag_keeps_the_table_and_a_release_does_not_turn_the_search_on(release):
    assert load_config(release, release="epta-dr2new").search is None
    assert load_config(release, release="epta-dr2new", search=True).search.frequencies == 9
    with (release / "ptaflow.toml").open("a") as file:
        file.write("[search]\nfrequencies = 5\n")
    assert load_config(release, release="epta-dr2new", search=True).search.frequencies == 5
    assert load_config(release, search=False).search is None


def test_missing_noise_is_estimated_and_given_noise_is_kept(tmp_path):
    release, store = simulate(tmp_path / "release", pulsars=2, toas=200, seed=2), tmp_path / "store"
    bare, described = sorted(release.glob("*.par"))
    tim = bare.with_suffix(".tim")
    tim.write_text(tim.read_text().replace("FORMAT 1\n", "FORMAT 1\nEFAC 0.5\n"))
    described.write_text(described.read_text() + "TNGlobalEF 1.0\nTNDMAmp -16\nTNDMGam 2\nTNDMC 10\n")
    run(release, store)
    result = run(release, store, search={**QUICK, "estimate_noise": True})
    assert result.processed == {bare.stem: ["its missing noise is now estimated"]}
    tree = open_store(store)
    assert np.median(tree.pta[bare.stem].uncertainty / tree.pta[bare.stem].tim_uncertainty) == pytest.approx(2, rel=0.2)
    assert "TNDMAmp" in tree.pta[bare.stem].noise_parameter.values
    assert "noise_parameter" not in tree.pta[described.stem]
    np.testing.assert_allclose(tree["search"]["reduced_chi2"], 1, atol=0.25)
    assert list(run(release, store).processed) == [bare.stem]


def test_the_report_lists_its_warnings_and_the_night_report_and_the_history_have_the_result(release, tmp_path):
    result = run(release, tmp_path / "store", search=QUICK)
    store = Store.at(result.store)
    doubts = store.group("search").attributes["warnings"]
    page = report(result.store, tmp_path / "report.html").read_text("utf-8")
    assert page.count('<p class="concern warning"><b>warning</b>') >= len(doubts) > 0
    assert page.index("Needs attention") < page.index("the free spectrum has not converged")
    assert page.count(">TNRedAmp<") == 3
    accounts = accounts_of(store.products())
    night = night_report(result, {}, news_of(store.attributes(), {}, accounts), accounts=accounts)
    last, search = open_tree(result.store)["runs"].isel(run=-1), search_in(result.store)
    np.testing.assert_allclose(last["search_snr"], search.snr.mean("draw"))
    assert last["search_log10_amplitude"].sel(percentile=50) == search.common_log10_amplitude.sel(percentile=50)
    assert last["search_verdict"] == search.attrs["verdict"]
    assert f"Hellings-Downs S/N is {search_in(result.store).snr[:, 0].mean():.1f}" in night
    assert "the free spectrum has not converged" in night
