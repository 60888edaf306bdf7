"""The pieces of a search in which the pulsars' red noise is a population, one for each correlation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....timing.array.background import ORFS, correlation_matrix
from ....timing.array.search.correlated import CorrelatedPosterior
from ....timing.array.search.evidence import Evidence
from ....timing.array.search.model import SearchModel
from ....timing.array.search.population import PARAMETERS, Population, RedPrior, fit_population
from ....timing.array.search.posterior import normalised, quantiles, upper_limit
from ....timing.numerics.arrays import log_sum_exp
from .schema import LEVELS
from .stored_shares import StoredShares
from .verdict import UNCORRELATED

# A Bayes factor has converged if its ln is known to the larger of this error and this share of itself, from at least
# this many effective draws and members.
MOST_ERROR, MOST_SHARE, LEAST_EFFECTIVE = 0.5, 0.02, 6


def uncorrelated(shares: StoredShares) -> dict[str, Any]:
    """The scans are enough, unless the ephemeris's errors or the chromatic noise are marginalised too."""
    model, pulsars = shares.model, shares.with_chromatic_draws
    population, terms = fit_population(shares, model.amplitude_nodes, model)
    found, without = Evidence.uncorrelated(terms, model)
    priors = [RedPrior.log_uniform(model), RedPrior.uniform(model)]
    if shares.config.ephemeris_errors or any(pulsar.products.ndim > 2 for pulsar in pulsars):
        priors, generator = [population.prior(model), *priors], shares.generator(UNCORRELATED)
        posterior = CorrelatedPosterior(pulsars, model, np.eye(len(pulsars)), priors, generator)
        (found, usual, limited), without = posterior.evidences(_limit(found, model)), posterior.without()
    else:
        usual, limited = (Evidence.uncorrelated(prior.terms(shares), model)[0] for prior in priors)
    weights = normalised(log_sum_exp(terms[:, 1:], axis=1))
    baselines = without, usual
    return _against(found, without) | {
        "members": population.members,
        "member_log_weight": population.log_weights,
        "baselines": np.array([[each.log_evidence, each.error, each.effective_members] for each in baselines]),
        "baseline_chromatic_mass": np.array([np.atleast_1d(each.chromatic_mass) for each in baselines]),
        "population_parameter": PARAMETERS,
        "red_population": np.quantile(population.members, LEVELS, axis=0, weights=weights, method="inverted_cdf").T,
        "population_log10_upper_limit": _limit(found, model),
        "uniform_red_log10_upper_limit": _limit(limited, model),
    }


def correlated(orf: str, shares: StoredShares) -> dict[str, Any]:
    """Hellings-Downs is given under the usual prior too, which costs little more."""
    model, first = shares.model, shares.piece("population").array
    without, usual = (
        Evidence(row[:1], row[1], effective_members=row[2], chromatic_mass=mass)
        for row, mass in zip(first("baselines"), first("baseline_chromatic_mass"), strict=True)
    )
    priors = [Population(first("members"), first("member_log_weight")).prior(model)]
    priors += [RedPrior.log_uniform(model)] if orf == ORFS[0] else []
    matrix = correlation_matrix(shares.directions, orf)
    posterior = CorrelatedPosterior(shares.with_chromatic_draws, model, matrix, priors, shares.generator(orf))
    found, *others = posterior.evidences(float(first("population_log10_upper_limit")))
    values = _against(found, without)
    for found in others:
        values |= {
            "hd_log_bayes_factor": found.log_evidence - usual.log_evidence,
            "hd_log_bayes_factor_uncertainty": found.error_against(usual),
            "hd_effective_draws": found.effective_draws,
            "hd_converged": _against(found, usual)["converged"],
            "hd_log10_amplitude": quantiles(model.amplitudes, normalised(found.log_likelihood), LEVELS),
        }
    return values


def _limit(found: Evidence, model: SearchModel) -> float:
    return upper_limit(model.amplitudes, found.log_likelihood, 0.95)


def _against(found: Evidence, baseline: Evidence) -> dict[str, Any]:
    error = found.error_against(baseline)
    is_precise = error <= max(MOST_ERROR, MOST_SHARE * abs(found.log_evidence - baseline.log_evidence))
    return {
        "log_likelihood": found.log_likelihood - baseline.log_evidence,
        "log_bayes_factor_uncertainty": error,
        "converged": is_precise and min(found.effective_draws, found.effective_members) >= LEAST_EFFECTIVE,
    }


def side_by_side(pieces: Mapping[str, Mapping[str, Any]], model: SearchModel) -> dict[str, Any]:
    """Put the pieces' results along the dimension `model`."""
    found = {UNCORRELATED: pieces["population"]} | {orf: pieces[orf] for orf in ORFS if orf in pieces}
    curves = np.array([piece["log_likelihood"] for piece in found.values()])
    masses, width = normalised(curves, axis=1), np.ptp(model.amplitude_prior) / curves.shape[1]
    return {
        "model": list(found),
        "population_log10_amplitude": np.array([quantiles(model.amplitudes, mass, LEVELS) for mass in masses]),
        "population_posterior": masses / width,
        "population_log_bayes_factor": log_sum_exp(curves, axis=1) - np.log(curves.shape[1]),
        "population_log_bayes_factor_uncertainty": np.array(
            [p["log_bayes_factor_uncertainty"] for p in found.values()]
        ),
        "population_converged": np.array([piece["converged"] for piece in found.values()]),
    }
