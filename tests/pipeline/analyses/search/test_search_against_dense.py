"""Each product of a search, against dense algebra on the exported pulsars or against another sampler."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support.searches import PULSARS, DenseArray, log_normal

from ptaflow.pipeline import ArrayLikelihood, open_store
from ptaflow.timing.errors import UsageError

pytestmark = pytest.mark.xdist_group("dense-search")
RED_AMPLITUDES, RED_INDICES = np.arange(-19.95, -11, 0.1), np.arange(0.25, 7, 0.5)


@pytest.fixture(scope="module")
def dense(searched_store, tmp_path_factory):
    return DenseArray(searched_store, tmp_path_factory.mktemp("feather"))


@pytest.fixture(scope="module")
def search(searched_store):
    return open_store(searched_store)["search"].to_dataset().load()


def point_of(search, draw):
    point = {"gw_log10_A": search.draw_log10_amplitude.values[draw]}
    for k, name in enumerate(search.pulsar.values):
        point[f"{name}_red_noise_log10_A"] = search.draw_red_log10_amplitude.values[draw, k]
        point[f"{name}_red_noise_gamma"] = search.draw_red_index.values[draw, k]
    return point


def over_the_grid(dense, a, common):
    """ln L of one pulsar on (index, amplitude) of its red noise, with this covariance beside it."""
    root = np.linalg.inv(np.linalg.cholesky(dense.white[a] + common))
    rows = []
    for index in RED_INDICES:
        values, vectors = np.linalg.eigh(root @ dense.red(a, 0.0, index) @ root.T)
        variances = 1 + 100.0 ** RED_AMPLITUDES[:, None] * np.maximum(values, 0)
        rows.append(-((vectors.T @ root @ dense.residuals[a]) ** 2 / variances + np.log(variances)).sum(axis=1) / 2)
    return np.array(rows) + np.log(np.diag(root)).sum()


@pytest.fixture(scope="module")
def tables(dense):
    """Common amplitudes, and ln L on (pulsar, none and then those, red index, red amplitude)."""
    amplitudes = np.append(-30.0, np.arange(-17.975, -12, 0.05))
    units = [dense.common(a, a, 0.0) for a in range(len(dense.names))]
    red = {(a, index): dense.red(a, 0.0, index) for a in range(len(units)) for index in RED_INDICES}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dense, "red", lambda a, _, index: red[a, index])
        found = [[over_the_grid(dense, a, 100.0**level * unit) for level in amplitudes] for a, unit in enumerate(units)]
    return amplitudes[1:], np.array(found)


@pytest.mark.parametrize("correlation", [None, "hellings_downs"])
def test_the_public_likelihood(searched_store, dense, correlation):
    likelihood = ArrayLikelihood(searched_store, correlation, free_index=True)
    overlap = dense.hellings_downs if correlation else np.eye(len(dense.names))
    low, high = likelihood.bounds.T
    rows = np.random.default_rng(0).uniform(low, np.where(high < 0, -13, high - 1), (6, len(low)))
    points = [dict(zip(likelihood.parameter_names, row, strict=True)) for row in rows]
    ours = np.array([likelihood(row) for row in rows])
    expected = np.array([dense.log_likelihood(point, overlap) for point in points])
    assert np.ptp(expected) > 10
    np.testing.assert_allclose(ours - ours[0], expected - expected[0], atol=5e-3, rtol=1e-5)
    assert likelihood(points[0]) == ours[0]


def test_the_public_likelihood_says_what_is_wrong(searched_store):
    with pytest.raises(UsageError, match="no correlation 'hd'"):
        ArrayLikelihood(searched_store, "hd")
    with pytest.raises(UsageError, match=r"unknown setting 'search\.frequency'"):
        ArrayLikelihood(searched_store, frequency=3)
    with pytest.raises(UsageError, match="_red_noise_log10_A has no value"):
        ArrayLikelihood(searched_store)({"gw_log10_A": -14.0})
    with pytest.raises(UsageError, match="give 19 values"):
        ArrayLikelihood(searched_store)([1.0])


def test_the_amplitude_and_its_bayes_factor(search, tables):
    amplitudes, table = tables
    marginal = logsumexp(table, axis=(2, 3))
    gain = (marginal[:, 1:] - marginal[:, :1]).sum(axis=0)
    assert search.common_log_bayes_factor.item() == pytest.approx(logsumexp(gain) - np.log(len(gain)), abs=0.02)
    uniform_red = logsumexp(table[:, 1:] + RED_AMPLITUDES * np.log(10), axis=(2, 3)).sum(axis=0)
    for weights, expected, levels in (
        (gain, search.common_log10_amplitude, search.percentile / 100),
        (gain + amplitudes * np.log(10), search.common_log10_upper_limit, 0.95),
        (uniform_red + amplitudes * np.log(10), search.uniform_red_log10_upper_limit, 0.95),
    ):
        cumulative = np.cumsum(np.exp(weights - logsumexp(weights)))
        np.testing.assert_allclose(expected, np.interp(levels, cumulative, amplitudes + 0.025), atol=0.01)
    assert search.common_log10_amplitude[0] < np.log10(2e-14) < search.common_log10_amplitude[-1]


def test_red_noise_and_dropout(search, tables):
    _, table = tables
    marginal = logsumexp(table, axis=(2, 3))
    for a in range(len(table)):
        others = marginal[:, 1:].sum(axis=0) - marginal[a, 1:]
        factor = logsumexp(others + marginal[a, 1:]) - logsumexp(others) - marginal[a, 0]
        assert search.log_dropout_factor[a].item() == pytest.approx(factor, abs=0.02)
        mass = logsumexp(table[a, 1:] + others[:, None, None], axis=0)
        assert np.abs(search.red_posterior[a] * 0.05 - np.exp(mass - logsumexp(mass))).sum() < 0.02


def test_the_posterior_with_a_free_index(search, dense):
    density = search.joint_posterior
    best = density.argmax(...)
    found, expected = [], []
    for across, along in ((0, 0), (4, 0), (-6, 5), (9, -14)):
        place = density[best["joint_log10_amplitude"] + across, best["joint_index"] + along]
        level, index = place.joint_log10_amplitude.item(), place.joint_index.item()
        found.append(np.log(place.item()))
        expected.append(
            sum(logsumexp(over_the_grid(dense, a, dense.common(a, a, level, index))) for a in range(PULSARS))
        )
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=0.05)


def test_the_optimal_statistic_and_the_weights(search, dense):
    pairs = list(zip(*np.triu_indices(len(dense.names), 1), strict=True))
    overlap = np.array([dense.hellings_downs[pair] for pair in pairs])
    for draw in range(3):
        point = point_of(search, draw)
        blocks = dense.covariance(point, np.eye(len(dense.names)))
        inverse = [np.linalg.inv(blocks[a][a]) for a in range(len(blocks))]
        filters = [(inverse[a] @ (unit := dense.common(a, b, 0.0)) @ inverse[b], unit) for a, b in pairs]
        sums = np.array(
            [dense.residuals[a] @ f @ dense.residuals[b] for (a, b), (f, _) in zip(pairs, filters, strict=True)]
        )
        information = np.array([np.vdot(*both) for both in filters])
        snr = overlap @ sums / np.sqrt(overlap**2 @ information)
        assert search.snr.sel(orf="hellings_downs")[draw].item() == pytest.approx(snr, abs=2e-3)
        assert search.snr.sel(orf="monopole")[draw].item() == pytest.approx(
            sums.sum() / information.sum() ** 0.5, abs=2e-3
        )
        ratio = dense.log_likelihood(point, dense.hellings_downs) - log_normal(
            np.concatenate(dense.residuals), np.block(blocks)
        )
        assert search.hd_log_weight[draw].item() == pytest.approx(ratio, abs=5e-3)
    weights = np.exp(search.hd_log_weight.dropna("draw").values)
    error = np.hypot(weights.std() / weights.mean() / len(weights) ** 0.5, search.hd_log_bayes_factor_uncertainty)
    assert abs(search.hd_log_bayes_factor - np.log(weights.mean())) < 3 * error < 0.3


def test_the_draws_follow_the_posterior(search):
    below = (search.draw_log10_amplitude < search.common_log10_amplitude).mean("draw")
    np.testing.assert_allclose(below, search.percentile / 100, atol=0.07)
    below = (search.draw_red_index < search.red_index.sel(percentile=50)).mean()
    assert below == pytest.approx(0.5, abs=0.08)
