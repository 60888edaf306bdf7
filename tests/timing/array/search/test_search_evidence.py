"""The population of red noise and the posterior with correlations, against sums that take no short cut."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import logsumexp

from ptaflow.timing.array.background import ORFS, correlation_matrix
from ptaflow.timing.array.search.correlated import CorrelatedPosterior
from ptaflow.timing.array.search.evidence import Evidence
from ptaflow.timing.array.search.model import SearchModel
from ptaflow.timing.array.search.population import Population, RedPrior, fit_population
from ptaflow.timing.array.search.red_noise import RedModes
from ptaflow.timing.array.search.reduction import ReducedPulsar
from ptaflow.timing.array.search.scan import Scan, Scanner
from ptaflow.timing.array.search.shared_modes import SharedModes
from ptaflow.timing.noise.model import fourier_basis

MODEL = SearchModel(50_000.0, 53_652.5, 2, 13 / 3, (-16, -12.5), (0, 7), (-17, -13), (1, 6))
SIGMA = 1e-7


def invented(model, count, orf, log_amplitude, red_amplitude, seed):
    """Pulsars whose red noise has the frequencies of the common process, and the correlation matrix."""
    generator, size = np.random.default_rng(seed), 2 * model.frequencies
    directions = generator.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    matrix, pulsars = correlation_matrix(directions, orf), []
    shared = np.linalg.cholesky(matrix) @ generator.normal(size=(count, size)) * model.variances(log_amplitude) ** 0.5
    for direction, common in zip(directions, shared, strict=True):
        basis = fourier_basis(generator.uniform(0, 0.8 / model.fundamental, 30), model.fundamental, model.frequencies)
        red = generator.normal(size=size) * model.variances(generator.normal(red_amplitude, 0.2), 4.25) ** 0.5
        columns = np.column_stack([basis, basis, basis @ (common + red) + SIGMA * generator.normal(size=30)]) / SIGMA
        products = columns.T @ columns
        products[-1, -1] = 0.0
        pulsars.append(ReducedPulsar(direction, model.fundamental, model.frequencies, products, 0.0))
    return pulsars, matrix


def dense_log_likelihood(pulsars, covariance):
    """For the covariance of all the pulsars' Fourier coefficients, which may be a stack."""
    size = pulsars[0].red_size
    gram = linalg.block_diag(*(pulsar.products[:size, :size] for pulsar in pulsars))
    right = np.concatenate([pulsar.products[:size, -1] for pulsar in pulsars])
    matrix = np.eye(len(gram)) + covariance @ gram
    return (np.linalg.solve(matrix, covariance @ right[:, None])[..., 0] @ right - np.linalg.slogdet(matrix)[1]) / 2


def test_the_sum_over_the_population_is_that_over_plain_draws_of_its_prior():
    pulsars, _ = invented(MODEL, 8, "hellings_downs", -14.4, -14.2, 0)
    scans = [Scan(each.alone, each.fixed_index, np.empty(0)) for each in (Scanner(p, MODEL) for p in pulsars)]
    found, without = Evidence.uncorrelated(fit_population(scans, MODEL.amplitude_nodes, MODEL)[1], MODEL)

    generator, count = np.random.default_rng(1), 40_000
    cells = []
    for centres, means, widths in (
        (MODEL.red_indices, (1, 6), (0.25, 3)),
        (MODEL.red_amplitudes, (-16, -12), (0.1, 2)),
    ):
        mean, width = generator.uniform(*means, (count, 1)), stats.loguniform(*widths).rvs((count, 1), generator)
        cells.append(np.exp((own := stats.norm.logpdf(centres, mean, width)) - logsumexp(own, axis=1, keepdims=True)))
    share = np.where(generator.random((count, 1)) < 0.5, 0.999, generator.random((count, 1)))
    priors = share * (cells[0][..., None] * cells[1][:, None]).reshape(count, -1) + (1 - share) / len(scans[0].alone)
    tables = [np.column_stack([scan.alone, scan.fixed_index[:, ::5]]) for scan in scans]
    total = sum(np.log(priors @ np.exp(table - table.max(axis=0))) + table.max(axis=0) for table in tables)
    expected = logsumexp(total, axis=0) - np.log(count)

    assert without.log_evidence == pytest.approx(expected[0], abs=0.15)
    ours = np.interp(MODEL.amplitude_nodes[::5], MODEL.amplitudes, found.log_likelihood)
    likely = expected[1:] > expected.max() - 4
    assert likely.sum() > 4
    np.testing.assert_allclose(ours[likely], expected[1:][likely], atol=0.15)


