"""The sampler and the evidences against dense algebra, summed over grids."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from support.invented_pulsars import observe
from support.noisy_pulsars import NoisyPulsar

from ptaflow.timing.fitting.noise_estimation import Likelihood
from ptaflow.timing.noise.model import Measurements, NoiseModel

WHITE = "EFAC -be A 1; EFAC -be B 1; EQUAD -be A 1; EQUAD -be B 1; ECORR -be A 1; ECORR -be B 1; ECORR MJD 0 1000000 1"
RED, DM = "TNRedAmp -14; TNRedGam 3; TNRedC 8", "TNDMAmp -12; TNDMGam 3; TNDMC 8"
EVERY_PROCESS = (
    f"{RED}; TNDMAmp -12; TNDMGam 3; TNDMC 5; TNChromAmp -14; TNChromGam 2; TNChromC 11; "
    "TNGroupNoise -be A -14 2 4; TNBandNoise 0 960 -14 2 6"
)
TRUTH = {
    "A_efac": 1.3,
    "B_log10_tnequad": -6.0,
    "all_log10_ecorr": -6.2,
    "red_noise_log10_A": -13,
    "red_noise_gamma": 3,
}
# Enough bins that the timing model's columns stay sparse.
BINS = "; ".join(
    f"DMX_{k:04d} 0 1; DMXR1_{k:04d} {53000 + 70 * k}; DMXR2_{k:04d} {53069.99 + 70 * k}" for k in range(1, 51)
)


def centres(low, high, count):
    return np.linspace(low, high, 2 * count + 1)[1::2]


def grid_of(pulsar, residual, axes, held):
    """Give ln L on the product of these axes."""
    points = (held | dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    return np.reshape([pulsar.log_likelihood(point, residual) for point in points], [len(a) for a in axes.values()])


def assert_draws_follow(found, table, axes):
    """Compare the share of draws below each inner edge of each axis with the grid's."""
    mass, keys = np.exp(table - logsumexp(table)), list(found.posterior.sampler.priors)
    for number, (key, axis) in enumerate(axes.items()):
        expected = np.cumsum(mass.sum(axis=tuple(k for k in range(mass.ndim) if k != number)))[:-1]
        draws = found.posterior.values[..., keys.index(key)].ravel()
        assert (draws[:, None] < (axis[1:] + axis[:-1]) / 2).mean(axis=0) == pytest.approx(expected, abs=0.06), key


@pytest.mark.parametrize("timing", ["", BINS], ids=["dense", "sparse"])
def test_the_likelihood_is_that_of_dense_matrices_and_of_the_fit(timing):
    pulsar = NoisyPulsar(observe(timing, epochs=70))
    residual = pulsar.draw(TRUTH, 0)
    found = pulsar.infer(residual, f"{WHITE}; {EVERY_PROCESS}", effective_draws=10, most_draws=30)
    counts = {"dm_gp_components": 5, "chrom_gp_components": 11}
    counts |= {"group_noise_A_components": 4, "band_noise_0_960_components": 6}
    draws = found.posterior.draws[::12]
    misses = [draw.log_likelihood - pulsar.log_likelihood(draw.point | counts, residual) for draw in draws]
    assert len(found.posterior.sampler.priors) == 17
    assert found.posterior.sampler.observed.thin.shape[1] > 0 or not timing
    assert np.ptp([draw.log_likelihood for draw in draws]) > 2
    assert np.ptp(misses) < 1e-4

    # The par lines that the fit takes must say what the point does.
    def by_the_fit(model):
        noise = NoiseModel(model, Measurements(model, pulsar.data.toas, pulsar.data.frequency))
        return Likelihood(noise, pulsar.design, residual).value

    gain = pulsar.log_likelihood(found.point | counts, residual) - pulsar.log_likelihood({}, residual)
    assert by_the_fit(found.model) - by_the_fit(pulsar.observed.model) == pytest.approx(gain, abs=0.01)


