"""The common process and the optimal statistic: against enterprise, the mock data challenge and many simulations."""

from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import SHARED, array_in, needs_releases
from support.invented_array import HARMONICS, array, summaries_of
from support.invented_pulsars import YEAR, design_of, lazily, reference
from support.peers.enterprise_imports import needs_enterprise, prepare_enterprise

from ptaflow.timing.array import background, common_signals
from ptaflow.timing.array.common_process import common_process
from ptaflow.timing.array.summary import summarise
from ptaflow.timing.array.sums import ArraySums, smooth_basis
from ptaflow.timing.fitting.problem import Problem
from ptaflow.timing.formats.par.reader import parse_par
from ptaflow.timing.noise.model import Measurements
from ptaflow.timing.terms.astrometry import initial_direction

INDEX = 13 / 3


def realise(seed, amplitude, correlated):
    """White noise and a common red process, with or without the correlations of Hellings and Downs."""
    generator, pulsars = np.random.default_rng(seed), array()
    directions = np.array([initial_direction(pulsar.model) for pulsar in pulsars])
    x = (1 - directions @ directions.T) / 2 + np.eye(len(pulsars))
    correlation = np.where(np.eye(len(pulsars)), 1, correlated * (0.5 - x / 4 + 1.5 * x * np.log(x)))
    span = np.ptp(np.concatenate([pulsar.mjd for pulsar in pulsars])) * 86_400
    frequency = np.arange(1, HARMONICS + 1) / span
    spread = amplitude * np.sqrt(YEAR**3 / (12 * np.pi**2) * (frequency * YEAR) ** -INDEX / span)
    mixed = np.linalg.cholesky(correlation) @ (generator.normal(size=(len(pulsars), HARMONICS, 2)) @ [1, 1j]) * spread
    return [
        (np.exp(2j * np.pi * 86_400 * pulsar.mjd[:, None] * frequency) @ row).real
        + pulsar.toas.error * generator.normal(size=len(pulsar.toas))
        for pulsar, row in zip(pulsars, mixed, strict=True)
    ]


def analyse(summaries, basis=None):
    span = min(s.first for s in summaries), max(s.last for s in summaries)
    halves = [ArraySums.of(part, span, INDEX, HARMONICS, basis) for part in (summaries[:2], summaries[2:])]
    process = common_process(ArraySums.merged(halves))
    pairs = background.pair_correlations(process)
    overlap = background.overlap_functions(pairs.cosine)
    return SimpleNamespace(process=process, pairs=pairs, single=pairs.single(overlap), joint=pairs.joint(overlap))


def assert_unit_normal(rows):
    """To four standard errors of 200 draws."""
    assert np.abs(np.mean(rows, axis=0)).max() < 0.28
    assert np.abs(np.std(rows, axis=0) - 1).max() < 0.2


def test_with_uncorrelated_red_noise_every_product_is_unit_normal():
    jupiter = partial(reference().ephemeris("DE440").system.ephemeris.position, "jupiter")
    planets = [{"jupiter": initial_direction(p.model) @ jupiter(p.mjd, 0 * p.mjd)} for p in array()]
    dates = np.concatenate([pulsar.mjd for pulsar in array()])
    basis, rows = smooth_basis(dates.min(), dates.max(), 400.0, HARMONICS), []
    for seed in range(200):
        found = analyse(summaries_of(realise(seed, 5e-15, correlated=False), planets), basis)
        clock, covariance = common_signals.clock_signal(found.process, basis)
        offset = np.divide(*common_signals.barycentre_offset(found.process, basis))
        mass = np.divide(*common_signals.planet_masses(found.process, len(planets[0])))
        snr = [*np.divide(*found.single), *np.divide(*found.joint)]
        rows.append([*snr, clock[3] / covariance[3, 3] ** 0.5, *offset[4], *mass])
    assert_unit_normal(rows)


