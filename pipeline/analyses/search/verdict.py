"""The one verdict of a search, from its Bayes factors and p-values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....timing.array.background import ORFS

UNCORRELATED = "uncorrelated"
MODELS = (UNCORRELATED, *ORFS)
MODEL_NAMES = dict(zip(MODELS, ("uncorrelated", "Hellings-Downs", "monopole", "dipole"), strict=True))
DETECTION = 10.0  # the Bayes factor from which Jeffreys calls evidence strong
WORTH_A_MENTION = np.log(3.0)  # ln of the least that he counts as evidence
BY_CHANCE = 0.01  # a correlation's p-value must be below this too
LINE = 100.0  # the Bayes factor of a line, at any frequency


def judge(values: Mapping[str, Any]) -> dict[str, Any]:
    """Give the `verdict`, whether a power law is `detected`, and the model whose amplitude is the headline.

    A monopole or a dipole comes before a line, since errors of a clock or an ephemeris are often periodic. A line comes
    before Hellings-Downs, since a single source has nearly that correlation too.
    """
    uncorrelated, *correlated = values["population_log_bayes_factor"]
    best = UNCORRELATED
    if correlated:
        k = int(np.argmax(correlated))
        if correlated[k] - max(uncorrelated, 0.0) > np.log(DETECTION) and values["exact_p_value"][k] < BY_CHANCE:
            best = ORFS[k]
    detected = best != UNCORRELATED or uncorrelated > np.log(DETECTION)
    verdict = best.replace("_", "-") if best != UNCORRELATED else "common-process" if detected else "none"
    if has_line(values) and best not in ("monopole", "dipole"):
        verdict = "narrow-band"
    return {"verdict": verdict, "detected": detected, "headline_model": best}


def has_line(values: Mapping[str, Any]) -> bool:
    """A spectrum that is merely flatter or steeper than assumed is no line, so a line must beat a free index too."""
    factors = values["line_log_bayes_factor"]
    return bool(factors.max() - np.log(len(factors)) - max(values["free_index_log_bayes_factor"], 0.0) > np.log(LINE))
