"""The group /search, from the pulsars' shares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....timing.array.background import ORFS
from ....timing.array.ephemeris_errors import PARAMETERS, PRIORS
from ....timing.array.search.convergence import diagnose
from ....timing.array.search.correlations import Correlations
from ....timing.array.search.coupling import coupled_posterior
from ....timing.array.search.free_spectrum import sample_spectrum
from ....timing.array.search.model import SearchModel
from ....timing.array.search.posterior import Posterior, normalised, quantiles
from ....timing.array.search.red_noise import RedModes
from ....timing.array.search.reduction import ReducedPulsar, with_noise
from ....timing.array.search.scan import Scan
from ....timing.numerics.arrays import Floats
from ...plan.fingerprint import json_digest
from ...products.variant_differences import stack, unstack
from ...store.hierarchy import Group
from ...store.schema import Contents
from .doubts import doubts_about
from .schema import DETECTION, SEARCH
from .settings import SearchConfig
from .share import stored_reduction

PERCENTILES = np.array([5, 16, 50, 84, 95])
LEAST_FOR_CORRELATIONS = 3  # pulsars
_LEVELS = PERCENTILES / 100
# Checks of each pulsar by itself, which know nothing of the ephemeris's errors.
_OF_ONE_PULSAR = ("reduced_chi2", "largest_residual")


def collect_search(
    shares: Mapping[str, Group], labels: Sequence[str], model: SearchModel, config: SearchConfig, old: Group | None
) -> Contents:
    """Every variant has the same seed, so that their draws differ by the variant and not by chance.

    A variant that the `old` search has already is kept.
    """
    inputs = [
        json_digest([{name: s.attributes["variant_inputs"][k] for name, s in shares.items()}, config.model_dump()])
        for k in range(len(labels))
    ]
    known = old.attributes.get("variant_inputs", []) if old else []
    results, doubts = zip(
        *(
            (unstack(old, known.index(key), old.names), old.attributes["variant_doubts"][known.index(key)])
            if old and key in known
            else _variant_search(shares, k, model, config)
            for k, key in enumerate(inputs)
        ),
        strict=True,
    )
    values = results[0]
    if len(results) > 1:
        shared = [name for name in values if SEARCH[name].dims in ((name,), ("ephemeris_parameter",))]
        values = stack(SEARCH, results, shared) | {"variant": list(labels)}
    attributes = {
        "settings": config.model_dump(),
        "first_mjd": model.first,
        "last_mjd": model.last,
        "warnings": [
            f"under {label}, " * bool(label) + doubt for label, own in zip(labels, doubts, strict=True) for doubt in own
        ],
        "variant_inputs": inputs,
        "variant_doubts": list(doubts),
    }
    if config.ephemeris_errors:
        attributes["without_ephemeris_errors"] = list(_OF_ONE_PULSAR)
    return Contents(SEARCH, values, attributes)


def _variant_search(
    shares: Mapping[str, Group], variant: int, model: SearchModel, config: SearchConfig
) -> tuple[dict[str, Any], list[str]]:
    pulsars = [stored_reduction(share, variant) for share in shares.values()]
    scans = [Scan(*(share.array(name, variant) for name in Scan.__annotations__)) for share in shares.values()]
    posterior = plain = Posterior(scans, model)
    values: dict[str, Any] = {"pulsar": list(shares)}
    if config.ephemeris_errors:
        posterior = coupled_posterior(pulsars, plain, config.draws, np.random.default_rng(config.seed))
        values |= {
            "ephemeris_log_bayes_factor": posterior.log_evidence - plain.log_evidence,
            "log_bayes_factor_without_errors": plain.log_bayes_factor,
            "log10_amplitude_without_errors": quantiles(plain.amplitudes, plain.mass, _LEVELS),
            "log_evidence_uncertainty": posterior.evidence_error,
            "common_log_bayes_factor_uncertainty": posterior.bayes_factor_error,
            "common_log10_amplitude_uncertainty": posterior.quantile_errors(_LEVELS),
            "ephemeris_effective_share": posterior.effective_share,
        }
    values |= search_values(pulsars, posterior, config)
    values |= {name: np.array([share.array(name, variant) for share in shares.values()]) for name in _OF_ONE_PULSAR}
    return values, list(doubts_about(values, posterior, config))


def search_values(pulsars: Sequence[ReducedPulsar], posterior: Posterior, config: SearchConfig) -> dict[str, Any]:
    """Each product has its own stream of random numbers, so that one's settings leave the others as they were."""
    model, modes = posterior.model, RedModes.of(pulsars, posterior.model)
    for_draws, for_scrambles, for_spectrum = np.random.default_rng(config.seed).spawn(3)
    amplitudes, cells, errors = posterior.draw_with_errors(config.draws, for_draws)
    index, amplitude = np.divmod(cells, len(model.red_amplitudes))
    values = {
        **_common_process(posterior, pulsars),
        **_red_noise(posterior, pulsars),
        **_free_spectrum(modes, posterior, config, for_spectrum),
        **(_ephemeris_errors(errors, PRIORS * model.error_scale) if modes.errors else {}),
        "draw": np.arange(config.draws),
        "draw_log10_amplitude": amplitudes,
        "draw_red_log10_amplitude": model.red_amplitudes[amplitude],
        "draw_red_index": model.red_indices[index],
    }
    if len(pulsars) >= LEAST_FOR_CORRELATIONS:
        directions = np.array([pulsar.direction for pulsar in pulsars])
        found = Correlations(modes, directions, model, amplitudes, cells, errors)
        values |= _correlations(found, config, for_scrambles)
    return values