def test_with_white_noise_alone_the_snr_is_unit_normal_or_cautious():
    """An amplitude fitted to chance excess raises the noise level just when the S/N would be far from zero."""
    known, fitted = [], []
    for seed in range(200):
        found = analyse(summaries_of(realise(seed, 0.0, correlated=False)))
        pairs = background.pair_correlations(replace(found.process, log_amplitude=-20.0))
        known.append(np.divide(*pairs.single(background.overlap_functions(pairs.cosine))))
        fitted.append(np.divide(*found.single))
    assert_unit_normal(known)
    assert np.abs(np.mean(fitted, axis=0)).max() < 0.28
    assert (np.std(fitted, axis=0) < np.std(known, axis=0)).all()


def test_an_injected_background_is_recovered_on_average():
    amplitude, found = 5e-15, []
    for seed in range(100):
        result = analyse(summaries_of(realise(seed, amplitude, correlated=True)))
        low, high = result.process.interval
        squares = np.array([result.single[0][0], *result.joint[0], 10 ** (2 * result.process.log_amplitude)])
        found.append([*squares / amplitude**2, low < np.log10(amplitude) < high])
    mean, error = np.mean(found, axis=0), stats.sem(found)
    assert (np.abs(mean[:-1] - [1, 1, 0, 0, 1]) < 3 * error[:-1]).all()
    # The interval leaves out the correlations, and so covers less than 68%.
    assert mean[-1] == pytest.approx(0.56, abs=0.015)
    assert error.max() < 0.12


def test_scrambles_are_seeded_and_lose_the_correlation():
    pairs = analyse(summaries_of(realise(0, 5e-15, correlated=True))).pairs
    cosine = pairs.cosine
    planted = background.PairCorrelations(cosine, 1e-28 * background.hellings_downs(cosine), pairs.sigma)
    scrambled = planted.scrambled(12, 200, seed=1)
    assert np.array_equal(scrambled, planted.scrambled(12, 200, seed=1))
    assert not np.array_equal(scrambled, planted.scrambled(12, 200, seed=2))
    true = np.divide(*planted.single(background.hellings_downs(cosine)))
    assert scrambled.max() < 0.8 * true
    assert abs(scrambled.mean()) < 0.1 * true


def test_bins_of_angle_are_weighted_means_of_neighbouring_pairs():
    angles, sigma = np.array([90.0, 10, 170, 20, 50]), np.array([1, 1, 1, 0.5, np.inf])
    found = background.PairCorrelations(np.cos(np.radians(angles)), np.array([1.0, 2, 3, 7, 99]), sigma).binned(2)
    assert_allclose(found, [[18, 130], [6, 2], [5**-0.5, 2**-0.5]])


@needs_releases
def test_the_mock_data_challenge(release_store):
    found = array_in(release_store("ipta-mdc1"))
    assert np.sqrt(found.gwb_amplitude_squared.sel(orf="hellings_downs").item()) == pytest.approx(5.0e-14, rel=0.03)
    assert 10 ** found.common_log10_amplitude.item() == pytest.approx(5.0e-14, rel=0.1)
    assert_allclose(found.gwb_snr.sel(orf=["hellings_downs", "monopole", "dipole"]), [13, 1.5, 2.3], atol=0.7)

    # The same from tempo2's residuals, with a TOA × TOA matrix for each pulsar.
    span, signals, grams = (found.last_mjd.max() - found.first_mjd.min()).item(), [], []
    frequency = np.arange(1, 31) / (span * 86_400)
    spread = np.sqrt(YEAR**3 / (12 * np.pi**2) * (frequency * YEAR) ** -INDEX * frequency[0])
    for name in found.pulsar.values:
        stored, peer = (
            lazily(release_store("ipta-mdc1"), name),
            np.load(SHARED / f"reference/ipta-mdc1/{name}.tempo2.npz"),
        )
        design = design_of(stored, parse_par(stored.par.item().splitlines(), name)).dense
        rest = np.linalg.svd(design / np.linalg.norm(design, axis=0))[0][:, design.shape[1] :]
        waves = rest.T @ (np.exp(2j * np.pi * 86_400 * stored.mjd.values[:, None] * frequency) * spread).view(float)
        noise = (
            rest.T * peer["uncertainty"] ** 2
        ) @ rest + 100 ** found.common_log10_amplitude.item() * waves @ waves.T
        weighted = np.linalg.solve(noise, waves).T
        signals.append(weighted @ rest.T @ peer["residual"])
        grams.append((weighted @ waves).ravel())
    top, bottom = ((np.array(rows) @ np.array(rows).T)[np.triu_indices(36, 1)] for rows in (signals, grams))
    overlap = background.overlap_functions(np.cos(np.radians(found.separation.values)))
    assert_allclose(found.gwb_snr, overlap @ top / np.sqrt(overlap**2 @ bottom), atol=0.01)


