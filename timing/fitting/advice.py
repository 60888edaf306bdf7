"""What a user should know about how a fit went, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from ..model.pulse_numbers import BY_FLAGS, tracking
from .fit import Fit
from .noise_estimation import LIKELY_EFACS
from .ranges import unphysical


def fit_warnings(fit: Fit) -> list[str]:
    return [*_about_the_solution(fit), *_about_parameters(fit)]


def _about_the_solution(fit: Fit) -> Iterator[str]:
    if not fit.phase_connected:
        yield f"phase connection is lost: many residuals are a large part of a turn. {_remedy_for_lost_phase(fit)}"
    if fit.degrees_of_freedom <= 0:
        yield (
            f"too many parameters: {len(fit.model.fitted)} and the phase are to be fitted to only "
            f"{fit.equations.covariance.size} measurements, so the result means nothing. Hold some with the fit flag 0."
        )
    elif fit.noise_estimate and not fit.noise_estimate.converged:
        yield (
            "the noise estimate did not converge, most likely for lack of TOAs. Give the noise in the par file, or "
            "fewer backends with noise.backend_flag."
        )
    elif fit.stalled:
        yield (
            f"the fit did not converge: no step lowers chi-squared, with {len(fit.names)} parameters for "
            f"{fit.equations.covariance.size} measurements. Fit fewer, or start from better values."
        )
    elif not fit.converged:
        yield f"the fit did not converge in {fit.iterations} steps. Hold a weak parameter, or raise fit.max_iterations."
    if fit.noise_estimate and fit.degrees_of_freedom < 3 * (count := len(fit.noise_estimate.uncertainties)):
        yield (
            f"the noise estimate means little: {count} parameters from {fit.degrees_of_freedom} degrees of freedom. "
            "Give the noise in the par file."
        )
    if odd := _odd_efacs(fit):
        yield (
            f"the noise estimate has an EFAC far from 1: {', '.join(odd)}. Where a backend's TOAs have much the same "
            "uncertainty, only EFAC² (σ² + EQUAD²) is measured; otherwise check those TOAs. --noise posterior gives "
            "the range of each."
        )
    if fit.rescaled:
        yield "the fit is not weighted, since there is no MODE 1; its uncertainties are rescaled by chi-squared."


def _odd_efacs(fit: Fit) -> list[str]:
    estimated = (fit.model[name] for name in (fit.noise_estimate.uncertainties if fit.noise_estimate else ()))
    efacs = (line for line in estimated if line.spec.name == "T2EFAC")
    return [f"{p.number:.2g} for {p.selector}" for p in efacs if not LIKELY_EFACS[0] <= p.number <= LIKELY_EFACS[1]]


def _remedy_for_lost_phase(fit: Fit) -> str:
    model, toas = fit.model, fit.measurements.toas
    numbered = np.isfinite(toas.flag_numbers("pn", absent=np.nan)[toas.used])
    if not numbered.any():
        return "Improve the par file, or add -pn flags and TRACK -2."
    if not numbered.all():
        return f"Improve the par file, or give -pn to the {np.sum(~numbered)} TOAs that lack it."
    # A combination has a TRACK for each release.
    if BY_FLAGS not in (tracking(model, toas), *(line.number for line in model.family("TRACK"))):
        return "The TOAs have pulse numbers, so put TRACK -2 in the par file to use them."
    return (
        "Every TOA has its pulse number, so if those are right, the model lacks timing noise or a glitch. Give red "
        "noise (TNRedAmp, TNRedGam, TNRedC), set fit.estimate_noise, or fit more terms."
    )


def _about_parameters(fit: Fit) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for name, reason in fit.equations.held.items():
        groups.setdefault(f"held at its value, because {reason}", []).append(name)
    groups |= {
        "at the edge of its physical range, so its uncertainty is only a guide": list(fit.at_bound),
        "unconstrained by the data, so better held with the fit flag 0": list(fit.unconstrained),
        "fitted to a negative value, which is unphysical": unphysical(fit.model),
        "not fitted, but moved by half an orbit, because the eccentricity crossed zero": list(fit.turned),
    }
    return (f"{remark}: {', '.join(names)}." for remark, names in groups.items() if names)
