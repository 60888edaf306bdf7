"""The null distributions of the S/N, against closed forms and against simulated noise."""

import numpy as np
import pytest
from scipy import stats

from ptaflow.timing.array.background import correlation_matrix
from ptaflow.timing.array.search import significance
from ptaflow.timing.array.search.filtered import Filtered
from ptaflow.timing.array.search.significance import null_weights, phasors, shifted_snr, tail_probability


def invented(count, size, generator):
    """Each pulsar's Z, with a red spectrum and unequal sensitivities, and Hellings-Downs's Γ between them."""
    directions = generator.normal(size=(count, 3))
    overlap = correlation_matrix(directions / np.linalg.norm(directions, axis=1, keepdims=True), "hellings_downs")
    roots = generator.normal(size=(count, size, 3 * size)) * (np.arange(size)[:, None] // 2 + 1.0) ** -2
    strength = roots @ roots.mT * 10 ** generator.uniform(-2, 0, (count, 1, 1))
    return strength @ np.linalg.inv(np.eye(size) + strength), overlap - np.eye(count)


def snr_of(signals, grams, overlap):
    sums = np.einsum("...ai,...ai->...", signals, overlap @ signals)
    return sums / np.sqrt(2 * np.vdot(overlap**2, np.einsum("aij,bji->ab", grams, grams)))


@pytest.mark.parametrize("freedom", [2, 7, 300])
@pytest.mark.parametrize("snr", [-0.5, 0.0, 1.0, 5.0, 30.0])
def test_equal_weights_give_chi_squared_far_into_its_tail(freedom, snr):
    width = np.sqrt(2 * freedom)
    expected = stats.chi2.sf(freedom + snr * width, freedom)
    assert tail_probability(np.full(freedom, 1 / width), snr) == pytest.approx(expected, rel=1e-4, abs=0)


def test_the_exact_distribution_is_that_of_simulated_noise():
    generator = np.random.default_rng(0)
    grams, overlap = invented(8, 4, generator)
    signals = np.einsum("aij,naj->nai", np.linalg.cholesky(grams), generator.normal(size=(400_000, 8, 4)))
    simulated, weights = snr_of(signals, grams, overlap), null_weights(Filtered(signals[0], grams), overlap)
    for snr in (-1.0, 1.0, 3.0, 4.0):
        assert tail_probability(weights, snr) == pytest.approx(np.mean(simulated > snr), rel=0.1)
    assert tail_probability(weights, 4.0) > 30 * stats.norm.sf(4.0)


def test_a_large_array_needs_only_the_leading_eigenvalues(monkeypatch):
    grams, overlap = invented(60, 10, np.random.default_rng(1))
    filtered = Filtered(np.zeros((60, 10)), grams)
    leading = null_weights(filtered, overlap)
    monkeypatch.setattr(significance, "_MOST_FOR_ALL_EIGENVALUES", 600)
    whole = null_weights(filtered, overlap)
    assert len(leading) < len(whole) / 10
    for snr in (2.0, 5.0, 12.0):
        assert tail_probability(leading, snr) == pytest.approx(tail_probability(whole, snr), rel=0.1, abs=0)


def test_phase_shifts_give_uniform_p_values_without_correlation_and_undo_one():
    generator = np.random.default_rng(2)
    grams, overlap = invented(12, 6, generator)

    def p_value(signals, count):
        shifted = shifted_snr(phasors(Filtered(signals, grams), overlap)[None], overlap, count, generator)
        return np.mean(shifted >= snr_of(signals, grams, overlap))

    noise = np.einsum("aij,naj->nai", np.linalg.cholesky(grams), generator.normal(size=(400, 12, 6)))
    assert stats.kstest([p_value(signals, 300) for signals in noise], "uniform").pvalue > 0.01
    strongest = np.linalg.eigh(overlap)[1][:, -1:] * np.ones(6)
    assert p_value((grams @ strongest[..., None])[..., 0], 20_000) < 1e-4
