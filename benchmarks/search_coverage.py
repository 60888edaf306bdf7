"""Whether the search's intervals cover the truth, and whether its p-values are uniform. See docs/validation.md.

One simulated array is timed once. Each realisation then gets new residuals, in which the timing model is linear.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from ptaflow.pipeline import run, simulate
from ptaflow.pipeline.analyses.search.plan import search_model
from ptaflow.pipeline.analyses.search.settings import SearchConfig
from ptaflow.pipeline.analyses.search.share import linear_pulsar
from ptaflow.pipeline.store.hierarchy import Store
from ptaflow.timing.array.background import correlation_matrix
from ptaflow.timing.array.search.correlations import Correlations
from ptaflow.timing.array.search.posterior import Posterior
from ptaflow.timing.array.search.red_noise import RedModes
from ptaflow.timing.array.search.scan import Scan, Scanner
from ptaflow.timing.noise.model import fourier_basis, power_law

PULSARS, TOAS = 15, 120
# What `simulate` draws red noise from, and backgrounds about as loud as the real one or louder.
RED_AMPLITUDES, RED_INDICES, AMPLITUDES = (-14.8, -13.5), (2.0, 4.0), (-14.7, -14.0)
TRUE_PRIORS = {"red_amplitude_prior": RED_AMPLITUDES, "red_index_prior": RED_INDICES, "amplitude_prior": AMPLITUDES}
# The settings of the search, the frequencies of the background, and whether it is correlated.
SCENARIOS = {
    "defaults": ({}, 30, True),
    "true-priors": (TRUE_PRIORS, 30, True),
    "true-frequencies": (TRUE_PRIORS, 14, True),
    "true-model": (TRUE_PRIORS, 14, False),
    "no-background": ({}, 0, False),
}


def realisation(pulsars, model, frequencies, correlated, generator):
    """The true amplitude, and the pulsars reduced."""
    amplitude, directions = generator.uniform(*AMPLITUDES), np.array([pulsar.direction for pulsar in pulsars])
    root = np.linalg.cholesky(correlation_matrix(directions, "hellings_downs")) if correlated else np.eye(len(pulsars))
    spread = np.sqrt(power_law(amplitude, model.index, model.fundamental, frequencies))
    reduced = []
    for pulsar, common in zip(pulsars, root @ generator.normal(size=(len(pulsars), len(spread))), strict=True):
        harmonics = pulsar.red_fundamental, pulsar.red_frequencies
        red = np.sqrt(power_law(generator.uniform(*RED_AMPLITUDES), generator.uniform(*RED_INDICES), *harmonics))
        residual = generator.normal(0, pulsar.equations.covariance.sigma)
        residual += fourier_basis(pulsar.seconds, *harmonics) @ generator.normal(0, red)
        residual += fourier_basis(pulsar.seconds, model.fundamental, frequencies) @ (common * spread)
        reduced.append(replace(pulsar, residual=residual).reduce(model)[0])
    return amplitude, reduced


def p_value(pulsars, posterior, generator):
    directions = np.array([pulsar.direction for pulsar in pulsars])
    found = Correlations(
        RedModes.of(pulsars, posterior.model), directions, posterior.model, *posterior.draw(40, generator)
    )
    square, sigma = found.statistics()[0]
    return (1 + np.sum(found.scrambled(500, generator) >= np.mean(square[:, 0] / sigma[:, 0]))) / 501


def study(groups, name, arrays):
    settings, frequencies, correlated = SCENARIOS[name]
    config, generator = SearchConfig(**settings), np.random.default_rng(1)
    model = search_model(config, groups)
    pulsars = [linear_pulsar(group, 0, model, config, ()) for group in groups.values()]
    levels, misses, log_factors = [], [], []
    for _ in range(arrays):
        truth, reduced = realisation(pulsars, model, frequencies, correlated, generator)
        scanners = (Scanner(pulsar, model) for pulsar in reduced)  # without the free index, which costs ten times more
        posterior = Posterior([Scan(each.alone, each.fixed_index, np.empty((0, 0))) for each in scanners], model)
        below = np.cumsum(posterior.mass)
        levels.append(
            np.interp(truth, posterior.amplitudes, below) if frequencies else p_value(reduced, posterior, generator)
        )
        misses.append(np.interp(0.5, below, posterior.amplitudes) - truth)
        log_factors.append(posterior.log_bayes_factor)
    levels, detected = np.array(levels), np.array(log_factors) > np.log(10)
    print(
        f"{name}: {detected.sum()} of {arrays} detected; uniform with p = {stats.kstest(levels, 'uniform').pvalue:.2g}"
    )
    if frequencies:
        shares = ", ".join(f"{share:.0%} covers {np.mean(abs(levels - 0.5) < share / 2):.1%}" for share in (0.68, 0.9))
        print(f"    {shares}; the median is typically off by {np.median(misses):+.3f}", flush=True)
    else:
        print(f"    p < 0.05 in {np.mean(levels < 0.05):.1%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=f"any of {', '.join(SCENARIOS)}; all by default")
    parser.add_argument("--arrays", type=int, default=200)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        result = run(simulate(Path(scratch, "release"), pulsars=PULSARS, toas=TOAS, seed=1), Path(scratch, "store"))
        for name in given.scenarios or SCENARIOS:
            study(Store.at(result.store).pulsars(), name, given.arrays)


if __name__ == "__main__":
    main()
