"""What a search says after its headline: the model, the significance, and the other estimators."""

from collections.abc import Iterator

import numpy as np

from ...accounts import Results
from .doubts import MOST_JOINT_ERROR, STILL_LOUD, is_precise
from .reading import Headline
from .verdict import DETECTION, MODEL_NAMES
from .wording import factor_text, index_text, interval


def details(search: Results) -> Iterator[str]:
    """Describe the baseline."""
    found, settings = Headline.of(search), search.attributes["settings"]
    model = f"{len(search.array('pulsar'))} pulsars, {settings['frequencies']} frequencies"
    opening = f"That is for the spectral index {index_text(settings['spectral_index'])} ({model})"
    if not found.verdict:
        yield f"{opening}. The Bayes factor against no common process is {factor_text(found.log_bayes_factor)}."
    else:
        yield f"{opening}, with the pulsars' red noise inferred as a population. {_bayes_factors(search)}"
        yield _significance(search) if "snr" in search else "Correlations need three pulsars."
        if not (found.is_cut or found.is_detected or search.array("last_frequency_snr") > STILL_LOUD):
            yield _other_limits(search)
        if not found.is_cut and (found.is_detected or search.array("common_log_bayes_factor") > np.log(DETECTION)):
            yield _other_amplitudes(search)
    if "chromatic_draws" in search and (count := np.count_nonzero(search.array("chromatic_draws"))):
        yield (
            f"The chromatic noise of {count} pulsars is marginalised in the headline and in every Bayes factor of a "
            "correlation. The S/N, the free spectrum and the usual prior's uncorrelated process hold it at one value."
        )
    if "ephemeris_error" in search:
        yield from _about_the_ephemeris(search)


def _bayes_factors(search: Results) -> str:
    columns = map(search.array, ("model", "population_log_bayes_factor", "population_converged"))
    listed = (
        f"{MODEL_NAMES[model]} {factor_text(factor) if has_converged else 'not converged'}"
        for model, factor, has_converged in zip(*columns, strict=True)
    )
    return f"Bayes factors against no common process: {', '.join(listed)}."


def _significance(search: Results) -> str:
    def counted(name: str, setting: str) -> str:
        is_least = search.array(name) * (1 + search.attributes["settings"][setting]) < 1.5
        return f"{'at most ' if is_least else ''}{search.array(name):.2g}"

    hellings_downs, monopole, dipole = search.array("snr").mean(axis=0)
    return (
        f"The Hellings-Downs S/N is {hellings_downs:.1f}: p is {search.array('exact_p_value')[0]:.2g} by its exact "
        f"distribution, {counted('phase_shift_p_value', 'phase_shifts')} by phase shifts and "
        f"{counted('p_value', 'scrambles')} by sky scrambles. Monopole S/N {monopole:.1f}, dipole S/N {dipole:.1f}."
    )


def _other_amplitudes(search: Results) -> str:
    text = (
        "For comparison, the field's usual prior of red noise gives an uncorrelated process with log₁₀ A = "
        f"{interval(search.array('common_log10_amplitude'))}"
    )
    factor, name = search.array("common_log_bayes_factor"), "common_log_bayes_factor_uncertainty"
    if name not in search or is_precise(factor, search.array(name)):
        text += f" and the Bayes factor {factor_text(factor)}"
    if "hd_converged" in search and search.array("hd_converged"):
        text += f", and favours Hellings-Downs over that by {factor_text(search.array('hd_log_bayes_factor'))}"
    if search.array("free_index_error") > MOST_JOINT_ERROR:
        return f"{text}."
    return f"{text}. Its index, if free, is {interval(search.array('free_index'), 1)}."


def _other_limits(search: Results) -> str:
    low, high = search.attributes["settings"]["amplitude_prior"]
    usual, uniform = (10 ** search.array(f"{name}_log10_upper_limit") for name in ("common", "uniform_red"))
    return (
        f"The limit's prior is uniform in A from {10**low:.0e} to {10**high:.0e}. For comparison, it is {usual:.1e} "
        f"with the field's usual log-uniform prior of each pulsar's red noise, and {uniform:.1e} with one uniform in "
        "amplitude."
    )


def _about_the_ephemeris(search: Results) -> list[str]:
    belt = "with" if search.attributes["settings"].get("asteroid_belt", True) else "without"
    sentences = [
        f"The ephemeris's errors, {belt} the asteroid belt, are marginalised in all of these. The Bayes factor for "
        "such errors against none is "
        f"{factor_text(search.array('ephemeris_log_bayes_factor'))}. Each pulsar's χ²/dof and whitened residuals, "
        "and the array's clock signal and planet masses, are without them."
    ]
    name = "log_bayes_factor_without_errors"  # older stores lack it
    if name in search and (factor := search.array(name)) > np.log(DETECTION):
        sentences.append(
            f"With the ephemeris taken to be right and the usual prior, a common process has the Bayes factor "
            f"{factor_text(factor)}, and log₁₀ A is {interval(search.array('log10_amplitude_without_errors'))}."
        )
        if not search.array("detected"):
            sentences[-1] += (
                " So these pulsars cannot tell it from errors as wide as the priors. If you trust the ephemeris "
                "further, lower search.ephemeris_prior_scale."
            )
    return sentences
