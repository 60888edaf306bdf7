"""Inject and recover: what is there is chosen, what is not is not, and intervals hold the truth as they claim."""

from collections import Counter

import numpy as np
import pytest
from support.invented_pulsars import observe
from support.noisy_pulsars import NoisyPulsar

from ptaflow.pipeline.config.noise import NoiseConfig
from ptaflow.timing.inference.candidates import BANDS

PRIORS = {
    "efac": (0.5, 2.0),
    "equad": (-7.0, -5.5),
    "ecorr": (-7.0, -5.5),
    "amplitude": (-14.5, -12.5),
    "index": (1, 6),
}
MODEL = (
    "EFAC -be A 1; EFAC -be B 1; EQUAD -be A 1; EQUAD -be B 1; ECORR -be A 1; ECORR -be B 1; "
    "TNRedAmp -14; TNRedGam 3; TNRedC 8; TNDMAmp -12; TNDMGam 3; TNDMC 8"
)
KINDS = {f"{name}_{key}": kind for name in "AB" for key, kind in (("efac", "efac"), ("log10_tnequad", "equad"))}
KINDS |= {f"{name}_log10_ecorr": "ecorr" for name in "AB"}
KINDS |= {
    f"{stem}_{key}": k for stem in ("red_noise", "dm_gp") for key, k in (("log10_A", "amplitude"), ("gamma", "index"))
}


def law(stem, amplitude, index, count=10):
    return {f"{stem}_log10_A": amplitude, f"{stem}_gamma": index, f"{stem}_components": count}


def choose(truth, seed, counts=None, bands=(700.0, 1400.0, 3000.0), **request):
    """Choose as a run does by default."""
    pulsar, settings = NoisyPulsar(observe(epochs=100, bands=bands)), NoiseConfig()
    counts = dict.fromkeys(settings.counts, counts) if counts else settings.counts
    request = {"candidates": settings.candidates, "counts": counts, "bands": BANDS.values(), "seed": [seed], **request}
    found = pulsar.infer(pulsar.draw(truth, seed), effective_draws=10, most_draws=40, **request)
    return found, {term.label for term in found.posterior.sampler.terms if term.kind != "efac"}


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ({"A_efac": 1.5}, set()),
        ({"A_log10_tnequad": -5.7, "B_log10_ecorr": -5.7} | law("red_noise", -13, 4), {"EQUAD A", "ECORR B", "red"}),
        (law("dm_gp", -12.8, 3) | law("chrom_gp", -13.3, 1), {"dm", "chromatic"}),
        (law("group_noise_A", -12.7, 3), {"group -be A"}),
    ],
    ids=["white", "red", "scattering", "system"],
)
def test_what_was_injected_is_chosen_and_nothing_else(truth, expected):
    found, chosen = choose(truth, 0, counts=(10,), bands=(700.0, 900.0, 1400.0, 3000.0))
    assert chosen == expected
    assert {label for label, factor in found.factors.items() if factor.value > np.log(10)} == expected
    assert len(found.factors) == 13


def test_a_flat_spectrum_gets_the_frequencies_that_it_has():
    found, _ = choose(law("dm_gp", -12.7, 1, 20), 0, counts=(5, 20, 40), candidates=["dm"])
    assert found.model.number("TNDMC") == 20
    assert np.argmax(found.factors["dm"].by_count) == 1


@pytest.mark.parametrize(("bands", "is_clear"), [((1350.0, 1500.0), False), ((700.0, 3000.0), True)])
def test_only_a_wide_band_tells_red_from_dm_noise(bands, is_clear):
    found, chosen = choose(law("red_noise", -13.8, 4), 0, counts=(10,), bands=bands, candidates=["red", "dm"])
    assert len(chosen) == 1
    assert (found.dm_over_red < -np.log(10)) == is_clear
    assert abs(found.dm_over_red) < np.log(10) or is_clear


@pytest.mark.study
def test_intervals_cover_as_they_claim():
    pulsar, generator, ranks = NoisyPulsar(observe(epochs=50)), np.random.default_rng(0), []
    for seed in range(250):
        truth = {key: generator.uniform(*PRIORS[kind]) for key, kind in KINDS.items()}
        posterior = pulsar.infer(pulsar.draw(truth, seed), MODEL, PRIORS, seed=[seed]).posterior
        draws = dict(zip(posterior.sampler.priors, posterior.values.T, strict=True))
        ranks.append([np.mean(draws[key] < value) for key, value in truth.items()])
    for kind in PRIORS:
        own = np.array(ranks)[:, [each == kind for each in KINDS.values()]]
        covered = [np.mean(np.abs(own - 0.5) < level / 2) for level in (0.68, 0.9)]
        print(f"{kind}: 68% covers {covered[0]:.1%} and 90% covers {covered[1]:.1%} of {own.size}")
        assert covered == pytest.approx([0.68, 0.9], abs=0.05)


@pytest.mark.study
@pytest.mark.parametrize("present", [set(), {"red", "dm"}], ids=["white", "red-and-dm"])
def test_an_absent_term_is_seldom_chosen(present):
    truth = {"A_efac": 1.2} | (law("red_noise", -13.3, 4) | law("dm_gp", -13.2, 2.5) if present else {})
    trials = [choose(truth, seed) for seed in range(40)]
    wrong = Counter(label for _, chosen in trials for label in chosen - present)
    chances = sum(len(found.factors) - len(present) for found, _ in trials)
    missed = sum(len(present - chosen) for _, chosen in trials)
    print(f"{wrong.total()} of {chances} absent terms are chosen ({dict(wrong)}), and {missed} present ones missed")
    assert wrong.total() < 0.01 * chances
