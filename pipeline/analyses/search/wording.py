"""How a search writes its numbers."""

from fractions import Fraction
from statistics import NormalDist

import numpy as np


def index_text(index: float) -> str:
    thirds = Fraction(round(index * 3), 3)
    return str(thirds) if abs(thirds - index) < 1e-9 else f"{index:g}"


def interval(percentiles: np.ndarray, digits: int = 2) -> str:
    """Give the median, and how far 68% reach on either side."""
    _, low, median, high, _ = percentiles
    return f"{median:.{digits}f} +{high - median:.{digits}f}/-{median - low:.{digits}f}"


def factor_text(logarithm: np.ndarray | float) -> str:
    power = float(logarithm / np.log(10))
    if abs(power) < 3:
        return f"{10**power:.{0 if power >= 1 else 2}{'f' if power >= 1 else 'g'}}"
    return f"10^{power:.1f}"


def sigmas(p_value: float) -> float:
    """Give the equivalent of a one-sided p-value in σ."""
    return -NormalDist().inv_cdf(min(p_value, 0.5))
