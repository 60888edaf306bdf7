"""A search's results as sentences and small tables of text, for the terminal and the reports alike."""

from fractions import Fraction

import numpy as np

from ...accounts import Results, TextTable
from .schema import DETECTION

_BY_CHANCE = 0.05  # a p-value
CORRELATIONS = ("Hellings–Downs", "monopole", "dipole")


def headline(search: Results, variant: int = 0) -> str:
    """The amplitude, its interval and the S/N."""
    _, low, median, high, _ = search.array("common_log10_amplitude", variant)
    if search.array("detected", variant):
        found = (
            f"The common process has the amplitude {10**median:.1e} "
            f"(log₁₀ A = {median:.2f}, 68% within {low:.2f} to {high:.2f})"
        )
    else:
        limit = search.array("common_log10_upper_limit", variant)
        found = f"No common process is detected: its amplitude is below {10**limit:.1e} (95%, log₁₀ A < {limit:.2f})"
    if "snr" not in search:
        return f"{found}. Correlations need three pulsars."
    return f"{found}, and the Hellings-Downs S/N is {search.array('snr', variant)[:, 0].mean():.1f}."


def details(search: Results) -> list[str]:
    """Describe the baseline's model, Bayes factors and correlations."""
    index, settings = search.array("free_index"), search.attributes["settings"]
    model = f"{len(search.array('pulsar'))} pulsars, {settings['frequencies']} frequencies"
    sentences = [
        f"That is for the spectral index {index_text(settings['spectral_index'])} ({model}). The Bayes factor against "
        f"no common process is {factor_text(search.array('common_log_bayes_factor'))}."
    ]
    if search.array("detected"):
        sentences.append(
            f"With the index free, it is {interval(index, 1)} and log₁₀ A is "
            f"{interval(search.array('free_log10_amplitude'))}."
        )
    if "snr" in search:
        _, monopole, dipole = search.array("snr").mean(axis=0)
        is_least = search.array("p_value") * (1 + settings["scrambles"]) < 1.5
        sentences.append(
            f"For Hellings-Downs, p {'≤' if is_least else '='} {search.array('p_value'):.2g} by sky scrambles, and the "
            f"Bayes factor against no correlation is {factor_text(search.array('hd_log_bayes_factor'))} "
            f"(± {search.array('hd_log_bayes_factor_uncertainty'):.2f} in ln). Monopole S/N {monopole:.1f}, dipole "
            f"S/N {dipole:.1f}."
        )
        if search.array("detected") and search.array("p_value") > _BY_CHANCE:
            sentences.append(
                "So nothing shows that the process is gravitational waves: pulsars whose own red noise is alike make "
                "one too."
            )
    return sentences + (_about_the_ephemeris(search) if "ephemeris_error" in search else [])


def _about_the_ephemeris(search: Results) -> list[str]:
    sentences = [
        "The ephemeris's errors are marginalised in all of these. The Bayes factor for such errors against none is "
        f"{factor_text(search.array('ephemeris_log_bayes_factor'))}. Each pulsar's χ²/dof and whitened residuals, "
        "and the array's clock signal and planet masses, are without them."
    ]
    name = "log_bayes_factor_without_errors"  # older stores lack it
    if name in search and (factor := search.array(name)) > np.log(DETECTION):
        sentences.append(
            f"With the ephemeris taken to be right, a common process has the Bayes factor {factor_text(factor)}, and "
            f"log₁₀ A is {interval(search.array('log10_amplitude_without_errors'))}."
        )
        if not search.array("detected"):
            sentences[-1] += (
                " So these pulsars cannot tell it from errors as wide as the priors. If you trust the ephemeris "
                "further, lower search.ephemeris_prior_scale."
            )
    return sentences


def index_text(index: float) -> str:
    thirds = Fraction(round(index * 3), 3)
    return str(thirds) if abs(thirds - index) < 1e-9 else f"{index:g}"


def interval(percentiles: np.ndarray, digits: int = 2) -> str:
    """The median, and how far 68% reach on either side."""
    _, low, median, high, _ = percentiles
    return f"{median:.{digits}f} +{high - median:.{digits}f}/-{median - low:.{digits}f}"


def factor_text(logarithm: np.ndarray) -> str:
    power = float(logarithm / np.log(10))
    if abs(power) < 3:
        return f"{10**power:.{0 if power >= 1 else 2}{'f' if power >= 1 else 'g'}}"
    return f"10^{power:.1f}"


def correlation_table(search: Results) -> TextTable | None:
    """Means and standard deviations over the draws."""
    if "snr" not in search:
        return None
    columns = (("amplitude_squared", ".2g"), ("snr", ".1f"), ("joint_snr", ".1f"))
    draws = [(search.array(name), form) for name, form in columns]
    rows = [
        [name, *(f"{values[:, k].mean():{form}} ± {values[:, k].std():{form}}" for values, form in draws)]
        for k, name in enumerate(CORRELATIONS)
    ]
    return TextTable(["correlation", "amplitude²", "S/N", "S/N, fitted together"], rows, (0,))


def pulsar_table(search: Results) -> TextTable:
    """Red noise that the data do not ask for is given as an upper limit."""
    amplitude, index, gain = map(search.array, ("red_log10_amplitude", "red_index", "red_log_bayes_factor"))
    frequencies, dropout, reduced = map(search.array, ("red_frequencies", "log_dropout_factor", "reduced_chi2"))
    rows = [
        [
            name,
            interval(amplitude[k]) if gain[k] > np.log(10) else f"< {amplitude[k, -1]:.1f}",
            interval(index[k], 1) if gain[k] > np.log(10) else "",
            str(frequencies[k]),
            factor_text(dropout[k]),
            f"{reduced[k]:.2f}",
        ]
        for k, name in enumerate(search.array("pulsar"))
    ]
    return TextTable(["pulsar", "red noise, log₁₀ A", "index", "frequencies", "dropout factor", "χ²/dof"], rows, (0,))
