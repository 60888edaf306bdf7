"""All that one pulsar has to say about a slow signal, in a few hundred kilobytes.

Any signal of up to `harmonics` cycles over the array's span is, over one pulsar's shorter span, a short
Chebyshev series. So the pulsar's likelihood for the coefficients of that series serves every such signal, and
it can be computed before the array's span is known.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Floats, Ints
from ..fitting.fit import Fit


@dataclass(frozen=True)
class SignalSummary:
    """Bᵀ P B and Bᵀ P r, where P is the inverse noise covariance with the timing model marginalised.

    The columns B are the Chebyshev polynomials over the span, then each planet's effect per solar mass.
    """

    direction: Floats
    first: float  # MJD
    last: float
    planets: tuple[str, ...]
    gram: Floats
    projection: Floats

    @property
    def terms(self) -> int:
        return len(self.projection) - len(self.planets)

    def express(self, signals: Callable[[Floats], Floats]) -> Floats:
        """The coefficients on B of some functions of MJD, given as columns."""
        angles = np.pi * (np.arange(self.terms) + 0.5) / self.terms
        values = signals(self.first + (self.last - self.first) * (np.cos(angles) + 1) / 2)
        coefficients = np.cos(np.arange(self.terms)[:, None] * angles) @ values * (2 / self.terms)
        coefficients[0] /= 2
        return np.vstack([coefficients, np.zeros((len(self.planets), values.shape[1]))])

    def with_noise(self, root: Floats) -> "SignalSummary":
        """With one more process marginalised, whose covariance on B is `root` rootᵀ."""
        coupled = self.gram @ root
        solved = np.linalg.solve(np.eye(root.shape[1]) + root.T @ coupled, coupled.T)
        return replace(
            self, gram=self.gram - coupled @ solved, projection=self.projection - solved.T @ (root.T @ self.projection)
        )


def chebyshev_terms(harmonics: int) -> int:
    """Enough to hold a sinusoid of that many cycles to 1e-8: Bessel functions fall off past their argument."""
    return int(np.pi * harmonics + 7 * (np.pi * harmonics) ** (1 / 3) + 3)


def summarise(fit: Fit, direction: Floats, planets: Mapping[str, Floats], harmonics: int) -> SignalSummary:
    """`planets` gives each one's barycentric position along the line of sight, in light-seconds, at each TOA."""
    data, terms = fit.measurements, chebyshev_terms(harmonics)
    size, mjd = len(data.toas), data.toas.mjd.high
    first, last = float(mjd[data.toas.used].min()), float(mjd[data.toas.used].max())

    def columns(rows: Ints) -> Floats:
        toa = data.toa[rows]
        matrix = np.empty((terms + len(planets) + 1, len(rows)))
        matrix[:terms] = chebyshev.chebvander(2 * (mjd[toa] - first) / ((last - first) or 1) - 1, terms - 1).T
        for place, along in enumerate(planets.values(), start=terms):
            matrix[place] = along[toa]
        matrix[:-1, rows >= size] = 0.0  # no such signal shows in a wideband DM
        matrix[-1] = fit.residual[rows]
        return matrix.T

    products = fit.equations.reduce(columns)[0] / fit.variance_scale
    return SignalSummary(direction, first, last, tuple(planets), products[:-1, :-1], products[:-1, -1])