def linearised(pulsar, seconds):
    _, frequency, numbering = pulsar.staged
    data = Measurements(pulsar.model, pulsar.toas, frequency)
    return data, *Problem(pulsar.late(seconds), data, numbering).linearise(pulsar.model, numbering.offset)


def for_enterprise(pulsar, seconds):
    from enterprise.pulsar import FeatherPulsar

    data, residual, design = linearised(pulsar, seconds)
    theirs = FeatherPulsar()
    vars(theirs).update(
        name=pulsar.model.name, toas=pulsar.mjd * 86_400, residuals=residual, toaerrs=pulsar.toas.error,
        freqs=data.frequency, Mmat=design.dense, pos=initial_direction(pulsar.model), backend_flags=pulsar.backend,
        flags={"be": pulsar.backend},
    )  # fmt: skip
    return theirs


@needs_enterprise
@pytest.mark.xdist_group("enterprise")
def test_the_optimal_statistic_agrees_with_enterprise_extensions():
    prepare_enterprise()
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
    from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

    residuals = realise(1, 1e-14, correlated=True)
    fits = [p.fit(r, "TNRedAmp -14.2; TNRedGam 2.5; TNRedC 5") for p, r in zip(array(), residuals, strict=True)]
    ours = analyse([summarise(fit, initial_direction(fit.model), {}, HARMONICS) for fit in fits])

    pulsars = [for_enterprise(p, r) for p, r in zip(array(), residuals, strict=True)]
    span = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    common = utils.powerlaw(log10_A=parameter.Uniform(-20, -9)("gw_log10_A"), gamma=parameter.Constant(INDEX))
    own = utils.powerlaw(log10_A=parameter.Constant(-14.2), gamma=parameter.Constant(2.5))
    model = (
        gp_signals.TimingModel(use_svd=True)
        + white_signals.MeasurementNoise(efac=parameter.Constant(1))
        + gp_signals.FourierBasisGP(own, components=5, name="red_noise")
        + gp_signals.FourierBasisGP(common, components=HARMONICS, Tspan=span, name="gw")
    )
    pta, best = signal_base.PTA([model(pulsar) for pulsar in pulsars]), ours.process.log_amplitude

    without = float(pta.get_lnlikelihood({"gw_log10_A": -20.0}))

    @cache  # enterprise gives a stale answer for the amplitude that it was asked before last
    def gain(log_amplitude):
        return float(pta.get_lnlikelihood({"gw_log10_A": log_amplitude})) - without

    assert gain(best) == pytest.approx(ours.process.log_likelihood_ratio, abs=1e-3)
    assert gain(best) > max(gain(best - 0.001), gain(best + 0.001))
    for end in ours.process.interval:
        assert gain(best) - gain(end) == pytest.approx(0.5, abs=0.01)
    for place, orf in enumerate(["hd", "monopole", "dipole"]):
        statistic = OptimalStatistic(pulsars, pta=pta, orf=orf, gamma_common=INDEX)
        angle, value, sigma, square, uncertainty = statistic.compute_os({"gw_log10_A": best})
        assert_allclose([part[place] for part in ours.single], [square, uncertainty], rtol=1e-5)
    assert_allclose(ours.pairs.cosine, np.cos(angle), atol=1e-6)
    assert_allclose(ours.pairs.value / sigma, value / sigma, atol=1e-5)
    assert_allclose(ours.pairs.sigma, sigma, rtol=1e-5)
    joint = statistic.compute_multiple_corr_os({"gw_log10_A": best}, correlations=["hd", "monopole", "dipole"])[3:]
    assert_allclose(ours.joint, [np.ravel(part) for part in joint], rtol=1e-4)