def _ephemeris_errors(in_widths: Floats, priors: Floats) -> dict[str, Any]:
    draws = in_widths * priors
    return {
        "ephemeris_parameter": [parameter.name for parameter in PARAMETERS],
        "ephemeris_unit": [parameter.unit for parameter in PARAMETERS],
        "ephemeris_prior": priors,
        "ephemeris_error": np.percentile(draws, PERCENTILES, axis=0).T,
        "draw_ephemeris_error": draws,
    }


def _cell_size(*priors: tuple[float, float], cells: int) -> float:
    return float(np.prod(np.diff(priors))) / cells


def _common_process(posterior: Posterior, pulsars: Sequence[ReducedPulsar]) -> dict[str, Any]:
    model, (amplitudes, indices, joint) = posterior.model, posterior.joint()
    return {
        "percentile": PERCENTILES,
        "common_log10_amplitude": quantiles(posterior.amplitudes, posterior.mass, _LEVELS),
        "common_log10_upper_limit": posterior.upper_limit(0.95),
        "common_log_bayes_factor": posterior.log_bayes_factor,
        "detected": posterior.log_bayes_factor > np.log(DETECTION),
        "log_evidence": sum(pulsar.log_likelihood for pulsar in pulsars) + posterior.log_evidence,
        "log10_amplitude": posterior.amplitudes,
        "common_posterior": posterior.mass / _cell_size(model.amplitude_prior, cells=len(posterior.mass)),
        "free_log10_amplitude": quantiles(amplitudes, joint.sum(axis=1), _LEVELS),
        "free_index": quantiles(indices, joint.sum(axis=0), _LEVELS),
        "joint_log10_amplitude": amplitudes,
        "joint_index": indices,
        "joint_posterior": joint / _cell_size(model.amplitude_prior, model.index_prior, cells=joint.size),
    }


def _red_noise(posterior: Posterior, pulsars: Sequence[ReducedPulsar]) -> dict[str, Any]:
    model = posterior.model
    amplitudes, indices = model.red_amplitudes, model.red_indices
    mass = posterior.red_mass.reshape(-1, len(indices), len(amplitudes))
    return {
        "log_dropout_factor": posterior.log_dropout_factors(),
        # The Savage-Dickey ratio, of the prior's density at the faintest amplitude to the posterior's.
        "red_log_bayes_factor": -np.log(np.maximum(mass[..., 0].sum(axis=1) * len(amplitudes), 1e-300)),
        "red_frequencies": np.array([pulsar.red_frequencies for pulsar in pulsars]),
        "red_log10_amplitude": np.array([quantiles(amplitudes, own, _LEVELS) for own in mass.sum(axis=1)]),
        "red_index": np.array([quantiles(indices, own, _LEVELS) for own in mass.sum(axis=2)]),
        "cell_index": indices,
        "cell_log10_amplitude": amplitudes,
        "red_posterior": mass / _cell_size(model.red_amplitude_prior, model.red_index_prior, cells=mass[0].size),
    }


def _free_spectrum(
    modes: RedModes, posterior: Posterior, config: SearchConfig, generator: np.random.Generator
) -> dict[str, Any]:
    # A free spectrum may leave a pulsar's red noise as much to explain as no common process does.
    red_mass = posterior.red_mass + normalised(np.array([scan.alone for scan in posterior.scans]), axis=1) / 2
    chains = sample_spectrum(modes, red_mass, config.spectrum_prior, config.spectrum_draws, generator)
    r_hat, effective = diagnose(chains)
    return {
        "frequency": posterior.model.fundamental * np.arange(1, config.frequencies + 1),
        "spectrum_log10_rms": np.percentile(chains, PERCENTILES, axis=(0, 1)).T,
        "spectrum_draws": chains,
        "spectrum_r_hat": r_hat,
        "spectrum_effective_draws": effective,
    }


def _correlations(found: Correlations, config: SearchConfig, generator: np.random.Generator) -> dict[str, Any]:
    (square, sigma), (joint_square, joint_sigma) = found.statistics()
    scrambled, reweighted = found.scrambled(config.scrambles, generator), found.reweighted
    snr: Floats = square / sigma
    binned = ("binned_separation", "binned_hellings_downs", "binned_correlation", "binned_correlation_uncertainty")
    skipped = config.draws - len(reweighted.log_weights)
    return {
        "orf": ORFS,
        "amplitude_squared": square,
        "snr": snr,
        "joint_amplitude_squared": joint_square,
        "joint_snr": joint_square / joint_sigma,
        **dict(zip(binned, found.binned(config.angle_bins), strict=True)),
        "scrambled_snr": scrambled,
        "p_value": (1 + np.sum(scrambled >= snr[:, 0].mean())) / (1 + config.scrambles),
        "hd_log_weight": np.append(reweighted.log_weights, np.full(skipped, np.nan)),
        "hd_log_bayes_factor": reweighted.log_bayes_factor,
        "hd_log_bayes_factor_uncertainty": reweighted.error,
        "hd_effective_draws": reweighted.effective_draws,
    }


def signal_products(search: Group, shares: Mapping[str, Group], variants: int) -> dict[str, list[Floats]]:
    """Each pulsar's, as its own group has them, but with the posterior mean of its red noise's spectrum."""
    squares, indices = 100.0 ** search.array("cell_log10_amplitude"), search.array("cell_index")
    found: dict[str, list[Floats]] = {name: [] for name in search.array("pulsar")}
    for variant in range(variants):
        for name, density in zip(found, search.array("red_posterior", variant), strict=True):
            pulsar = stored_reduction(shares[name], variant)
            variances = density @ squares / density.sum() @ [pulsar.red_variances(0.0, index) for index in indices]
            products = with_noise(shares[name].array("signal_products", variant), variances)
            found[name].append(products[pulsar.red_size : -1, pulsar.red_size :])
    return found
