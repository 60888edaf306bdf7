"""What in a search has not converged, or leans on its priors or on a poor noise model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....timing.array.search.posterior import Posterior
from ....timing.numerics.arrays import Floats
from .settings import SearchConfig

MOST_R_HAT = 1.05
LEAST_EFFECTIVE_DRAWS = 50
MOST_JOINT_ERROR = 0.25  # in ln L
LEAST_EFFECTIVE_SHARE, MOST_EVIDENCE_ERROR = 0.1, 0.25
MOST_AMPLITUDE_ERROR = 0.01  # in log₁₀
MOST_FACTOR_ERROR, MOST_FACTOR_SHARE = 0.1, 0.02  # in ln; the larger holds, since a decisive factor stays so
FAR_FROM_PRIOR = 3.0  # σ
POOR_FIT = 1.5  # χ²/dof
GROSS_OUTLIER = 8.0  # σ
# A posterior is cut off where this share of it lies in the last fiftieth of the prior.
_AT_THE_EDGE = 0.1


def doubts_about(values: Mapping[str, Any], posterior: Posterior, config: SearchConfig) -> Iterator[str]:
    names = np.array(values["pulsar"])
    if len(poor := names[values["reduced_chi2"] > POOR_FIT]):
        yield (
            f"χ²/dof is above {POOR_FIT:g} even with red noise, so the search may be taking other noise for signal: "
            f"{', '.join(poor)}. Give them noise models or set fit.estimate_noise, or exclude them."
        )
    if len(wild := np.flatnonzero(values["largest_residual"] > GROSS_OUTLIER)):
        listed = ", ".join(f"{names[k]} ({values['largest_residual'][k]:.0f}σ)" for k in wild)
        yield f"the search includes gross outliers: {listed}. Check their clock files, or set fit.drop_outliers."
    if _piles_up(posterior.mass):
        yield "the common amplitude runs into the upper end of its prior. Raise search.amplitude_prior."
    if len(loud := names[_piles_up(values["red_posterior"].sum(axis=1))]):
        yield (
            f"red noise runs into the upper end of its prior: {', '.join(loud)}. Raise search.red_amplitude_prior, or "
            "exclude them."
        )
    if (error := posterior.joint_error()) > MOST_JOINT_ERROR:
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
    # A few draws are enough if their weights are even.
    reweighted = int(np.isfinite(values.get("hd_log_weight", ())).sum())
    if (effective := values.get("hd_effective_draws", 0.0)) < min(LEAST_EFFECTIVE_DRAWS, reweighted / 2):
        remedy = "Raise search.draws" if reweighted == config.draws else "Lower search.frequencies"
        yield (
            f"the Bayes factor of Hellings-Downs has not converged: {effective:.0f} of {reweighted} draws are "
            f"effective, so its error is too small. {remedy}, or sample ArrayLikelihood with correlations."
        )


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
    if not error <= max(MOST_FACTOR_ERROR, MOST_FACTOR_SHARE * abs(factor)):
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
