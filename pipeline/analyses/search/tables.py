"""A search's results as small tables of text."""

import numpy as np

from ...accounts import Results, TextTable
from .verdict import DETECTION, MODEL_NAMES
from .wording import factor_text, interval

CORRELATIONS = ("Hellings–Downs", "monopole", "dipole")


def model_table(search: Results) -> TextTable | None:
    """An amplitude is given only for a model that the data favour."""
    if "model" not in search:
        return None
    factors, errors = (search.array(f"population_log_bayes_factor{part}") for part in ("", "_uncertainty"))
    amplitudes, has_converged = search.array("population_log10_amplitude"), search.array("population_converged")
    rows = [
        [MODEL_NAMES[model], "not converged", ""]
        if not has_converged[k]
        else [
            MODEL_NAMES[model],
            f"{factor_text(factors[k])} (± {errors[k]:.1f} in ln)",
            interval(amplitudes[k]) if factors[k] > np.log(DETECTION) else "",
        ]
        for k, model in enumerate(search.array("model"))
    ]
    return TextTable(["common process", "Bayes factor against none", "log₁₀ A in that model"], rows, (0,))


def correlation_table(search: Results) -> TextTable | None:
    """Give the optimal statistic's means over the draws. An older search has only the error without correlation."""
    if "snr" not in search:
        return None
    square, snr, joint = map(search.array, ("amplitude_squared", "snr", "joint_snr"))
    rows = [
        [name, f"{square[:, k].mean():.2g} ± {error:.2g}", f"{snr[:, k].mean():.1f}", f"{joint[:, k].mean():.1f}"]
        for k, (name, error) in enumerate(zip(CORRELATIONS, statistic_errors(search), strict=True))
    ]
    return TextTable(["optimal statistic", "amplitude² ± its error", "S/N", "S/N, fitted together"], rows, (0,))


def statistic_errors(search: Results) -> np.ndarray:
    if "amplitude_squared_uncertainty" in search:
        return search.array("amplitude_squared_uncertainty")
    return np.asarray(np.mean(search.array("amplitude_squared") / search.array("snr"), axis=0))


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
