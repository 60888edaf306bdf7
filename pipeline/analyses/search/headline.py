"""A search's verdict in words: what is seen, what else could explain it, and what to run next."""

import numpy as np

from ...accounts import Results
from .doubts import MOST_R_HAT, STILL_LOUD
from .reading import Headline
from .verdict import BY_CHANCE, DETECTION, MODEL_NAMES, MODELS, WORTH_A_MENTION
from .wording import factor_text, sigmas

_DISCOVERY = 5.0  # σ
# A second correlation is worth a mention from this S/N, when all three are fitted together.
_ALSO_SEEN = 3.0
_OTHER_EPHEMERIS = "compare ephemerides with ptaflow compare, or set search.ephemeris_errors = true"


def headline(search: Results) -> str:
    """Give the baseline's."""
    found = Headline.of(search)
    if not found.verdict:
        seen = f"The common process has {_amplitude(found)}" if found.is_detected else _nothing(found)
        return f"{seen}. This search is from an earlier release and has no verdict. Run it again for one."
    say = {
        "none": _none,
        "common-process": _common_process,
        "hellings-downs": _hellings_downs,
        "monopole": _monopole,
        "dipole": _dipole,
        "narrow-band": _narrow_band,
    }
    return say[found.verdict](search, found)


def _amplitude(found: Headline) -> str:
    _, low, median, high, _ = found.amplitude
    if not found.is_converged:
        return "an amplitude that has not converged"
    if found.is_cut:
        return "an amplitude that its prior cuts off"
    return f"the amplitude {10**median:.1e} (log₁₀ A = {median:.2f}, 68% within {low:.2f} to {high:.2f})"


def _limit(found: Headline) -> str:
    if not found.is_converged:
        return "its limit has not converged"
    if found.is_cut:
        return "its prior is too narrow to give a limit"
    return f"its amplitude is below {10**found.limit:.1e} (95%, log₁₀ A < {found.limit:.2f})"


def _nothing(found: Headline) -> str:
    return f"No common process is detected: {_limit(found)}"


def _none(search: Results, found: Headline) -> str:
    if found.is_cut:
        return f"{_nothing(found)}. A process may lie outside the prior. Next, widen search.amplitude_prior."
    if search.array("last_frequency_snr") > STILL_LOUD:
        return (
            "No common process is detected, and no limit is given: the pulsars' power reaches past the highest "
            "frequency searched, which could hide one. Next, raise search.frequencies."
        )
    if "snr" in search and (p_values := search.array("exact_p_value")).min() < BY_CHANCE:
        name = MODEL_NAMES[MODELS[1 + int(p_values.argmin())]]
        return (
            f"{_nothing(found)}. The {name} correlation has p = {p_values.min():.2g}, but no Bayes factor bears that "
            "out. Next, check the noise models of the best pulsars."
        )
    if search.array("common_log_bayes_factor") > np.log(DETECTION):
        return (
            f"{_nothing(found)}. The pulsars have red noise that is alike, which the field's usual prior would take "
            "for a common process, but noise of their own explains it too. Only more data or more pulsars can tell."
        )
    return (
        f"{_nothing(found)}. A fainter one could hide in the pulsars' own red noise. Only more data or more pulsars "
        "can show it."
    )


def _common_process(search: Results, found: Headline) -> str:
    return (
        f"The pulsars share a red process with {_amplitude(found)}, but no correlation is established, so it need not "
        f"be gravitational waves. {_hint(search)}An error of the ephemeris or of the noise models could make it too. "
        f"Next, {_next_check(search)}."
    )


def _hint(search: Results) -> str:
    """Name a correlation that the data favour, though too little for a verdict."""
    factors, has_converged = search.array("population_log_bayes_factor"), search.array("population_converged")
    k = int(factors.argmax())
    if factors[k] - factors[0] < WORTH_A_MENTION or not has_converged[[0, k]].all():
        return ""
    return (
        f"The {MODEL_NAMES[MODELS[k]]} model is favoured by a Bayes factor of {factor_text(factors[k] - factors[0])}, "
        f"at p = {search.array('exact_p_value')[k - 1]:.2g}, which falls short. "
    )


