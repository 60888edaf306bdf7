"""The search with the ephemeris's errors marginalised: against dense algebra, and with a wrong orbit of Jupiter."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import ks_2samp
from support import ZOO_CLOCK
from support.invented_array import array
from support.invented_pulsars import red_covariance
from support.searches import QUICK, DenseArray, log_normal, power_law_covariance
from support.spk_files import de440_position, write_spk
from typer.testing import CliRunner

from ptaflow.data_catalog.ephemerides import read_ephemeris
from ptaflow.flows.cli import app
from ptaflow.pipeline import ArrayLikelihood, compare, open_store, plots, run
from ptaflow.pipeline.analyses.search import comparison, doubts
from ptaflow.pipeline.analyses.search.plan import search_model
from ptaflow.pipeline.analyses.search.settings import SearchConfig
from ptaflow.pipeline.analyses.search.stored_shares import stored_reduction
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.array.ephemeris_errors import PRIORS, residual_partials
from ptaflow.timing.array.search.coupling import coupled_posterior
from ptaflow.timing.array.search.posterior import Posterior, quantiles
from ptaflow.timing.array.search.scan import Scan
from ptaflow.timing.errors import UsageError

pytestmark = pytest.mark.xdist_group("ephemeris-errors")
LATE_DAYS = 4e-4  # Jupiter is this far behind in its orbit: 450 km, or 2.3 widths of the prior
SEARCH = {**QUICK, "draws": 100, "red_frequencies": 8, "red_index_prior": [3, 5], "red_amplitude_prior": [-18, -13]}
SCALE = 1.5
# So few cells that every combination of three pulsars' can be summed.
SMALL = {
    **SEARCH, "draws": 1000, "spectrum_draws": 300, "frequencies": 1, "red_frequencies": 30, "ephemeris_errors": True,
    "amplitude_prior": [-15.5, -13.5], "red_amplitude_prior": [-14.7, -13.7], "red_index_prior": [4, 4.5],
    "ephemeris_prior_scale": SCALE,
}  # fmt: skip


@pytest.fixture(scope="module")
def wrong(tmp_path_factory):
    def shift(mjd):
        return (de440_position(5, mjd) - de440_position(5, mjd - LATE_DAYS)) / 1048.35

    return write_spk(tmp_path_factory.mktemp("kernel") / "wrong.bsp", [(43_000, 57_000, shift)])


def release(folder, count, log_amplitude=-30.0):
    for seed, pulsar in enumerate(array()[:count]):
        values, vectors = np.linalg.eigh(red_covariance(pulsar.mjd, log_amplitude, 13 / 3, 4))
        red = vectors @ (np.sqrt(np.abs(values)) * np.random.default_rng(100 + seed).normal(size=len(values)))
        pulsar.write(folder, pulsar.white(seed) + red)
    return folder


def search_in(store):
    return xr.open_zarr(f"{store}/search", chunks=None).load()


def shown(store):
    return " ".join(CliRunner().invoke(app, ["show", str(store)]).output.split())


@pytest.fixture(scope="module")
def small(tmp_path_factory, wrong):
    """The store, the dense array, and each pulsar's columns of errors."""
    folder = tmp_path_factory.mktemp("small")
    store = folder / "store"
    assert run(release(folder / "in", 3, -14.2), store, clock_dir=ZOO_CLOCK, ephemeris=wrong, search=SMALL).ok
    dense, ephemeris, ends = (
        DenseArray(store, folder / "feather", 1),
        read_ephemeris(wrong, "W"),
        search_in(store).attrs,
    )
    middle = (ends["first_mjd"] + ends["last_mjd"]) / 2
    columns = [
        SCALE * null.T @ residual_partials(ephemeris, np.sort(pulsar.mjd), middle, np.array(direction))
        for null, pulsar, direction in zip(dense.null, array(), dense.directions, strict=False)
    ]
    return store, dense, columns


@pytest.mark.parametrize("correlation", [None, "hellings_downs"])
def test_the_public_likelihood(small, correlation):
    store, dense, columns = small
    likelihood, errors = ArrayLikelihood(store, correlation), np.vstack(columns)
    plain = ArrayLikelihood(store, correlation, ephemeris_errors=False)
    overlap, residual = dense.hellings_downs if correlation else np.eye(3), np.concatenate(dense.residuals)
    for values in np.random.default_rng(0).uniform(*likelihood.bounds.T, (3, 7)):
        covariance = np.block(dense.covariance(dict(zip(likelihood.parameter_names, values, strict=True)), overlap))
        gain = log_normal(residual, covariance + errors @ errors.T) - log_normal(residual, covariance)
        assert likelihood(values) - plain(values) == pytest.approx(gain, abs=2e-3)


