"""The parts of a search that draw at random, on invented products with known answers."""

import numpy as np
import pytest
from scipy.special import logsumexp

from ptaflow.timing.array.background import correlation_matrix
from ptaflow.timing.array.search.convergence import diagnose
from ptaflow.timing.array.search.filtered import Filtered
from ptaflow.timing.array.search.free_spectrum import sample_spectrum
from ptaflow.timing.array.search.model import SearchModel
from ptaflow.timing.array.search.red_noise import RedModes
from ptaflow.timing.array.search.reduction import ReducedPulsar
from ptaflow.timing.noise.model import fourier_basis

MODEL = SearchModel(50_000.0, 53_652.5, 2, 13 / 3, (-18, -12), (0, 7), (-15, -13), (3, 5))
SIGMA = 3e-7


def test_the_free_spectrum_agrees_with_a_sum_over_a_grid():
    """Two frequencies fit on one grid. Red noise at the same frequencies competes with them."""
    generator, pulsars = np.random.default_rng(1), []
    levels = np.arange(-8.975, -5, 0.05)
    total = np.zeros((len(levels),) * 2)
    for _ in range(4):
        basis = fourier_basis(generator.uniform(0, 0.8 / MODEL.fundamental, 30), MODEL.fundamental, 2)
        residual = basis @ (generator.normal(size=4) * [6e-7, 6e-7, 1e-7, 1e-7]) + SIGMA * generator.normal(size=30)
        columns = np.column_stack([basis, basis, residual]) / SIGMA
        products = columns.T @ columns
        products[-1, -1] = 0.0
        pulsars.append(ReducedPulsar(np.ones(3), MODEL.fundamental, 2, products, 0.0))
        common = np.repeat(100.0 ** np.stack(np.meshgrid(levels, levels, indexing="ij"), axis=-1), 2, axis=-1)
        cells = []
        for index in MODEL.red_indices:
            for amplitude in MODEL.red_amplitudes:
                variances = common + pulsars[-1].red_variances(amplitude, index)
                matrix = products[:4, :4] + np.eye(4) / variances[..., None]
                solved = np.linalg.solve(matrix, products[:4, -1:])[..., 0]
                cells.append((solved @ products[:4, -1] - np.linalg.slogdet(matrix)[1] - np.log(variances).sum(-1)) / 2)
        total += logsumexp(cells, axis=0)
    chains = sample_spectrum(RedModes.of(pulsars, MODEL), np.ones((4, 80)), (-9, -5), 1200, generator)
    mass = np.exp(total - logsumexp(total))
    for k in range(2):
        sampled = (chains[..., k].ravel() < levels[:, None] + 0.025).mean(axis=1)
        assert np.abs(sampled - np.cumsum(mass.sum(axis=1 - k))).max() < 0.05
    assert diagnose(chains)[0].max() < 1.02


def test_the_errors_of_sums_over_pairs_include_their_covariance():
    generator, count, size = np.random.default_rng(2), 6, 4
    directions = generator.normal(size=(count, 3))
    overlap = correlation_matrix(directions / np.linalg.norm(directions, axis=1, keepdims=True), "hellings_downs")
    roots = generator.normal(size=(count, size, size))
    noise = roots @ roots.mT / 20
    grams = np.linalg.inv(noise + np.eye(size))
    data = np.linalg.cholesky(overlap) @ generator.normal(size=(40_000, count, size))
    data += (roots @ generator.normal(size=(40_000, count, size, 1)))[..., 0] / 20**0.5
    signals = (grams @ data[..., None])[..., 0]
    weights = np.triu(overlap > 0, 1) * 1.0
    sums = np.einsum("ab,nai,nbi->n", weights, signals, signals)
    filtered, along_pairs = Filtered(signals[0], grams), weights[np.triu_indices(count, 1)][None]
    (variance,) = filtered.variance_of_sums(along_pairs, overlap, 40_000, generator)
    (without,) = filtered.variance_of_sums(along_pairs, np.eye(count), 40_000, generator)
    assert variance == pytest.approx(sums.var(), rel=0.04)
    assert variance > 1.15 * without


def test_convergence_is_judged_by_agreement_and_by_memory():
    generator = np.random.default_rng(3)
    chains = generator.normal(size=(4, 4000, 3))
    for step in range(1, 4000):
        chains[:, step, 1] += 0.8 * chains[:, step - 1, 1]
    chains[0, :, 2] += 1.5
    r_hat, effective = diagnose(chains)
    assert r_hat[:2].max() < 1.01 < 1.1 < r_hat[2]
    np.testing.assert_allclose(effective[:2], [16_000, 16_000 * 0.2 / 1.8], rtol=0.15)
