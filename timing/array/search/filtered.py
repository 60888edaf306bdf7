"""The pulsars' residuals, filtered for the common process under one draw of the noise."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats
from .reduction import with_noise


@dataclass(frozen=True)
class Filtered:
    """Each pulsar has X = Φ^½ Fᵀ C⁻¹ r and Z = Φ^½ Fᵀ C⁻¹ F Φ^½, where C is all its noise.

    Φ holds the variances of the common process. Without correlations X has the covariance Z. With them, X_a X_bᵀ has
    the mean Γ_ab Z_a Z_b.
    """

    signals: Floats  # X: (pulsar, coefficient)
    grams: Floats  # Z: (pulsar, coefficient, coefficient)

    @classmethod
    def of(cls, bordered: Floats, variances: Floats) -> "Filtered":
        """`bordered` has each pulsar's red noise among the noise."""
        bordered, root = with_noise(bordered, variances), np.sqrt(variances)
        return cls(bordered[:, :-1, -1] * root, bordered[:, :-1, :-1] * root * root[:, None])

    def roots(self) -> Floats:
        """Give each pulsar's R, for which R Rᵀ is Z."""
        values, vectors = np.linalg.eigh(self.grams)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0))[:, None])

    def variance_of_sums(
        self, weights: Floats, correlation: Floats, count: int, generator: np.random.Generator
    ) -> Floats:
        """Give the variance of Σ w X_a·X_b over the pairs, for each row of `weights`, if the process is so correlated.

        Pairs covary through the pulsars that they share and through the signal itself, which is cosmic variance. The
        covariance of all pairs is too large to hold, so `count` sets of residuals are simulated.
        """
        values, vectors = np.linalg.eigh(self.grams)
        values, (spread, patterns) = np.clip(values, 0.0, 1.0)[..., None], np.linalg.eigh(correlation)
        process, noise = generator.normal(size=(2, *self.signals.shape, count))
        process = np.tensordot(patterns * np.sqrt(np.maximum(spread, 0.0)), process, 1)
        signals = (self.grams @ process + vectors @ (np.sqrt(values * (1 - values)) * noise)).transpose(2, 0, 1)
        pairs = np.triu_indices(len(correlation), 1)
        return np.var([weights @ (each @ each.T)[pairs] for each in np.ascontiguousarray(signals)], axis=0, ddof=1)
