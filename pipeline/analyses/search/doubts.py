"""What in a search has not converged, or leans on its priors or on a poor noise model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....timing.numerics.arrays import Floats
from .verdict import MODEL_NAMES

MOST_R_HAT = 1.05
LEAST_EFFECTIVE_DRAWS = 50
MOST_JOINT_ERROR = 0.25  # in ln L
LEAST_EFFECTIVE_SHARE, MOST_EVIDENCE_ERROR = 0.1, 0.25
MOST_AMPLITUDE_ERROR = 0.01  # in log₁₀
MOST_FACTOR_ERROR, MOST_FACTOR_SHARE = 0.1, 0.02  # in ln; the larger holds, since a decisive factor stays so
FAR_FROM_PRIOR = 3.0  # σ
# Above this S/N at its highest frequency, a common process has more to show at those that the search leaves out.
STILL_LOUD = 2.0
POOR_FIT = 1.5  # χ²/dof
GROSS_OUTLIER = 8.0  # σ
# A posterior is cut off where this share of it lies in the last fiftieth of the prior.
_AT_THE_EDGE = 0.1
# The common amplitude is cut off where the density at the lower or upper end is this share of its peak.
_CUT_DENSITIES = (0.3, 0.05)


def doubts_about(values: Mapping[str, Any]) -> Iterator[str]:
    names = np.array(values["pulsar"])
    if len(poor := names[values["reduced_chi2"] > POOR_FIT]):
        yield (
            f"χ²/dof is above {POOR_FIT:g} even with red noise, so the search may be taking other noise for signal: "
            f"{', '.join(poor)}. Give them noise models or set fit.estimate_noise, or exclude them."
        )
    if len(wild := np.flatnonzero(values["largest_residual"] > GROSS_OUTLIER)):
        listed = ", ".join(f"{names[k]} ({values['largest_residual'][k]:.0f}σ)" for k in wild)
        yield f"the search includes gross outliers: {listed}. Check their clock files, or set fit.drop_outliers."
    low, high = cut_ends(values["log10_amplitude"], values["population_posterior"][values["is_headline"]][0])
    for end, is_cut, remedy in (("lower", low, "Lower"), ("upper", high, "Raise")):
        if is_cut:
            yield (
                f"the common amplitude runs into the {end} end of its prior, so the prior and not the data sets its "
                f"interval or limit. {remedy} that end of search.amplitude_prior."
            )
    if (snr := values["last_frequency_snr"]) > STILL_LOUD:
        yield (
            f"a common process would still have an S/N of {snr:.0f} at its highest frequency. The pulsars' red noise "
            "has to take up the rest, which counts against the process. Raise search.frequencies."
        )
    if len(loud := names[_piles_up(values["red_posterior"].sum(axis=1))]):
        yield (
            f"red noise runs into the upper end of its prior: {', '.join(loud)}. Raise search.red_amplitude_prior, or "
            "exclude them."
        )
    if (error := values["free_index_error"]) > MOST_JOINT_ERROR:
        yield (
            f"the posterior with a free index has not converged: its grid is {error:.2f} off in ln L. Narrow "
            "search.index_prior."
        )
    if "ephemeris_error" in values:
        yield from _about_the_ephemeris(values)
    r_hat, effective = values["spectrum_r_hat"].max(), values["spectrum_effective_draws"].min()
    if not (r_hat <= MOST_R_HAT and effective >= LEAST_EFFECTIVE_DRAWS):
        yield (
            f"the free spectrum has not converged: R̂ is up to {r_hat:.2f}, with as few as {effective:.0f} effective "
            "draws. Raise search.spectrum_draws."
        )
    unsettled = [MODEL_NAMES[name] for name in np.array(values["model"])[~values["population_converged"]]]
    if not values.get("hd_converged", True):
        unsettled.append("Hellings-Downs under the usual prior")
    if unsettled:
        remedy = "Raise search.chromatic_draws" if values["chromatic_draws"].any() else "Lower search.frequencies"
        yield (
            f"the Bayes factor and amplitude have not converged, and so are not given, for: {', '.join(unsettled)}. "
            f"{remedy}, or sample ArrayLikelihood."
        )


def is_precise(log_bayes_factor: Any, error: Any) -> bool:
    """Say whether the usual prior's Bayes factor has converged, with the ephemeris's errors."""
    return bool(error <= max(MOST_FACTOR_ERROR, MOST_FACTOR_SHARE * abs(log_bayes_factor)))


def cut_ends(amplitudes: Floats, density: Floats) -> tuple[bool, bool]:
    """Say whether the prior's lower and upper end cut the posterior off, when it is weighted as for an upper limit."""
    weighted = density * 10 ** (amplitudes - amplitudes[-1])
    low, high = weighted[[0, -1]] > weighted.max() * np.array(_CUT_DENSITIES)
    return bool(low), bool(high)


def _about_the_ephemeris(values: Mapping[str, Any]) -> Iterator[str]:
    share, error = values["ephemeris_effective_share"], values["log_evidence_uncertainty"]
    moved = values["common_log10_amplitude_uncertainty"].max()
    if not (share >= LEAST_EFFECTIVE_SHARE and error <= MOST_EVIDENCE_ERROR and moved <= MOST_AMPLITUDE_ERROR):
        yield (
            f"the marginalisation of the ephemeris's errors has not converged: {share:.0%} of its draws are effective, "
            f"ln of the evidence is off by {error:.2f} or more, and log₁₀ A by {moved:.3f}. Raise search.draws, or "
            "sample ArrayLikelihood."
        )
    factor, error = values["common_log_bayes_factor"], values["common_log_bayes_factor_uncertainty"]
    if not is_precise(factor, error):
        yield (
            f"with the ephemeris's errors, the common process's Bayes factor has not converged: its ln, {factor:.1f}, "
            f"is off by {error:.2f} or more. Raise search.draws."
        )
    pulls = np.abs(np.median(values["draw_ephemeris_error"], axis=0)) / values["ephemeris_prior"]
    if len(far := np.array(values["ephemeris_parameter"])[pulls > FAR_FROM_PRIOR]):
        yield (
            f"the ephemeris's errors lie over {FAR_FROM_PRIOR:g}σ out in their priors, so some may still pass for a "
            f"common process: {', '.join(far)}. Try another ephemeris, or raise search.ephemeris_prior_scale."
        )


def _piles_up(mass: Floats) -> Any:
    return mass[..., -max(mass.shape[-1] // 50, 1) :].sum(axis=-1) > _AT_THE_EDGE * mass.sum(axis=-1)
