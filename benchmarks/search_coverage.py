"""Whether the search's intervals cover the truth, and how often its verdict is false. See docs/validation.md.

One simulated array is timed once. Each realisation then gets new residuals, in which the timing model is linear.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptaflow.pipeline import run, simulate
from ptaflow.pipeline.analyses.search.plan import search_model
from ptaflow.pipeline.analyses.search.settings import SearchConfig
from ptaflow.pipeline.analyses.search.share import linear_pulsar
from ptaflow.pipeline.analyses.search.verdict import BY_CHANCE, DETECTION, MODELS, judge
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.array.background import ORFS, correlation_matrix
from ptaflow.timing.array.search.correlated import CorrelatedPosterior
from ptaflow.timing.array.search.correlations import Correlations, NoiseDraws
from ptaflow.timing.array.search.evidence import Evidence
from ptaflow.timing.array.search.population import fit_population
from ptaflow.timing.array.search.posterior import Posterior, normalised
from ptaflow.timing.array.search.red_noise import RedModes
from ptaflow.timing.array.search.scan import Scan, Scanner
from ptaflow.timing.noise.model import fourier_basis, power_law

PULSARS, TOAS, FREQUENCIES = 15, 120, 30
# What `simulate` draws red noise from, and backgrounds about as loud as the real one or louder.
RED_AMPLITUDES, RED_INDICES, AMPLITUDES = (-14.8, -13.5), (2.0, 4.0), (-14.7, -14.0)
RED_PULSARS = {"all": PULSARS, "few": 3, "none": 0}
DRAWS, SHIFTS = 24, 1000
UNREMARKABLE = 1.0  # an S/N whose p-value is far above any that is counted
CONFIG = SearchConfig()


def realisation(pulsars, model, red_pulsars, amplitude, generator):
    """The pulsars reduced, with a Hellings-Downs background of this amplitude."""
    root = np.linalg.cholesky(correlation_matrix(np.array([pulsar.direction for pulsar in pulsars]), "hellings_downs"))
    spread = np.sqrt(power_law(amplitude, model.index, model.fundamental, FREQUENCIES))
    shared, reduced = root @ generator.normal(size=(len(pulsars), len(spread))), []
    for pulsar, common, place in zip(pulsars, shared, generator.permutation(len(pulsars)), strict=True):
        residual = generator.normal(0, pulsar.equations.covariance.sigma)
        residual += fourier_basis(pulsar.seconds, model.fundamental, FREQUENCIES) @ (common * spread)
        if place < red_pulsars:
            harmonics = pulsar.red_fundamental, pulsar.red_frequencies
            red = np.sqrt(power_law(generator.uniform(*RED_AMPLITUDES), generator.uniform(*RED_INDICES), *harmonics))
            residual += fourier_basis(pulsar.seconds, *harmonics) @ generator.normal(0, red)
        reduced.append(replace(pulsar, residual=residual).reduce(model)[0])
    return reduced


class Search:
    """The search with its default settings, but for the free index and the free spectrum, which cost most."""

    def __init__(self, pulsars, model, generator):
        self.pulsars, self.model, self.generator = pulsars, model, generator
        self.directions = np.array([pulsar.direction for pulsar in pulsars])
        scanners = (Scanner(pulsar, model) for pulsar in pulsars)
        self.usual = Posterior([Scan(each.alone, each.fixed_index, np.empty((0, 0))) for each in scanners], model)
        self.population, terms = fit_population(self.usual.scans, model.amplitude_nodes, model)
        self.uncorrelated, self.without = Evidence.uncorrelated(terms, model)

    def correlated(self, orf):
        matrix, priors = correlation_matrix(self.directions, orf), [self.population.prior(self.model)]
        posterior = CorrelatedPosterior(self.pulsars, self.model, matrix, priors, self.generator)
        return posterior.evidences(self.usual.upper_limit(0.95))[0]

    def verdict(self):
        """The verdict, and the p-values of Hellings-Downs. Correlations bear on it only if a p-value is small."""
        modes = RedModes.of(self.pulsars, self.model)
        draws = NoiseDraws(modes, self.model, *self.usual.draw_with_errors(DRAWS, self.generator))
        found = Correlations(draws, self.directions, CONFIG.angle_bins)
        exact = found.p_values() if found.mean_snr.max() > UNREMARKABLE else np.ones(len(ORFS))
        evidences = [self.uncorrelated]
        evidences += map(self.correlated, ORFS) if exact.min() < BY_CHANCE else []
        values = {
            "population_log_bayes_factor": [each.log_evidence - self.without.log_evidence for each in evidences],
            "exact_p_value": exact,
            "line_log_bayes_factor": draws.line_log_bayes_factors(CONFIG.spectrum_prior),
            "free_index_log_bayes_factor": 0.0,  # which can only add false lines
        }
        shifted = np.mean(found.shifted(SHIFTS, self.generator) >= found.mean_snr[0])
        return judge(values)["verdict"], exact[0], shifted


def coverage(searches, correlated):
    levels = {}
    for truth, search in searches:
        curves = {"usual prior": search.usual.total_gain, "population": search.uncorrelated.log_likelihood}
        if correlated:
            curves[f"population, {MODELS[1]}"] = search.correlated(MODELS[1]).log_likelihood
        for name, curve in curves.items():
            below, amplitudes = np.cumsum(normalised(curve)), search.model.amplitudes
            found = np.interp(truth, amplitudes, below), np.interp(0.5, below, amplitudes) - truth
            levels.setdefault(name, []).append(found)
    for name, found in levels.items():
        level, miss = np.array(found).T
        shares = ", ".join(f"{share:.0%} covers {np.mean(abs(level - 0.5) < share / 2):.1%}" for share in (0.68, 0.9))
        print(f"    {name}: {shares}; the median is typically off by {np.median(miss):+.3f}", flush=True)


def false_verdicts(searches):
    usual, verdicts, exact, shifted = zip(
        *((search.usual.log_bayes_factor > np.log(DETECTION), *search.verdict()) for _, search in searches), strict=True
    )
    print(f"    the usual prior detects {sum(usual)}; the verdicts are {dict(Counter(verdicts))}")
    exact, shifted = (np.mean(np.array(p) < 0.05) for p in (exact, shifted))
    print(f"    p < 0.05 in {exact:.1%} by the exact distribution, and in {shifted:.1%} by phase shifts", flush=True)


def main():
    scenarios = [f"{red}-{signal}" for signal in ("background", "nothing") for red in RED_PULSARS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"any of {', '.join(scenarios)}; all by default")
    parser.add_argument("--arrays", type=int, default=200)
    parser.add_argument("--correlated", action="store_true", help="give the intervals with Hellings-Downs too")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        release = simulate(Path(scratch, "release"), pulsars=PULSARS, toas=TOAS, seed=1)
        groups = Store.at(run(release, Path(scratch, "store"), workers=1).store).pulsars()
        model = search_model(CONFIG, groups)
        pulsars = [linear_pulsar(group, 0, model, CONFIG, ()) for group in groups.values()]

    def searches(name):
        red, signal = name.split("-")
        for number in range(given.arrays):
            generator = np.random.default_rng([scenarios.index(name), number])
            truth = generator.uniform(*AMPLITUDES) if signal == "background" else -30.0
            yield truth, Search(realisation(pulsars, model, RED_PULSARS[red], truth, generator), model, generator)

    for name in given.scenarios or scenarios:
        print(f"{name}, {given.arrays} arrays:")
        if name.endswith("background"):
            coverage(searches(name), given.correlated)
        else:
            false_verdicts(searches(name))


if __name__ == "__main__":
    main()