def test_efac_and_equad_follow_their_posterior_and_equad_has_its_bayes_factor():
    pulsar = NoisyPulsar(observe(epochs=24))
    residual = pulsar.draw({"A_efac": 0.9, "A_log10_tnequad": -6.1, "B_efac": 0.9, "B_log10_tnequad": -6.1}, 1)
    priors = {"efac": (0.2, 2.0), "equad": (-7.5, -5.5)}
    found = pulsar.infer(residual, "EFAC MJD 0 1000000 1; EQUAD MJD 0 1000000 1", priors, effective_draws=1000)

    def log_likelihood(efac, equad):
        point = {f"{name}_{key}": value for name in "AB" for key, value in (("efac", efac), ("log10_tnequad", equad))}
        return pulsar.log_likelihood(point, residual)

    efacs, equads = centres(0.2, 2.0, 36), centres(-7.5, -5.5, 50)
    table = np.array([[log_likelihood(efac, equad) for equad in equads] for efac in efacs])
    assert_draws_follow(found, table, dict(zip(found.posterior.sampler.priors, (efacs, equads), strict=True)))
    exact = logsumexp(table) - np.log(len(equads)) - logsumexp([log_likelihood(efac, -np.inf) for efac in efacs])
    (factor,) = found.factors.values()
    assert 0.5 < exact < 5
    assert factor.value == pytest.approx(exact, abs=0.25)


def test_overlapping_ecorrs_follow_their_posterior():
    pulsar = NoisyPulsar(observe(epochs=24))
    residual = pulsar.draw({"A_log10_ecorr": -5.9, "all_log10_ecorr": -6.3}, 2)
    priors = {"efac": (0.995, 1.005), "ecorr": (-7.5, -5.5)}
    found = pulsar.infer(residual, "ECORR -be A 1; ECORR MJD 0 1000000 1", priors, effective_draws=700)
    axes = dict.fromkeys(("A_log10_ecorr", "all_log10_ecorr"), centres(-7.5, -5.5, 36))
    table = grid_of(pulsar, residual, axes, {})
    assert_draws_follow(found, table, axes)
    without = grid_of(pulsar, residual, {"A_log10_ecorr": axes["A_log10_ecorr"]}, {})
    exact = logsumexp(table) - np.log(36) - logsumexp(without)
    assert found.factors["ECORR all"].value == pytest.approx(exact, abs=0.25)


def test_two_processes_that_can_stand_in_for_each_other_follow_their_posterior():
    pulsar = NoisyPulsar(observe(epochs=16, bands=(1350.0, 1550.0)))
    residual = pulsar.draw({"red_noise_log10_A": -12.9, "red_noise_gamma": 3}, 3)
    priors = {"amplitude": (-15.0, -12.0), "index": (2.99, 3.01)}
    found = pulsar.infer(residual, f"{RED}; {DM}", priors, holds_white=True, effective_draws=700)
    axes = dict.fromkeys(("red_noise_log10_A", "dm_gp_log10_A"), centres(-15, -12, 40))
    table = grid_of(pulsar, residual, axes, {"red_noise_gamma": 3, "dm_gp_gamma": 3})
    assert_draws_follow(found, table, axes)
    faint = found.posterior.values[..., [0, 2]] < -14
    assert (faint.mean(axis=(0, 1)) > 0.05).all()
    assert not faint.all(axis=-1).any()
    assert max(found.point["red_noise_log10_A"], found.point["dm_gp_log10_A"]) > -13.4


def test_a_decisive_bayes_factor_has_the_white_noise_marginalised():
    pulsar = NoisyPulsar(observe(epochs=16))
    residual = pulsar.draw({"red_noise_log10_A": -12.5, "red_noise_gamma": 3}, 4)
    priors = {"efac": (0.3, 10.0), "amplitude": (-13.5, -11.5), "index": (2.99, 3.01)}
    found = pulsar.infer(residual, "", priors, candidates=["red"], counts={"red": [8]})
    logarithms = centres(np.log(0.3), np.log(10), 24)
    efacs = {"A_efac": np.exp(logarithms), "B_efac": np.exp(logarithms)}

    def log_evidence(law):
        return logsumexp(grid_of(pulsar, residual, efacs, law) + logarithms + logarithms[:, None])

    laws = [{"red_noise_log10_A": value, "red_noise_gamma": 3} for value in centres(-13.5, -11.5, 14)]
    exact = logsumexp(list(map(log_evidence, laws))) - np.log(len(laws)) - log_evidence({})
    held = pulsar.log_likelihood(found.point, residual) - pulsar.log_likelihood({}, residual)
    assert 10 < exact < held / 2
    assert found.factors["red"].value == pytest.approx(exact, abs=0.3)
