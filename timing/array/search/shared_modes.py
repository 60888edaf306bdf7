"""The array's likelihood with correlations, at a cost that grows in proportion to the number of pulsars.

A correlation matrix is split as Γ = U Uᵀ + D. The columns of U are patterns on the sky that the pulsars share, and the
diagonal D is each pulsar's own. A monopole has one pattern and a dipole three. Hellings-Downs has one fewer than there
are pulsars, but their power falls as the fourth power of the multipole, so a large array keeps only the strongest.

A pulsar enters as its *site*: its bordered products with its red noise and its own part of the process among the
noise, on columns of unit prior variance. Any errors of the ephemeris are further columns that all pulsars share.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from ...errors import PtaflowError
from ...numerics.arrays import Floats
from .reduction import with_noise

# The shared coefficients are at most this many. With 14 frequencies, that is every multipole up to the eighth.
MOST_COEFFICIENTS = 2200
_SAME_EIGENVALUE = 1e-9


@dataclass(frozen=True)
class SharedModes:
    patterns: Floats  # U: (pulsar, pattern)
    own: Floats  # D: (pulsar)
    size: int  # of each pattern's Fourier coefficients

    @classmethod
    def of(cls, correlation: Floats, size: int, most: int = MOST_COEFFICIENTS) -> "SharedModes":
        """The patterns that are left out count as uncorrelated, so that each pulsar keeps its variance."""
        values, vectors = np.linalg.eigh(correlation)
        excess = values - values[: max(len(values) - most // size, 1)].mean()
        kept = (excess > _SAME_EIGENVALUE) & (np.arange(len(values)) >= len(values) - most // size)
        patterns = vectors[:, kept] * np.sqrt(excess[kept])
        return cls(patterns, np.maximum(np.diag(correlation) - (patterns**2).sum(axis=1), _SAME_EIGENVALUE), size)

    @property
    def coefficients(self) -> int:
        return self.patterns.shape[1] * self.size

    def sites(self, bordered: Floats, variances: Floats) -> Floats:
        """`bordered` has each pulsar's red noise among the noise, and `variances` are the common process's."""
        scale = np.append(np.sqrt(variances), np.ones(bordered.shape[-1] - self.size))
        return with_noise(bordered * scale * scale[:, None], np.repeat(self.own[:, None], self.size, axis=1))

    def log_likelihood(self, sites: Floats) -> float:
        return self._factorised(sites)[0]

    def cavities(self, sites: Floats) -> tuple[float, Floats, Floats]:
        """Give ln L, and the mean and covariance of what each pulsar shares, as the other pulsars alone measure it."""
        log_likelihood, factor, right = self._factorised(sites)
        (count, rank), size, end = self.patterns.shape, self.size, self.coefficients
        inverse = np.tril(dpotri(factor, lower=1)[0]) if len(right) else factor
        inverse += np.tril(inverse, -1).T
        solved = inverse @ right
        mean = np.hstack([self.patterns @ solved[:end].reshape(rank, size), np.tile(solved[end:], (count, 1))])
        covariance = np.empty_like(sites[:, :-1, :-1])
        blocks = inverse[:end, :end].reshape(rank, size, rank, size).swapaxes(1, 2).reshape(rank**2, size**2)
        covariance[:, :size, :size] = (self._squares() @ blocks).reshape(count, size, size)
        covariance[:, :size, size:] = np.tensordot(
            self.patterns, inverse[:end, end:].reshape(rank, size, len(right) - end), 1
        )
        covariance[:, size:, :size], covariance[:, size:, size:] = covariance[:, :size, size:].mT, inverse[end:, end:]
        # Each pulsar's own site is then divided out of that posterior.
        moved = mean[..., None] - covariance @ sites[:, :-1, -1:]
        found = np.linalg.solve(np.eye(mean.shape[1]) - covariance @ sites[:, :-1, :-1], np.dstack([covariance, moved]))
        return log_likelihood, found[..., -1], (found[..., :-1] + found[..., :-1].mT) / 2

    def _squares(self) -> Floats:
        return (self.patterns[:, :, None] * self.patterns[:, None]).reshape(len(self.own), -1)

    def _factorised(self, sites: Floats) -> tuple[float, Floats, Floats]:
        """Give ln L, the Cholesky factor of the shared coefficients' precision, and the residuals' column."""
        rank, size, end = self.patterns.shape[1], self.size, self.coefficients
        whole = np.zeros((end + sites.shape[-1] - size,) * 2)
        blocks = self._squares().T @ sites[:, :size, :size].reshape(len(sites), -1)
        whole[:end, :end].reshape(rank, size, rank, size)[:] = blocks.reshape(rank, rank, size, size).swapaxes(1, 2)
        whole[:end, end:] = np.tensordot(self.patterns.T, sites[:, :size, size:], 1).reshape(end, len(whole) - end)
        whole[end:, end:] = sites[:, size:, size:].sum(axis=0)
        right, corner = whole[:-1, -1].copy(), whole[-1, -1]
        whole[np.diag_indices(len(whole))] += 1.0
        whole[-1, -1] = 1e300  # any corner that keeps it positive leaves the rest of the factor as it is
        factor, failed = dpotrf(whole.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise PtaflowError("rounding spoils the likelihood with correlations. Lower search.amplitude_prior.")
        explained = factor[-1, :-1] @ factor[-1, :-1]
        return float((explained - corner) / 2 - np.log(np.diag(factor)[:-1]).sum()), factor[:-1, :-1], right
