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
MOST_ERROR, MOST_SHARE, LEAST_EFFECTIVE = 0.25, 0.02, 6


def uncorrelated(shares: StoredShares) -> dict[str, Any]:
    model, uniform = shares.model, RedPrior.uniform(shares.model)
    population, terms = fit_population(shares, model.amplitude_nodes, model)
    found, without = Evidence.uncorrelated(terms, model)
    limited = Evidence.uncorrelated(uniform.terms(shares), model)[0]
    if shares.config.ephemeris_errors:
        priors, generator = [population.prior(model), uniform], shares.generator(UNCORRELATED)
        posterior = CorrelatedPosterior(shares.pulsars, model, np.eye(len(shares)), priors, generator)
        loudest = upper_limit(model.amplitudes, found.log_likelihood, 0.95)
        (found, limited), without = posterior.evidences(loudest), posterior.without()
    weights = normalised(log_sum_exp(terms[:, 1:], axis=1))
    return _against(found, without.log_evidence, without.total_error) | {
        "members": population.members,
        "member_log_weight": population.log_weights,
        "log_evidence_without": without.log_evidence,
        "log_evidence_without_uncertainty": without.total_error,
        "population_parameter": PARAMETERS,
        "red_population": np.quantile(population.members, LEVELS, axis=0, weights=weights, method="inverted_cdf").T,
        "population_log10_upper_limit": upper_limit(model.amplitudes, found.log_likelihood, 0.95),
        "uniform_red_log10_upper_limit": upper_limit(model.amplitudes, limited.log_likelihood, 0.95),
    }


def correlated(orf: str, shares: StoredShares) -> dict[str, Any]:
    """Hellings-Downs is given under the usual prior too, which costs little more."""
    model, first, usual = shares.model, shares.piece("population").array, shares.piece("power_law").array
    priors = [Population(first("members"), first("member_log_weight")).prior(model)]
    priors += [RedPrior.log_uniform(model)] if orf == ORFS[0] else []
    matrix = correlation_matrix(shares.directions, orf)
    posterior = CorrelatedPosterior(shares.pulsars, model, matrix, priors, shares.generator(orf))
    found, *others = posterior.evidences(float(first("population_log10_upper_limit")))
    values = _against(found, float(first("log_evidence_without")), float(first("log_evidence_without_uncertainty")))
    for found in others:
        baseline = usual("log_evidence") - sum(pulsar.log_likelihood for pulsar in shares.pulsars)
        error = float(usual("log_evidence_uncertainty")) if shares.config.ephemeris_errors else 0.0
        own = _against(found, float(baseline), error)
        values |= {
            "hd_log_bayes_factor": found.log_evidence - baseline,
            "hd_log_bayes_factor_uncertainty": own["log_bayes_factor_uncertainty"],
            "hd_effective_draws": found.effective_draws,
            "hd_converged": own["converged"],
            "hd_log10_amplitude": quantiles(model.amplitudes, normalised(found.log_likelihood), LEVELS),
        }
    return values


def _against(found: Evidence, log_evidence: float, its_error: float) -> dict[str, Any]:
    error, factor = float(np.hypot(found.total_error, its_error)), found.log_evidence - log_evidence
    is_precise = error <= max(MOST_ERROR, MOST_SHARE * abs(factor))
    return {
        "log_likelihood": found.log_likelihood - log_evidence,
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
