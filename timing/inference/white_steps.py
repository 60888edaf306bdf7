"""EFAC and EQUAD of every backend at once, given the white part of the residuals.

With the variance s² (σ² + ρ²), a backend's likelihood is two sums over its TOAs for each ρ, whatever s is. EFAC is s,
and EQUAD is s ρ. The two are often degenerate, so ρ moves along the ridge on which χ² stays the same.
"""

import numpy as np

from ..numerics.arrays import Floats
from .lattice import OUTSIDE, lattice_step
from .products import Observations
from .terms import Terms, White, ends_of, priors_of

_LN10 = np.log(10.0)


class WhiteSteps:
    """Its values are the EFACs, and then log₁₀ of the EQUADs."""

    def __init__(self, observed: Observations, terms: Terms) -> None:
        efacs = [term for term in terms if isinstance(term, White) and term.kind.endswith("efac")]
        self.equads = [term for term in terms if isinstance(term, White) and term.kind.endswith("equad")]
        self.keys = list(priors_of([*efacs, *self.equads]))
        members = [np.flatnonzero(term.mask[observed.rows]) for term in efacs]
        self._rows, self._counts = np.concatenate([np.empty(0, int), *members]), np.array(list(map(len, members)), int)
        self._starts = np.cumsum(self._counts) - self._counts
        self._sigma, self._squares = observed.sigma, observed.error[self._rows] ** 2
        place = {(term.stem, term.kind.removesuffix("efac")): k for k, term in enumerate(efacs)}
        self._with_equad = np.array([place[term.stem, term.kind.removesuffix("equad")] for term in self.equads], int)
        self._scale_ends, self._equad_ends = np.log(ends_of(efacs)), ends_of(self.equads) * _LN10
        self._equad_rows = np.concatenate([np.empty(0, int), *(members[k] for k in self._with_equad)])
        self._equad_squares = observed.error[self._equad_rows] ** 2

    def sigma(self, values: Floats) -> Floats:
        scale, ratio = self._split(values)
        sigma = self._sigma.copy()
        sigma[self._rows] = scale.repeat(self._counts) * np.sqrt(self._squares + (ratio**2).repeat(self._counts))
        return sigma

    def step(self, values: Floats, white: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Give new values, and for each EQUAD an estimate of ln of its Bayes factor, whose reciprocal is unbiased."""
        (scale, ratio), own = self._split(values), self._with_equad
        factors: Floats = np.empty(0)
        log_scale, ends, counts = np.log(scale), self._scale_ends.copy(), self._counts
        if len(own):
            log_scale[own], log_ratio, factors = self._along_ridge(log_scale[own], np.log(ratio[own]), white, generator)
            ratio[own] = np.exp(log_ratio)
            ends[:, own] = np.clip(self._equad_ends - log_ratio, *ends[:, own])
        variance = self._squares + (ratio**2).repeat(counts)
        chi_squared = np.add.reduceat(white[self._rows] ** 2 / variance, self._starts)

        def log_density(points: Floats) -> Floats:
            """The prior is uniform in s, which gives its logarithm one more power."""
            return (1 - counts) * points - chi_squared * np.exp(-2 * points) / 2

        scale = np.exp(lattice_step(log_density, log_scale, ends, 0.3 / np.sqrt(counts), generator)[0])
        return np.append(scale, np.log10(scale[own] * ratio[own])), factors

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        scale, ratio = values[: len(self._counts)], np.zeros(len(self._counts))
        ratio[self._with_equad] = 10 ** values[len(scale) :] / scale[self._with_equad]
        return scale, ratio

    def _along_ridge(
        self, log_scale: Floats, log_ratio: Floats, white: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        counts, scale_ends = self._counts[self._with_equad], self._scale_ends[:, self._with_equad]
        starts, squares = np.cumsum(counts) - counts, white[self._equad_rows] ** 2

        def log_chi(points: Floats) -> tuple[Floats, Floats]:
            variance = self._equad_squares + np.exp(2 * points).repeat(counts, axis=-1)
            return np.log(np.add.reduceat(squares / variance, starts, axis=-1)) / 2, variance

        height = log_scale - log_chi(log_ratio)[0]

        def log_density(points: Floats) -> Floats:
            chi, variance = log_chi(points)
            scales = height + chi
            outside = (scales < scale_ends[0]) | (scales > scale_ends[1])
            outside |= np.isfinite(points) & (scales + points < self._equad_ends[0])
            outside |= scales + points > self._equad_ends[1]
            return (1 - counts) * scales - np.add.reduceat(np.log(variance), starts, axis=-1) / 2 - OUTSIDE * outside

        ends = self._equad_ends - scale_ends[::-1]
        log_ratio, integral = lattice_step(log_density, log_ratio, ends, 1.5 / np.sqrt(counts), generator)
        without = log_density(np.full(len(counts), -np.inf))
        return height + log_chi(log_ratio)[0], log_ratio, integral - np.log(np.ptp(self._equad_ends, axis=0)) - without
