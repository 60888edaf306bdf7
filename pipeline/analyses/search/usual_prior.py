"""The pieces of a search in which each pulsar's red noise has the field's usual prior, as in enterprise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....timing.array.background import ORFS, correlation_matrix
from ....timing.array.ephemeris_errors import PARAMETERS, PRIORS, error_numbers
from ....timing.array.search.convergence import diagnose
from ....timing.array.search.correlations import Correlations, NoiseDraws
from ....timing.array.search.coupling import coupled_posterior
from ....timing.array.search.free_spectrum import sample_spectrum
from ....timing.array.search.model import SearchModel
from ....timing.array.search.posterior import Posterior, normalised, quantiles
from ....timing.array.search.red_noise import RedModes
from ....timing.array.search.reduction import ReducedPulsar
from ....timing.numerics.arrays import Floats
from .schema import LEVELS, PERCENTILES
from .stored_shares import StoredShares

LEAST_FOR_CORRELATIONS = 3  # pulsars


def power_law(shares: StoredShares) -> dict[str, Any]:
    """Give the posteriors of the common process and the red noise, and the statistics over their draws."""
    pulsars, model, config = shares.pulsars, shares.model, shares.config
    posterior = plain = Posterior(shares, model)
    values: dict[str, Any] = {}
    if config.ephemeris_errors:
        posterior = coupled_posterior(pulsars, plain, config.draws, np.random.default_rng(config.seed))
        values |= {
            "ephemeris_log_bayes_factor": posterior.log_evidence - plain.log_evidence,
            "log_bayes_factor_without_errors": plain.log_bayes_factor,
            "log10_amplitude_without_errors": quantiles(plain.amplitudes, plain.mass, LEVELS),
            "log_evidence_uncertainty": posterior.evidence_error,
            "common_log_bayes_factor_uncertainty": posterior.bayes_factor_error,
            "common_log10_amplitude_uncertainty": posterior.quantile_errors(LEVELS),
            "ephemeris_effective_share": posterior.effective_share,
        }
    amplitudes, cells, errors = posterior.draw_with_errors(config.draws, shares.generator("draws"))
    draws = NoiseDraws(RedModes.of(pulsars, model), model, amplitudes, cells, errors)
    index, amplitude = np.divmod(cells, len(model.red_amplitudes))
    return values | {
        **_common_process(posterior, pulsars),
        **_red_noise(posterior, pulsars),
        **(_ephemeris_errors(errors, model) if config.ephemeris_errors else {}),
        **(_correlations(draws, shares) if len(pulsars) >= LEAST_FOR_CORRELATIONS else {}),
        "line_log_bayes_factor": draws.line_log_bayes_factors(config.spectrum_prior),
        "last_frequency_snr": draws.last_frequency_snr(),
        "draw": np.arange(config.draws),
        "draw_log10_amplitude": amplitudes,
        "draw_red_log10_amplitude": model.red_amplitudes[amplitude],
        "draw_red_index": model.red_indices[index],
    }


def free_spectrum(shares: StoredShares) -> dict[str, Any]:
    model, config = shares.model, shares.config
    density = shares.piece("power_law").array("red_posterior").reshape(len(shares), -1)
    # A free spectrum may leave a pulsar's red noise as much to explain as no common process does.
    alone = normalised(np.array([scan.alone for scan in shares]), axis=1)
    red_mass, modes = density / density.sum(axis=1, keepdims=True) + alone / 2, RedModes.of(shares.pulsars, model)
    chains = sample_spectrum(
        modes, red_mass, config.spectrum_prior, config.spectrum_draws, shares.generator("spectrum")
    )
    r_hat, effective = diagnose(chains)
    return {
        "frequency": model.fundamental * np.arange(1, config.frequencies + 1),
        "spectrum_log10_rms": np.percentile(chains, PERCENTILES, axis=(0, 1)).T,
        "spectrum_draws": chains,
        "spectrum_r_hat": r_hat,
        "spectrum_effective_draws": effective,
    }


def _ephemeris_errors(in_widths: Floats, model: SearchModel) -> dict[str, Any]:
    numbers = error_numbers(model.has_belt)
    priors = PRIORS[numbers] * model.error_scale
    draws = in_widths * priors
    return {
        "ephemeris_parameter": [PARAMETERS[k].name for k in numbers],
        "ephemeris_unit": [PARAMETERS[k].unit for k in numbers],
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
        "common_log10_amplitude": quantiles(posterior.amplitudes, posterior.mass, LEVELS),
        "common_log10_upper_limit": posterior.upper_limit(0.95),
        "common_log_bayes_factor": posterior.log_bayes_factor,
        "log_evidence": sum(pulsar.log_likelihood for pulsar in pulsars) + posterior.log_evidence,
        "log10_amplitude": posterior.amplitudes,
        "common_posterior": posterior.mass / _cell_size(model.amplitude_prior, cells=len(posterior.mass)),
        "free_log10_amplitude": quantiles(amplitudes, joint.sum(axis=1), LEVELS),
        "free_index": quantiles(indices, joint.sum(axis=0), LEVELS),
        "free_index_log_bayes_factor": posterior.free_index_log_bayes_factor,
        "free_index_error": posterior.joint_error(),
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
        "red_log10_amplitude": np.array([quantiles(amplitudes, own, LEVELS) for own in mass.sum(axis=1)]),
        "red_index": np.array([quantiles(indices, own, LEVELS) for own in mass.sum(axis=2)]),
        "cell_index": indices,
        "cell_log10_amplitude": amplitudes,
        "red_posterior": mass / _cell_size(model.red_amplitude_prior, model.red_index_prior, cells=mass[0].size),
    }


def _correlations(draws: NoiseDraws, shares: StoredShares) -> dict[str, Any]:
    config, directions = shares.config, shares.directions
    found = Correlations(draws, directions, config.angle_bins)
    (square, sigma), (joint_square, joint_sigma) = found.single, found.joint
    errors, binned_errors = found.errors(shares.generator("errors"))
    scrambled = found.scrambled(config.scrambles, shares.generator("scrambles"))
    shifted = found.shifted(config.phase_shifts, shares.generator("shifts"))
    return {
        "orf": ORFS,
        "amplitude_squared": square,
        "amplitude_squared_uncertainty": errors,
        "snr": square / sigma,
        "joint_amplitude_squared": joint_square,
        "joint_snr": joint_square / joint_sigma,
        **dict(zip(("binned_separation", "binned_hellings_downs", "binned_correlation"), found.binned, strict=True)),
        "binned_correlation_uncertainty": binned_errors,
        "exact_p_value": found.p_values(),
        "scrambled_snr": scrambled,
        "p_value": _p_value(scrambled, found.mean_snr[0]),
        "shifted_snr": shifted,
        "phase_shift_p_value": _p_value(shifted, found.mean_snr[0]),
        "hd_log_weight": draws.log_weights(correlation_matrix(directions, ORFS[0])),
    }


def _p_value(by_chance: Floats, snr: float) -> float:
    return float(1 + np.sum(by_chance >= snr)) / (1 + len(by_chance))