def exact(small, common):
    """ln L, and the errors' mean and variance, for every combination of cells. `common(a)` is a covariance."""
    _, dense, columns = small
    own = []
    for a, errors in enumerate(columns):
        noise = dense.white[a] + common(a) + 100.0 ** np.arange(-14.65, -13.7, 0.1)[:, None, None] * dense.unit[a]
        both = np.column_stack([errors, dense.residuals[a]])
        products = both.T @ np.linalg.solve(noise, both)
        products[:, -1, -1] += np.linalg.slogdet(noise)[1]
        own.append(products)
    total = np.array([sum(chosen) for chosen in product(*own)])
    precision, right = total[:, :-1, :-1] + np.eye(len(PRIORS)), total[:, :-1, -1]
    mean = np.linalg.solve(precision, right[..., None])[..., 0]
    return ((mean * right).sum(axis=1) - total[:, -1, -1] - np.linalg.slogdet(precision)[1]) / 2, mean, precision


def test_the_posteriors_are_the_sums_over_every_combination_of_cells(small, wrong):
    store, dense, _ = small
    search, amplitudes = search_in(store), np.arange(-15.475, -13.5, 0.05)
    dense.unit, shapes = [dense.red(a, 0.0, 4.25) for a in range(3)], [dense.common(a, a, 0.0) for a in range(3)]
    found = [exact(small, lambda a, level=level: 100.0**level * shapes[a]) for level in amplitudes]
    log_likelihood, means, precision = map(np.array, zip(*found, strict=True))
    factor = logsumexp(log_likelihood) - np.log(len(amplitudes)) - logsumexp(exact(small, lambda _: 0.0)[0])
    assert search.common_log_bayes_factor == pytest.approx(factor, abs=0.05)
    mass = np.exp(log_likelihood - logsumexp(log_likelihood))
    below = np.interp(search.common_log10_amplitude, amplitudes + 0.025, np.cumsum(mass.sum(axis=1)))
    np.testing.assert_allclose(below, search.percentile / 100, atol=0.015)

    plain = sum(
        logsumexp([log_normal(r, white + 100.0**red * unit) for red in np.arange(-14.65, -13.7, 0.1)])
        for r, white, unit in zip(dense.residuals, dense.white, dense.unit, strict=True)
    )
    few = {"ephemeris_errors": False, "draws": 16, "spectrum_draws": 16}
    run(store.parent / "in", store.parent / "plain", clock_dir=ZOO_CLOCK, ephemeris=wrong, search=SMALL | few)
    other = search_in(store.parent / "plain")
    gain = logsumexp(log_likelihood) - np.log(len(amplitudes)) - plain
    assert search.log_evidence - other.log_evidence + other.common_log_bayes_factor == pytest.approx(gain, abs=0.05)
    assert search.log_bayes_factor_without_errors == pytest.approx(other.common_log_bayes_factor.item())
    np.testing.assert_allclose(search.log10_amplitude_without_errors, other.common_log10_amplitude)

    generator = np.random.default_rng(0)
    chosen = np.unravel_index(generator.choice(mass.size, 4000, p=mass.ravel()), mass.shape)
    expected = (
        means[chosen]
        + (np.linalg.cholesky(np.linalg.inv(precision[chosen])) @ generator.normal(size=(4000, len(PRIORS), 1)))[..., 0]
    )
    draws = search.draw_ephemeris_error.values / (SCALE * PRIORS)
    np.testing.assert_allclose(search.ephemeris_prior, SCALE * PRIORS)
    assert max(ks_2samp(draws, expected).statistic) < 0.07

    # With correlations the errors are marginalised too, which the draws' own weights confirm.
    weights = search.hd_log_weight.dropna("draw")
    assert search.hd_log_bayes_factor == pytest.approx(logsumexp(weights) - np.log(len(weights)), abs=0.1)

    # With one frequency, the free spectrum is the same likelihood on another axis.
    rms = np.arange(-9.9, -4, 0.2)
    unit = power_law_covariance(np.zeros(1), np.zeros(1), dense.span, 1, 0.0, 13 / 3).item() ** 0.5
    spectrum = np.array([logsumexp(exact(small, lambda a, r=r: 100.0**r / unit**2 * shapes[a])[0]) for r in rms])
    below = np.interp(search.spectrum_log10_rms[0], rms + 0.1, np.cumsum(np.exp(spectrum - logsumexp(spectrum))))
    np.testing.assert_allclose(below, search.percentile / 100, atol=0.06)
    # So is the free index, at each index.
    steep = [dense.common(a, a, 0.0, 4.975) for a in range(3)]
    levels = search.joint_log10_amplitude.values[5::15]
    expected = np.array([logsumexp(exact(small, lambda a, k=k: 100.0**k * steep[a])[0]) for k in levels])
    miss = np.log(search.joint_posterior.values[5::15, -1]) - expected
    assert np.ptp(miss[expected > expected.max() - 4]) < 0.3