@pytest.mark.parametrize("orf", ORFS)
def test_the_evidence_with_correlations_is_the_sum_over_every_combination_of_cells(orf):
    model = replace(MODEL, red_amplitude_prior=(-14.6, -14.0), red_index_prior=(4, 4.5), amplitude_prior=(-15.5, -13))
    pulsars, matrix = invented(model, 4, orf, -14.0, -14.3, 2)
    members = np.array([[-14.5, 0.1, 4, 1, 0.9], [-14.1, 0.2, 4, 1, 0.6]])
    priors = [Population(members, np.log([0.3, 0.7])).prior(model), RedPrior.uniform(model)]
    found = CorrelatedPosterior(pulsars, model, matrix, priors, np.random.default_rng(0)).evidences(-13.5, refits=0)

    cells, amplitudes = np.array(list(product(range(6), repeat=4))), model.amplitudes[5::10]
    red = np.array([model.variances(amplitude, 4.25) for amplitude in model.red_amplitudes])[cells].reshape(-1, 16, 1)
    covariances = (red * np.eye(16) + np.kron(matrix, np.diag(model.variances(level))) for level in amplitudes)
    tables = np.array([dense_log_likelihood(pulsars, covariance) for covariance in covariances])
    for prior, ours in zip(priors, found, strict=True):
        log_prior = logsumexp(np.log(prior.cells)[:, cells].sum(axis=-1) + prior.log_weights[:, None], axis=0)
        expected = logsumexp(tables + log_prior, axis=1)
        assert ours.log_evidence == pytest.approx(logsumexp(expected) - np.log(len(expected)), abs=0.1)
        mass, exact = (np.exp(curve - logsumexp(curve)) for curve in (ours.log_likelihood[5::10], expected))
        assert np.abs(np.cumsum(mass - exact)).max() < 0.04


def test_draws_of_the_chromatic_noise_are_averaged_over_with_the_cells():
    model = replace(MODEL, red_amplitude_prior=(-14.6, -14.2), red_index_prior=(4, 4.5), amplitude_prior=(-15.5, -13))
    first, matrix = invented(model, 3, "hellings_downs", -14.0, -14.3, 5)
    # Under a second draw each pulsar measures its coefficients far less well, and has a likelihood of its own.
    corners, prior = (
        [
            pulsar.products[:4, -1] @ np.linalg.solve(pulsar.products[:4, :4], pulsar.products[:4, -1])
            for pulsar in first
        ],
        RedPrior.log_uniform(model),
    )
    second = [replace(pulsar, products=pulsar.products / 300) for pulsar in first]
    for pulsar, corner in zip(second, corners, strict=True):
        pulsar.products[-1, -1] = corner / 300 - corner + 22
    stacks = [replace(a, products=np.array([a.products, b.products])) for a, b in zip(first, second, strict=True)]
    [found] = CorrelatedPosterior(stacks, model, matrix, [prior], np.random.default_rng(0)).evidences(-13.5)

    cells = np.array(list(product(range(4), repeat=3)))
    red = np.array([model.variances(amplitude, 4.25) for amplitude in model.red_amplitudes])[cells].reshape(-1, 12, 1)
    common = np.array([np.kron(matrix, np.diag(model.variances(level))) for level in model.amplitudes[5::10]])
    tables = [
        dense_log_likelihood(chosen, red * np.eye(12) + common[:, None])
        - sum(own.products[-1, -1] for own in chosen) / 2
        for chosen in product(*zip(first, second, strict=True))
    ]
    each = logsumexp(tables, axis=(1, 2)) - np.log(np.size(tables))
    assert found.log_evidence == pytest.approx(logsumexp(each), abs=0.1)
    mass = np.exp(each - logsumexp(each)).reshape(2, 2, 2)
    expected = [mass[0].sum(), mass[:, 0].sum(), mass[..., 0].sum()]
    np.testing.assert_allclose(found.chromatic_mass[::2], expected, atol=0.05)
    assert 0.1 < np.mean(expected) < 0.9


def test_a_signal_too_strong_to_reweight_is_recovered_and_two_seeds_agree():
    pulsars, matrix = invented(MODEL, 90, "hellings_downs", -14.0, -14.6, 3)
    priors, scanners = [RedPrior.log_uniform(MODEL)], (Scanner(pulsar, MODEL) for pulsar in pulsars)
    terms = priors[0].terms([Scan(each.alone, each.fixed_index, np.empty(0)) for each in scanners])
    first, second = (
        CorrelatedPosterior(pulsars, MODEL, matrix, priors, np.random.default_rng(seed)).evidences(-14.0)[0]
        for seed in (0, 1)
    )
    assert first.log_evidence > Evidence.uncorrelated(terms, MODEL)[0].log_evidence + 20
    assert abs(first.log_evidence - second.log_evidence) < 3 * np.hypot(first.error, second.error) < 0.5
    assert MODEL.amplitudes[first.log_likelihood.argmax()] == pytest.approx(-14.0, abs=0.06)


def test_the_strongest_patterns_hold_nearly_all_of_the_likelihood():
    pulsars, matrix = invented(MODEL, 300, "hellings_downs", -14.0, -17.0, 4)
    variances, bordered = MODEL.variances(-14.0), RedModes.of(pulsars, MODEL).common
    exact, apart = (dense_log_likelihood(pulsars, np.kron(m, np.diag(variances))) for m in (matrix, np.eye(300)))
    whole, strongest = (SharedModes.of(matrix, 4, most) for most in (4 * 300, 4 * 78))
    assert whole.log_likelihood(whole.sites(bordered, variances)) == pytest.approx(exact, abs=1e-3)
    assert strongest.log_likelihood(strongest.sites(bordered, variances)) == pytest.approx(
        exact, abs=0.01 * (exact - apart)
    )
