"""The figures of a stored search that its sentences and plots lead with."""

from dataclasses import dataclass

import numpy as np

from ...accounts import Results
from .doubts import cut_ends


@dataclass(frozen=True)
class Headline:
    """A search from before there were verdicts has only the usual prior's figures, which then stand in."""

    verdict: str  # empty for such a search
    is_detected: bool
    amplitude: np.ndarray  # percentiles of log₁₀ A
    density: np.ndarray
    limit: float
    log_bayes_factor: float  # against no common process
    is_converged: bool
    is_cut: bool  # by an end of the prior

    @classmethod
    def of(cls, search: Results, variant: int = 0) -> "Headline":
        def value(name: str) -> np.ndarray:
            return search.array(name, variant)

        if "is_headline" in search:
            k = int(value("is_headline").argmax())
            verdict = search.attributes.get("variants", [search.attributes])[variant]["verdict"]
            amplitude, density = value("headline_log10_amplitude"), value("population_posterior")[k]
            limit, factor = value("population_log10_upper_limit"), value("population_log_bayes_factor")[k]
            is_converged = bool(value("population_converged")[k])
        else:
            amplitude, density = value("common_log10_amplitude"), value("common_posterior")
            limit, factor = value("common_log10_upper_limit"), value("common_log_bayes_factor")
            verdict, is_converged = "", True
        is_cut = any(cut_ends(value("log10_amplitude"), density))
        return cls(
            verdict, bool(value("detected")), amplitude, density, float(limit), float(factor), is_converged, is_cut
        )