def _hellings_downs(search: Results, found: Headline) -> str:
    significance = sigmas(float(search.array("exact_p_value")[0]))
    strength = "show" if significance >= _DISCOVERY else "show evidence of"
    doubt = "Chance is not ruled out. " if significance < _DISCOVERY else ""
    others = [name for name, snr in zip(MODELS[2:], _joint_snr(search)[1:], strict=True) if snr > _ALSO_SEEN]
    if others:
        doubt += f"A {' and a '.join(others)} shows beside it, so an error of the clock or ephemeris may add to it."
    else:
        doubt += (
            f"A clock error (monopole) fits {_worse(search, 'monopole')}, and an ephemeris error (dipole) "
            f"{_worse(search, 'dipole')}."
        )
    return (
        f"The pulsars {strength} Hellings-Downs correlation ({significance:.1f}σ), as a gravitational-wave background "
        f"makes, with {_amplitude(found)}. {doubt} Next, {_next_check(search)}."
    )


def _monopole(search: Results, found: Headline) -> str:
    return (
        f"The pulsars share a monopole, as an error of the clock makes, with {_amplitude(found)}. "
        f"{_not_a_background(search, 'monopole')} Next, look at the clock signal in the report, and compare time "
        "scales with ptaflow compare."
    )


def _dipole(search: Results, found: Headline) -> str:
    return (
        f"The pulsars share a dipole, as an error of the ephemeris makes, with {_amplitude(found)}. "
        f"{_not_a_background(search, 'dipole')} Next, run with a later ephemeris, or {_next_check(search)}."
    )


def _not_a_background(search: Results, model: str) -> str:
    snr, joint = search.array("snr").mean(axis=0), _joint_snr(search)
    return (
        f"Its S/N is {snr[MODELS.index(model) - 1]:.1f}, and gravitational waves alone fit "
        f"{_worse(search, 'hellings_downs')}. It leaks into the Hellings-Downs S/N of {snr[0]:.1f}, which is "
        f"{joint[0]:.1f} when the correlations are fitted together."
    )


def _narrow_band(search: Results, found: Headline) -> str:
    k, nanohertz = int(search.array("line_log_bayes_factor").argmax()), search.array("frequency") * 1e9
    _, low, median, high, _ = 1e6 * 10 ** search.array("spectrum_log10_rms")[k]
    size = f", with an rms of {median:.2g} µs (68% within {low:.2g} to {high:.2g})"
    size = size if search.array("spectrum_r_hat")[k] <= MOST_R_HAT else ""
    power_law = f"has {_amplitude(found)}" if found.is_detected else f"is not detected: {_limit(found)}"
    return (
        f"The pulsars share power in a narrow band at {nanohertz[k]:.1f} ± {nanohertz[0] / 2:.1f} nHz{size}, as a "
        "single binary black hole makes. A periodic error of the clock or the ephemeris could make it too. A power "
        f"law, which the line can bias, {power_law}. Next, search for a single source at that frequency."
    )


def _next_check(search: Results) -> str:
    return "check the noise models of the best pulsars" if "ephemeris_error" in search else _OTHER_EPHEMERIS


def _joint_snr(search: Results) -> np.ndarray:
    return np.asarray(search.array("joint_snr").mean(axis=0))


def _worse(search: Results, model: str) -> str:
    """Say how much worse a model fits than the headline's."""
    k, is_headline = MODELS.index(model), search.array("is_headline")
    factors, has_converged = search.array("population_log_bayes_factor"), search.array("population_converged")
    if not (has_converged[k] and has_converged[is_headline][0]):
        return "worse by a factor that has not converged"
    return f"worse by a Bayes factor of {factor_text(factors[is_headline][0] - factors[k])}"