def test_the_stated_sampling_errors_are_the_scatter_between_seeds(small):
    store = Store.at(small[0])
    shares = store.pulsars("search_shares").values()
    model = search_model(SearchConfig(**SMALL), store.pulsars())
    plain = Posterior([Scan(*(share.array(name) for name in Scan.__annotations__)) for share in shares], model)
    pulsars, half = [stored_reduction(share, 0) for share in shares], np.array(0.5)
    found = [coupled_posterior(pulsars, plain, 16, np.random.default_rng(seed)) for seed in range(16)]
    scatter = np.std([(own.log_evidence, quantiles(own.amplitudes, own.mass, half)) for own in found], axis=0, ddof=1)
    stated = np.mean([(own.evidence_error, own.quantile_errors(half)) for own in found], axis=0)
    assert np.abs(np.log2(stated / scatter)).max() < 1


def test_poor_sampling_and_a_prior_too_narrow_are_reported(small):
    values = {name: variable.values for name, variable in search_in(small[0]).variables.items()}
    assert list(doubts._about_the_ephemeris(values)) == []
    rough = values | {"common_log_bayes_factor_uncertainty": 0.2}
    assert list(doubts._about_the_ephemeris(rough | {"common_log_bayes_factor": 19.0})) == []
    [doubt] = doubts._about_the_ephemeris(rough | {"common_log_bayes_factor": 2.0})
    assert "its ln, 2.0, is off by 0.20" in doubt
    values |= {"ephemeris_effective_share": 0.03, "draw_ephemeris_error": values["draw_ephemeris_error"] * 1e3}
    first, second = doubts._about_the_ephemeris(values)
    assert "has not converged: 3% of its draws" in first
    assert "jupiter_longitude" in second


def test_each_of_several_preferred_variants_has_its_own_bayes_factor():
    evidence = np.log([1.0, 8.0, 20.0])
    search = SimpleNamespace(array=lambda name, k=0: np.array(["A", "B", "C"]) if name == "variant" else evidence[k])
    assert comparison._preference(search) == "The pulsars prefer C or B to A, by Bayes factors of 8 to 20."


def test_a_wrong_orbit_of_jupiter_passes_for_a_common_process_only_in_the_plain_search(tmp_path, wrong):
    source, store = release(tmp_path / "in", 10), tmp_path / "store"
    options = {"ephemerides": ["DE440", wrong], "clock_dir": ZOO_CLOCK}
    assert compare(source, store, **options, search=SEARCH).ok
    plain, text = search_in(store), shown(store)
    assert plain.detected.values.tolist() == [False, True]
    assert plain.log_evidence[0] > plain.log_evidence[1] + 10
    assert text.startswith("The choice matters: the verdict is none under DE440 and dipole under WRONG")
    assert open_store(store).pta.variant("WRONG")["search"].attrs["verdict"] == "dipole"
    assert "The pulsars prefer DE440 to WRONG" in text
    assert "100% is Jupiter's orbit" in text
    with pytest.raises(UsageError, match="ephemeris_errors = true"):
        plots.ephemeris_errors(open_store(store))

    assert compare(source, store, **options, search={**SEARCH, "ephemeris_errors": True}).processed == {}
    search = search_in(store)
    assert (search.common_log_bayes_factor < 0).all()
    assert [own["verdict"] for own in search.attrs["variants"]] == ["none", "none"]
    assert search.log_evidence[0] > search.log_evidence[1]
    assert search.ephemeris_log_bayes_factor[0] < 0 < search.ephemeris_log_bayes_factor[1]
    assert abs(search.snr[1].sel(orf="dipole").mean()) < 1 < 3 < plain.snr[1].sel(orf="dipole").mean()
    _, low, median, high, _ = search.ephemeris_error[1].sel(ephemeris_parameter="jupiter_longitude").values
    assert low > 0
    assert abs(median - LATE_DAYS * 2 * np.pi / 4332.6) < 1.5 * (high - low)
    assert shown(store).startswith("Nothing is new since the run before. The choice does not matter")
    assert len(plots.ephemeris_errors(open_store(store)).get_legend().texts) == 2


def test_a_common_process_is_recovered_under_the_wrong_orbit(tmp_path, wrong):
    search = {**SEARCH, "ephemeris_errors": True, "asteroid_belt": False}
    run(release(tmp_path / "in", 10, -14.3), tmp_path / "store", ephemeris=wrong, clock_dir=ZOO_CLOCK, search=search)
    found = search_in(tmp_path / "store")
    assert found.common_log_bayes_factor > np.log(10)
    assert found.headline_log10_amplitude[0] < -14.3 < found.headline_log10_amplitude[-1]
    assert len(found.ephemeris_parameter) == 17
    assert "errors, without the asteroid belt, are marginalised" in shown(tmp_path / "store")
    assert found.common_log10_amplitude[0] < -14.3 < found.common_log10_amplitude[-1]
